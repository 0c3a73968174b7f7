"""The check of a fit on binned stress against the readings."""

import numpy as np

from gridsurv._messages import spell
from gridsurv._typing import Floats
from gridsurv.base import Finding, TrainingData

# Both are in standard errors. The first is lower, since the shift is estimated from a sample.
REFINE_ABOVE = 0.15
_WARN_ABOVE = 0.25
_MOST_UNCHECKED = 0.5


def unchecked_share(data: TrainingData, coef: Floats) -> float:
    """The mean share of an asset's ageing that lies in bins with sharp peaks and no readings."""
    if data.history is None:
        return 0.0
    shares = data.history.unchecked_share(coef, data.records.entry, data.records.time)
    return float(np.average(shares, weights=data.weights))


def check_bins(shift: float, unchecked: float) -> list[Finding]:
    """Find bins that move the estimates by `shift` standard errors, or that hide the peaks.

    `unchecked` is the `unchecked_share`. Without readings, `shift` misses the error of a bin's
    own summary, which is large if a few of its readings cause most of the ageing.
    """
    if unchecked > _MOST_UNCHECKED:
        message = (
            f"The bins are too coarse for these readings: {unchecked:.0%} of the ageing falls in "
            "bins with sharp peaks, and the log has no readings to check them against. The "
            "estimates may be biased by several standard errors. Fit on the full log, and call "
            "bins_only() afterwards."
        )
        return [Finding("coarse_bins", message, {"shift": np.nan})]
    if shift <= _WARN_ABOVE:
        return []
    size = f"roughly {shift:.2g}" if shift < 10 else "many"
    message = (
        f"The bins are too coarse for these readings: they may bias the estimates by {size} "
        "standard errors, as happens when short peaks cause much of the ageing. Fit on the full "
        f"log with a smaller {spell('bin_width')} and the default method, or with "
        f"{spell('bin_width', None)}, which is exact."
    )
    return [Finding("coarse_bins", message, {"shift": float(np.round(shift, 3))})]
