"""Brier scores under right censoring and left truncation."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv._numerics import slices
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import check_number, read_ages
from gridsurv.base import Lifetimes, check_row_labels
from gridsurv.evaluation._inputs import known_hazard_between, read_lifetimes, read_outcomes
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import Records, RiskSet

_N_AGES = 20
_BLOCK = 2**14


@dataclass(frozen=True)
class CensoringCurve:
    """The probability of remaining uncensored, which is `levels[k]` after the first k of `ages`.

    A score needs twenty of these in each fold, and lifelines' overhead would dominate its cost.
    """

    ages: Floats
    levels: Floats

    @classmethod
    def of(cls, exits: Floats, censored: Bools, weights: Floats) -> Self:
        ages, index = np.unique(exits, return_inverse=True)
        leaving, lost = (np.bincount(index, w, len(ages)) for w in (weights, weights * censored))
        at_risk = np.cumsum(leaving[::-1])[::-1]
        return cls(ages, np.cumprod(np.append(1.0, 1 - lost / at_risk)))

    def survival_at(self, ages: Any, *, before: bool = False) -> Floats:
        return self.levels[np.searchsorted(self.ages, ages, side="left" if before else "right")]


def brier_score(
    y: Any,
    lifetimes: Lifetimes,
    ages: Any = None,
    *,
    horizon: float | None = None,
    sample_weight: Any = None,
) -> pd.Series:
    """The mean squared error of predicted survival, weighted for censoring. Lower is better.

    Without left truncation (delayed entry) or a `horizon`, the prediction is survival from new to
    each age. With either, each age is a landmark, and the prediction is that an asset at risk there
    survives for a further `horizon`. Censoring is allowed for by inverse probability of censoring
    weights, which assumes that it does not depend on the covariates.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, preferably of assets that the model was not fitted on.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.
    ages : float or array-like of shape (n_ages,), optional
        The ages or landmarks to score. By default, twenty that span the follow-up in `y`.
    horizon : float, optional
        How far ahead to predict from each landmark. It must be shorter than the time for which
        assets were observed, and under left truncation it is by default half of that.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    Series
        Indexed by ``age`` or by ``landmark``. ``attrs["horizon"]`` holds the horizon.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X)
    >>> brier_score(y, lifetimes, [30, 60], horizon=10).round(3).to_dict()
    {30.0: 0.042, 60.0: 0.188}
    """
    check_row_labels(lifetimes, y=y, sample_weight=sample_weight)
    design = BrierDesign.of(y, sample_weight, ages, horizon)
    index = pd.Index(design.ages, name="age" if design.horizon is None else "landmark")
    scores = pd.Series(design.scores(lifetimes), index, name="brier_score")
    scores.attrs["horizon"] = design.horizon
    return scores


def integrated_brier_score(
    y: Any,
    lifetimes: Lifetimes,
    ages: Any = None,
    *,
    horizon: float | None = None,
    sample_weight: Any = None,
) -> float:
    """The mean of :func:`brier_score` over the range of `ages`, by the trapezoidal rule.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, from :func:`gridsurv.make_target`.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.
    ages : array-like of shape (n_ages,), optional
        The ages or landmarks to average over. By default, twenty that span the follow-up in `y`.
    horizon : float, optional
        How far ahead to predict from each landmark. See :func:`brier_score`.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    float
        Lower is better.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X)
    >>> round(integrated_brier_score(y, lifetimes, horizon=10), 3)
    0.069
    """
    check_row_labels(lifetimes, y=y, sample_weight=sample_weight)
    design = BrierDesign.of(y, sample_weight, ages, horizon)
    return float(design.scores(lifetimes) @ design.age_weights(integrated=True))


@dataclass(frozen=True)
class BrierDesign:
    """The ages and the censoring weights of a Brier score, which do not depend on the model.

    Each scored age has a landmark ``a`` and a prediction age ``b``: ``(0, age)`` without a horizon,
    and ``(age, age + horizon)`` with one. Only the ``n`` assets at risk just after ``a`` take part,
    which are those with ``entry <= a < time``. The model gives each ``p = S(b) / S(a)``, and with
    inverse probability of censoring weighting (IPCW) the score is::

        ( sum over failures in (a, b] of   p**2 / G(time-)
        + sum over survivors beyond b of   (1 - p)**2 / G(b) ) / n

    An asset that is censored in ``(a, b]`` adds nothing, and the weights ``1 / G`` pass its share
    on to those whose outcome is known. ``G`` is the reverse Kaplan-Meier estimate of the
    probability of remaining uncensored.

    Under left truncation one ``G`` cannot serve all landmarks. A register that covers ten years
    censors each asset ten years after its entry, so the age at censoring depends on the age at
    entry. ``G`` is therefore estimated anew within each landmark's risk set. All of its members
    are under observation from ``a``, so no truncation is left to correct, and assets that enter
    after ``a`` count only at later landmarks.

    Attributes
    ----------
    records : Records
        The outcomes, with short intervals at their midpoints.
    weights : ndarray of shape (n_assets,)
    horizon : float or None
    ages : ndarray of shape (n_ages,)
    censoring : list of (CensoringCurve, float)
        ``G`` and ``n`` for each age.
    """

    records: Records
    weights: Floats
    horizon: float | None
    ages: Floats
    censoring: list[tuple[CensoringCurve, float]]

    @classmethod
    def of(cls, y: Any, sample_weight: Any, ages: Any, horizon: Any, lenient: bool = False) -> Self:
        """If `lenient`, ages outside the follow-up are left out with a warning, not refused."""
        records, weights = read_outcomes(y, sample_weight, "The Brier score")
        order = np.argsort(records.time)  # Sorting once makes the sort at each landmark quick.
        order = order[weights[order] > 0]
        seen, counts = records[order], weights[order]
        horizon = _choose_horizon(seen, counts, horizon)
        ages = _choose_ages(seen, counts, ages, horizon, lenient)
        _check_intervals(Records.read(y), weights)
        landmarks = np.zeros(len(ages)) if horizon is None else ages
        # A failure precedes a censoring at the same age, so it is not at risk of that censoring.
        exits = np.where(seen.event, np.nextafter(seen.time, 0), seen.time)
        censoring = {}
        for landmark in np.unique(landmarks):
            rows = _at_risk(seen.entry, seen.time, landmark)
            curve = CensoringCurve.of(exits[rows], ~seen.event[rows], counts[rows])
            censoring[landmark] = curve, counts[rows].sum()
        return cls(records, weights, horizon, ages, [censoring[age] for age in landmarks])

    def age_weights(self, *, integrated: bool) -> Floats:
        """Each age's weight in the mean score: trapezoidal if `integrated`, and otherwise equal."""
        ages, index, repeats = np.unique(self.ages, return_inverse=True, return_counts=True)
        if not integrated or len(ages) == 1:
            return np.full(len(index), 1 / len(index))
        widths = np.convolve(np.diff(ages), [0.5, 0.5]) / np.ptp(ages)
        return (widths / repeats)[index]

    def scores(self, lifetimes: Lifetimes) -> Floats:
        """The score at each age, of shape (n_ages,)."""
        return self.weights @ self.losses(lifetimes, np.arange(len(self.records)))

    def losses(self, lifetimes: Lifetimes, rows: Ints) -> Floats:
        """The terms of the score for one asset of each of `rows`, of shape (n_rows, n_ages).

        `lifetimes` are the predictions for those rows alone, such as a test fold.
        """
        records, lifetimes = self.records[rows], read_lifetimes(lifetimes, len(rows))
        landmarks = 0.0 if self.horizon is None else self.ages
        stops = self.ages + (self.horizon or 0.0)
        losses = np.zeros((len(rows), len(self.ages)))
        for block in slices(len(rows), _BLOCK):
            part = records[block]
            entry, time, event = part.entry[:, None], part.time[:, None], part.event[:, None]
            at_risk = _at_risk(entry, time, landmarks) & (self.weights[rows[block], None] > 0)
            survived, failed = at_risk & (time > stops), at_risk & event & (time <= stops)
            # Where the outcome is unknown the span is (0, 0], so the model is not evaluated there.
            known = survived | failed
            start = np.zeros_like(time) if self.horizon is None else self.ages * known
            hazard = known_hazard_between(lifetimes[block], start, stops * known)
            errors = np.where(survived, np.expm1(-hazard), np.exp(-hazard)) ** 2
            for k, (curve, n_at_risk) in enumerate(self.censoring):
                uncensored = np.where(survived[:, k], curve.survival_at(stops[k]), np.inf)
                uncensored[failed[:, k]] = curve.survival_at(part.time[failed[:, k]], before=True)
                losses[block, k] = errors[:, k] / uncensored / n_at_risk
        return losses


def _at_risk(entry: Floats, time: Floats, landmark: Any) -> Bools:
    return (entry <= landmark) & (time > landmark)


def _upper_decile(values: Floats, weights: Floats) -> float:
    """The 90th percentile. Unlike the maximum, it is not set by a few long records."""
    return float(np.quantile(values, 0.9, weights=weights, method="inverted_cdf"))


def _check_intervals(records: Records, weights: Floats) -> None:
    """Warn of intervals that are short against the ages, but fill the window of observation."""
    window = _upper_decile(records.time - records.entry, weights)
    filling = records.time - records.lower > 0.75 * window
    if (share := weights @ filling / (weights @ records.event or 1.0)) > 0.25:
        message = (
            f"{share:.0%} of the failures are only known to lie somewhere in the time for which "
            "assets were observed. The Brier score puts them at its midpoint, and so favours "
            "models with too short a life. Use the log-likelihood."
        )
        warn(message, DataQualityWarning, "intervals_fill_follow_up", share=share)


def _choose_horizon(records: Records, weights: Floats, horizon: Any) -> float | None:
    """The checked horizon. By default there is one only under left truncation."""
    follow_up = records.time - records.entry
    if horizon is None:
        return _upper_decile(follow_up, weights) / 2 if records.entry.any() else None
    horizon, longest = check_number(horizon, "horizon", above=0), follow_up.max()
    if horizon >= longest * (1 - 1e-9):
        message = (
            f"horizon={horizon:g} is not shorter than the longest follow-up, {longest:.4g}. Use a "
            f"shorter one, such as horizon={_upper_decile(follow_up, weights) / 2:.3g}."
        )
        raise InputError(message, code="horizon_too_long", follow_up=longest)
    return horizon


def _choose_ages(
    records: Records, weights: Floats, ages: Any, horizon: float | None, lenient: bool
) -> Floats:
    """The ages to score. Each needs an asset that was seen to work beyond the prediction age."""
    entry, time, ahead = records.entry, records.time, horizon or 0.0
    long = time - ahead > entry
    usable = RiskSet.of(entry[long], time[long] - ahead, weights[long])
    if ages is None and horizon is None:
        # Stop short of an age at which most assets are censored together, as at the end of a test.
        # The few seen beyond it would carry the weight of them all.
        nearly_all = np.quantile(time, 0.95, weights=weights, method="inverted_cdf")
        oldest = min(_upper_decile(time, weights), 0.99 * nearly_all)
        return np.linspace(0, oldest, _N_AGES + 1)[1:]
    if ages is None:
        chosen = usable.quantile((np.arange(_N_AGES) + 0.5) / _N_AGES)
    elif not len(chosen := read_ages(ages, "ages", max_ndim=1)):
        raise InputError("ages is empty. Give at least one age, or None for ages from the data.")
    scored = np.array([((entry <= age) & (time > age + ahead)).any() for age in chosen])
    if ages is not None and len(outside := chosen[~scored]):
        problem = (
            f"The age {listing(outside)} is outside the follow-up: no asset "
            + (f"at risk there was observed {ahead:.4g} longer" if ahead else "was seen beyond it")
            + f". Use ages from {usable.knots[0]:.4g} to below {usable.knots[-1]:.4g}"
            + (" at which assets were observed, a shorter horizon" if ahead else "")
            + ", or ages=None."
        )
        if not (lenient and scored.any()):
            raise InputError(problem, code="outside_follow_up", ages=outside)
        message = f"{problem} This fold is scored on the other ages."
        warn(message, DataQualityWarning, "outside_follow_up", ages=outside)
    return chosen[scored]
