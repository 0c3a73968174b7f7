"""Observed against expected failures, and Cox-Snell residuals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from gridsurv._typing import Floats, Ints, Target
from gridsurv._validation import check_count, check_level
from gridsurv.base import Lifetimes, check_row_labels
from gridsurv.evaluation import _inputs
from gridsurv.target import Records, RiskSet, greatest_regular_age, make_target

# Slices of age end at these shares of the exposure, and at these shares of the range of ages.
_SLICE_SHARES = np.linspace(0, 1, 26)[1:-1]
_BUCKETS = 2**16


def calibration_table(
    y: Any,
    lifetimes: Lifetimes,
    *,
    sample_weight: Any = None,
    n_groups: int = 5,
    level: float = 0.95,
) -> pd.DataFrame:
    """Observed against expected failures, by predicted risk.

    Risk changes with age, so each asset's time under observation is cut into slices, and the
    slices are grouped by their predicted hazard. A model with no covariates is thus checked along
    the age axis. The groups have about equal expected numbers of failures.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, preferably of assets that the model was not fitted on.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    n_groups : int, default=5
        The number of risk groups. There are fewer if the model predicts few distinct hazards.
    level : float, default=0.95
        The level of the confidence intervals.

    Returns
    -------
    DataFrame
        One row per ``risk_group``, lowest first: its ``exposure``, mean predicted ``hazard``,
        ``observed`` and ``expected`` failures, and their ``ratio`` with its exact Poisson
        confidence interval, ``lower`` and ``upper``. Above 1, more failed than predicted.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X)
    >>> calibration_table(y, lifetimes, n_groups=3)[["observed", "expected"]].round()
                observed  expected
    risk_group
    1               94.0     108.0
    2              100.0     108.0
    3              124.0     102.0
    """
    n_groups, tail = check_count(n_groups, "n_groups"), (1 - check_level(level)) / 2
    check_row_labels(lifetimes, y=y, sample_weight=sample_weight)
    records, weights = _inputs.read_outcomes(y, sample_weight, "Calibration")
    batch = _inputs.read_lifetimes(lifetimes, len(records))
    edges = _slice_edges(records[weights > 0], weights[weights > 0])
    parts = []
    for index, rows, start, stop in _inputs.age_slices(records, weights, edges):
        # The rate over the whole slice sets the group, which must not depend on the outcome.
        low, high = np.full(len(rows), edges[index]), np.full(len(rows), edges[index + 1])
        starts, stops = np.c_[low, start], np.c_[high, stop]
        whole, exposed = _inputs.known_hazard_between(batch[rows], starts, stops).T
        failed = records.event[rows] & (records.time[rows] <= high)
        parts.append([whole / (high - low), *(weights[rows] * [stop - start, failed, exposed])])
    rate, *columns = map(np.concatenate, zip(*parts, strict=True))
    del parts
    group = _risk_groups(rate, columns[2], n_groups)
    exposure, observed, expected = (np.bincount(group, column) for column in columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        table = {
            "exposure": exposure,
            "hazard": expected / exposure,
            "observed": observed,
            "expected": expected,
            "ratio": observed / expected,
            "lower": np.where(observed > 0, gammaincinv(observed, tail), 0.0) / expected,
            "upper": gammaincinv(observed + 1, 1 - tail) / expected,
        }
    return pd.DataFrame(table, pd.RangeIndex(1, len(exposure) + 1, name="risk_group"))


def _slice_edges(records: Records, weights: Floats) -> Floats:
    """Ages that divide both the exposure and the range of ages. Far assets add one last slice."""
    first, last = records.entry.min(), greatest_regular_age(records, weights)
    near = records.time <= last
    risk = RiskSet.of(records.entry[near], records.time[near], weights[near])
    inner = np.r_[risk.quantile(_SLICE_SHARES), first + (last - first) * _SLICE_SHARES]
    inner = np.clip(inner.astype(np.float32), first, last)
    return np.unique(np.r_[first, inner, last, records.time.max()])


def _risk_groups(rate: Floats, expected: Floats, n_groups: int) -> Ints:
    """The group of each slice: groups are in order of `rate`, with about equal sums of `expected`.

    This is a weighted quantile cut that avoids sorting all slices. The log rates are counted into
    `_BUCKETS` equal buckets, and only the buckets in which a group ends are resolved into distinct
    rates. Equal rates always share a group, and empty groups are dropped.
    """
    # Single precision keeps rates together that differ by rounding alone.
    logs = np.log(np.clip(rate, 1e-300, 1e300)).astype(np.float32)
    expected = np.where(np.isfinite(expected), expected, 0.0)
    per_failure = n_groups / (expected.sum() or 1.0)
    bucket = ((logs - logs.min()) * (_BUCKETS / (np.ptp(logs) or 1.0))).astype(np.intp)
    ends = np.diff(np.floor(np.bincount(bucket, expected).cumsum() * per_failure), prepend=0) > 0
    index = bucket + np.searchsorted(np.unique(logs[ends[bucket]]), logs)
    mass, used = np.bincount(index, expected), np.bincount(index) > 0
    place = np.minimum((np.cumsum(mass) - mass / 2) * per_failure // 1, n_groups - 1)
    return np.searchsorted(np.unique(place[used]), place)[index]


def calibration_error(
    y: Any, lifetimes: Lifetimes, *, sample_weight: Any = None, n_groups: int = 5
) -> float:
    """The total absolute error of :func:`calibration_table`, as a share of the observed failures.

    It is the sum of ``|observed - expected|`` over the number of failures, or over 1 if there are
    none. Chance alone gives about ``0.8 * sqrt(n_groups / failures)``.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, from :func:`gridsurv.make_target`.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    n_groups : int, default=5
        The number of risk groups. See :func:`calibration_table`.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.WeibullAFT(shape=1).fit(None, [10.0]).predict_lifetimes()
    >>> round(calibration_error([4.0, 6.0], lifetimes), 3)
    0.5
    """
    table = calibration_table(y, lifetimes, sample_weight=sample_weight, n_groups=n_groups)
    misplaced = (table["observed"] - table["expected"]).abs().sum()
    return float(misplaced / (table["observed"].sum() or 1.0))


def cox_snell_residuals(y: Any, lifetimes: Lifetimes) -> Target:
    """The Cox-Snell residuals ``H(time) - H(entry)``, as a target.

    A residual is the cumulative hazard of an asset's time under observation. If the model is right,
    the residuals are a censored sample of the unit exponential distribution, even under left
    truncation.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        The residual is in ``time``, and ``event`` is that of `y`.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> residuals = cox_snell_residuals(y, gs.WeibullAFT().fit(X, y).predict_lifetimes(X))
    >>> check = gs.KaplanMeierBaseline().fit(None, residuals).predict_lifetimes()
    >>> check.cumulative_hazard([0.1, 0.5]).round(2)
    array([[0.09, 0.52]])
    """
    check_row_labels(lifetimes, y=y)
    records, _ = _inputs.read_outcomes(y, None, "A Cox-Snell residual")
    batch = _inputs.read_lifetimes(lifetimes, len(records))
    hazard = _inputs.known_hazard_between(batch, records.entry, records.time)
    # A target allows neither a failure at zero, which a step function can give, nor infinity.
    return make_target(np.clip(hazard, 1e-300 * records.event, 1e300), records.event)
