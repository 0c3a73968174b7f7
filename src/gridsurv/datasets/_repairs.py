"""A simulated network of cable sections that are repaired when they fail."""

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR
from gridsurv._typing import RandomState, Target
from gridsurv._validation import as_generator, check_count, check_number
from gridsurv.target import target_from_events

_FIRST, _OBSERVED_FROM, _AS_OF = np.array(["1960", "2005", "2026"], "M8[D]")
_SCALE = 400.0  # years, for a metre of XLPE cable
_PAPER_RATIO = 2.0


def simulate_repairs(
    n_assets: int = 2000,
    *,
    shape: float = 2.5,
    frailty_variance: float = 1.0,
    random_state: RandomState = None,
) -> tuple[pd.DataFrame, Target]:
    """Simulate cable sections whose faults were recorded from 2005 to the end of 2025.

    The numbers are invented. A section is expected to have ``length_m * (age / 400) ** shape``
    faults by an age in years, and twice as many if its insulation is paper.

    Parameters
    ----------
    n_assets : int, default=2000
        The number of cable sections.
    shape : float, default=2.5
        The exponent of age in the expected number of faults. Above 1 the fault rate rises with age.
    frailty_variance : float, default=1.0
        The variance of the gamma frailty, a factor of mean 1 on each section's rate.
    random_state : int or generator, optional
        The seed or generator of the random draws.

    Returns
    -------
    X : DataFrame of shape (n_assets, 3)
        The date ``installed``, the ``insulation`` and the ``length_m``, indexed by ``asset_id``.
    y : structured ndarray of shape (n_assets,)
        As from :func:`~gridsurv.target_from_events`, in years.

    Examples
    --------
    >>> X, y = simulate_repairs(100, random_state=0)
    >>> list(X), y.dtype.names
    (['installed', 'insulation', 'length_m'], ('event', 'time', 'entry', 'ages'))
    """
    n, shape = check_count(n_assets, "n_assets"), check_number(shape, "shape", above=0)
    variance = check_number(frailty_variance, "frailty_variance", at_least=0)
    rng = as_generator(random_state)
    installed = _FIRST + rng.integers((_AS_OF - _FIRST).astype(int) - 365, size=n)
    time, entry = (
        (end - installed).astype("m8[s]").astype(float) / YEAR for end in (_AS_OF, _OBSERVED_FROM)
    )
    paper, length = rng.random(n) < time / 80, rng.lognormal(5, 0.8, n).round() + 1
    frailty = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    first, last = (entry.clip(0) / _SCALE) ** shape, (time / _SCALE) ** shape
    owners = np.arange(n).repeat(
        rng.poisson(frailty * length * _PAPER_RATIO**paper * (last - first))
    )
    ages = _SCALE * rng.uniform(first[owners], last[owners]) ** (1 / shape)
    index = pd.Index([f"C{number + 1}" for number in range(n)], name="asset_id")
    columns = {"installed": installed, "insulation": np.where(paper, "paper", "XLPE")}
    X = pd.DataFrame(columns | {"length_m": length}, index)
    y = target_from_events(
        pd.Series(np.zeros(n)), pd.Series(ages, owners), as_of=time, observed_from=entry
    )
    return X, y
