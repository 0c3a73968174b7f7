"""The observed and the expected failures of a register in each calendar period."""

import numpy as np

from gridsurv._numerics import slices
from gridsurv._typing import Floats
from gridsurv.base import Lifetimes, as_repaired
from gridsurv.target import Records

_SPANS_AT_ONCE = 2**18
# A step curve that falls to zero has an infinite hazard there, which would swamp its period.
_LARGEST_HAZARD = 30.0


def period_totals(
    lifetimes: Lifetimes, records: Records, weights: Floats, installed: Floats, edges: Floats
) -> tuple[Floats, Floats]:
    """The failures and the hazard accumulated under observation, between consecutive `edges`.

    Given the model, the first is about Poisson with the second as its mean.
    """
    hazard = np.zeros(len(edges) - 1)
    if (repaired := as_repaired(lifetimes)) is not None:
        lifetimes = repaired.intensity
    for rows in slices(len(records), max(_SPANS_AT_ONCE // len(edges), 1)):
        part, batch = records[rows], lifetimes[rows]
        spans = _hazard_by_period(batch, part.entry, part.lower, edges - installed[rows, None])
        hazard += weights[rows] @ spans
    if repaired is not None:
        failed, ages = records.each_failure()
        period = np.searchsorted(edges[1:-1], installed[failed] + ages, side="right")
        return np.bincount(period, weights[failed], len(hazard)).astype(float), hazard
    failed = np.flatnonzero(records.event)
    shares, further = _failure_shares(lifetimes[failed], records[failed], installed[failed], edges)
    return weights[failed] @ shares, hazard + weights[failed] @ further


def _failure_shares(
    lifetimes: Lifetimes, failures: Records, installed: Floats, edges: Floats
) -> tuple[Floats, Floats]:
    """How each failure divides among the periods, and the hazard it accumulated in its interval.

    A failure in an interval of total hazard ``U`` falls in period ``j`` with the conditional
    probability ``p_j``. If the interval has the hazard ``H_j`` in that period, the asset is
    expected to have been at risk for ``p_j - H_j / (exp(U) - 1)`` of it. Both results have the
    shape (n_failures, n_periods).
    """
    shares, further = np.zeros((2, len(failures), len(edges) - 1))
    period = np.searchsorted(edges[1:-1], installed + failures.midpoint, side="right")
    shares[np.arange(len(failures)), period] = 1.0
    if len(rows := np.flatnonzero(failures.interval)):
        ages = edges - installed[rows, None]
        spans = _hazard_by_period(lifetimes[rows], failures.lower[rows], failures.time[rows], ages)
        rows, spans = rows[spans.any(axis=1)], spans[spans.any(axis=1)]
        total = spans.sum(axis=1, keepdims=True)
        shares[rows] = np.exp(spans - spans.cumsum(axis=1)) * np.expm1(-spans) / np.expm1(-total)
        further[rows] = np.maximum(shares[rows] + spans * np.exp(-total) / np.expm1(-total), 0.0)
    return shares, further


def _hazard_by_period(lifetimes: Lifetimes, start: Floats, stop: Floats, edges: Floats) -> Floats:
    """The hazard between the ages `start` and `stop` in each period, given its `edges` as ages."""
    ages = np.clip(edges, start[:, None], stop[:, None])
    spans = lifetimes.compute_hazard_between(ages[:, :-1], ages[:, 1:])
    counted = (np.diff(ages) > 0) & ~np.isnan(spans)
    return np.where(counted, np.where(np.isinf(spans), _LARGEST_HAZARD, spans), 0.0)
