"""The Kaplan-Meier estimate, computed by lifelines' ``KaplanMeierFitter``.

Under left truncation the risk set can become empty and fill again. lifelines then either refuses
the data or stays at zero for good, although the curve given survival to a later age exists. So the
assets are divided wherever none of them spans an age, and lifelines fits each stretch of ages.
"""

import warnings
from typing import Any

import numpy as np

from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.exceptions import InputError
from gridsurv.models.kaplan_meier._step_curve import StepCurve
from gridsurv.target import Records, RiskSet

_SMALLEST_SURVIVAL = 1e-200  # below which a curve is continued by a new fit, before it underflows


def product_limit(
    time: Floats, event: Bools, entry: Floats | None = None, weights: Floats | None = None
) -> StepCurve:
    """The Kaplan-Meier estimate, under right censoring and left truncation.

    Parameters
    ----------
    time, event : ndarray of shape (n_assets,)
        The age at which observation ended, and whether it ended in a failure.
    entry : ndarray of shape (n_assets,), optional
        Each asset is at risk over ``(entry, time]``. The default is zero.
    weights : ndarray of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    StepCurve
        It has one step for each distinct failure age.
    """
    entry = np.zeros(len(time)) if entry is None else entry
    weights = np.ones(len(time)) if weights is None else weights
    seen = (weights > 0) & (time > entry)
    records, weights = Records(event, time, entry, time)[seen], weights[seen]
    risk = RiskSet.of(records.entry, records.time, weights)
    parts = [_steps(records[rows], weights[rows]) for rows in _stretches_with_failures(records)]
    ages, failures, steps = np.hstack([np.empty((3, 0)), *parts])
    return StepCurve(ages, np.maximum(risk.at(ages), failures), failures, steps, risk)


def _stretches_with_failures(records: Records) -> list[Ints]:
    """The rows of each stretch of ages in which the risk set never empties, and something fails."""
    order = np.argsort(records.entry, kind="stable")
    reached = np.maximum.accumulate(records.time[order])
    starts = np.flatnonzero(records.entry[order][1:] >= reached[:-1]) + 1
    return [rows for rows in np.split(order, starts) if records.event[rows].any()]


def _steps(records: Records, weights: Floats) -> Floats:
    """The age, the failures and the step in cumulative hazard (3, n_steps) within one stretch."""
    ages = np.unique(records.time[records.event])
    fitter = _fit(records, weights, timeline=ages)
    failures = fitter.event_table["observed"].loc[ages].to_numpy(float)
    survival = fitter.survival_function_.to_numpy()[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.array([ages, failures, -np.diff(np.log(survival), prepend=0.0)])
    if (n_sound := int((survival > _SMALLEST_SURVIVAL).sum())) and n_sound < len(ages) - 1:
        later = records.time > ages[n_sound - 1]
        rest = _steps(records[later].given(ages[n_sound - 1]), weights[later])
        return np.hstack([steps[:, :n_sound], rest])
    # With fractional weights, rounding can keep lifelines from seeing that all at risk failed.
    if records.event[records.time >= ages[-1]].all():
        steps[2, -1] = np.inf
    return steps


def _fit(records: Records, weights: Floats, **options: Any) -> Any:
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatisticalWarning

    entry = records.entry if records.entry.any() else None
    # lifelines changes NumPy's error handling and leaves it so. Its one warning is of fractional
    # weights, of which gridsurv has its own.
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        return KaplanMeierFitter().fit(
            records.time, records.event, entry=entry, weights=weights, **options
        )


def fit_for_user(records: Records, weights: Floats, start: float, **options: Any) -> Any:
    """One fitted ``KaplanMeierFitter`` of the assets that survived to `start`."""
    from lifelines.exceptions import StatError

    later = records.time > start
    records, weights = records[later].given(start), weights[later]
    starts = [records.entry[rows[0]] for rows in _stretches_with_failures(records)]
    # Assets that left before the stretch of the first failure have no effect on the curve.
    for kept in (records.time > age for age in [0.0, *starts[:1]]):
        try:
            return _fit(records[kept], weights[kept], **options)
        except StatError:
            continue
    age = float(records.entry[records.entry >= records.time[kept].min()].min())
    raise InputError(
        "lifelines refuses a curve whose risk set becomes empty at an early age. Fit it with a "
        f"later start, of at least {spell('start', age)}.",
        code="small_risk_set",
        start=age,
    )
