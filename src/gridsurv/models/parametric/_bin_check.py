"""The check of a fit on binned stress against the readings."""

import numpy as np

from gridsurv._messages import spell
from gridsurv.base import Finding

# Both are in standard errors. The first is lower, since the shift is estimated from a sample.
REFINE_ABOVE = 0.1
WARN_ABOVE = 0.25


def coarse_bins_finding(shift: float) -> Finding:
    """Explain that the bins move the estimates by `shift` standard errors."""
    size = f"roughly {shift:.2g}" if shift < 10 else "many"
    message = (
        f"The bins are too coarse for these readings: they may bias the estimates by {size} "
        "standard errors, as happens when short peaks cause much of the ageing. Fit on the full "
        f"log with a smaller {spell('bin_width')} and the default method, or with "
        f"{spell('bin_width', None)}, which is exact."
    )
    return Finding("coarse_bins", message, {"shift": float(np.round(shift, 3))})
