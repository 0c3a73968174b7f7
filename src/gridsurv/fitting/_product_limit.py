"""The product-limit estimate, and the rule for reading a short interval as one age."""

import numpy as np

from gridsurv._checks import refuse_rows
from gridsurv._typing import Bools, Floats
from gridsurv.distributions._risk_set import RiskSet
from gridsurv.distributions._step_curve import StepCurve
from gridsurv.target import _Records

# The share of the follow-up that counts as short: a year among fifteen or more.
SHORT = 1 / 15


def wide_intervals(records: _Records) -> Bools:
    """Failures whose interval is not short against the range of ages under observation."""
    if not len(records):
        return np.zeros(0, bool)
    return records.time - records.lower > SHORT * (records.time.max() - records.entry.min())


def at_midpoints(
    records: _Records,
    needed_by: str | None = None,
    remedy: str = "Use the log-likelihood, which takes intervals of any width.",
) -> _Records:
    """The records with each short interval read as an exact failure at its midpoint.

    Wide intervals stay as they are. If `needed_by` names something that needs one age for every
    failure, they raise a ValueError that ends with `remedy`.
    """
    wide = wide_intervals(records)
    if needed_by is not None:
        problem = (
            f"{needed_by} needs an age for each failure, but the interval is wider than "
            f"1/{1 / SHORT:.0f} of the follow-up"
        )
        refuse_rows(wide, problem, remedy)
    time, lower = (np.where(wide, ages, records.midpoint) for ages in (records.time, records.lower))
    return _Records(records.event, time, records.entry, lower, records.mode)


def product_limit(
    time: Floats, event: Bools, entry: Floats | None = None, weights: Floats | None = None
) -> StepCurve:
    """Kaplan and Meier's estimate for assets at risk over ``(entry, time]``.

    The result has ``ages``, ``at_risk``, ``failures`` and ``survival`` with one value per distinct
    failure age, and ``survival_at(ages)``.
    """
    entry = np.zeros(len(time)) if entry is None else entry
    weights = np.ones(len(time)) if weights is None else weights
    seen = (weights > 0) & (time > entry)
    risk = RiskSet.of(entry[seen], time[seen], weights[seen])
    ages, index = np.unique(time[seen & event], return_inverse=True)
    failures = np.bincount(index, weights[seen & event], len(ages)).astype(float)
    at_risk = np.maximum(risk.at(ages), failures)
    share = failures / at_risk
    with np.errstate(divide="ignore"):
        steps = -np.log1p(-np.where(share > 1 - 1e-10, 1.0, share))
    return StepCurve(ages, at_risk, failures, steps, risk)
