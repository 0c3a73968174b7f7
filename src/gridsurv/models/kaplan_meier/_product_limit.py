"""The product-limit estimate."""

import numpy as np

from gridsurv._typing import Bools, Floats
from gridsurv.models.kaplan_meier._step_curve import StepCurve
from gridsurv.target import RiskSet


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
