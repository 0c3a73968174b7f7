"""Brier scores under censoring and delayed entry."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, warn
from gridsurv._numerics import slices
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import check_number, read_ages
from gridsurv.base import Lifetimes
from gridsurv.evaluation._inputs import hazard_over, read_lifetimes, read_outcomes
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.models.kaplan_meier import StepCurve, product_limit
from gridsurv.target import Records, RiskSet

_N_AGES = 20
_BLOCK = 2**14


def brier_score(
    y: Any,
    lifetimes: Lifetimes,
    ages: Any = None,
    *,
    horizon: float | None = None,
    sample_weight: Any = None,
) -> pd.Series:
    """The mean squared error of predicted survival, weighted for censoring. Lower is better.

    Without delayed entry or a `horizon`, the prediction is survival from new to each age. With
    either, each age is a landmark: of the assets at risk there, which survive `horizon` more?

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, best of assets that the model was not fitted on.
    lifetimes : Lifetimes
        The predictions for those assets, or a batch of one.
    ages : float or array-like, optional
        By default twenty that span the follow-up in `y`.
    horizon : float, optional
        How far ahead to predict from each landmark. It must be shorter than the time for which
        assets were watched, and with delayed entry it is by default half of that.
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
    plan = BrierPlan.of(y, sample_weight, ages, horizon)
    index = pd.Index(plan.ages, name="age" if plan.horizon is None else "landmark")
    scores = pd.Series(plan.scores(lifetimes), index, name="brier_score")
    scores.attrs["horizon"] = plan.horizon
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
    y, lifetimes, ages, horizon, sample_weight
        As in :func:`brier_score`.

    Returns
    -------
    float

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> lifetimes = gs.WeibullAFT().fit(X, y).predict_lifetimes(X)
    >>> round(integrated_brier_score(y, lifetimes, horizon=10), 3)
    0.069
    """
    plan = BrierPlan.of(y, sample_weight, ages, horizon)
    return float(plan.scores(lifetimes) @ plan.shares(integrated=True))


@dataclass(frozen=True)
class BrierPlan:
    """Everything in a Brier score that does not depend on the model.

    Column ``k`` asks whether the assets at risk just after ``starts[k]`` survive to ``stops[k]``.
    """

    records: Records
    weights: Floats
    horizon: float | None
    starts: Floats
    stops: Floats
    at_risk: Floats
    censoring: list[StepCurve]

    @classmethod
    def of(
        cls, y: Any, sample_weight: Any, ages: Any, horizon: Any, *, lenient: bool = False
    ) -> "BrierPlan":
        """`lenient` leaves out, with a warning, the ages that these records cannot score."""
        records, weights = read_outcomes(y, sample_weight, "The Brier score")
        order = np.argsort(records.time)  # once, which makes each landmark's sort quick
        order = order[weights[order] > 0]
        seen, counts = records[order], weights[order]
        horizon = _horizon(seen, counts, horizon)
        chosen = _ages(seen, counts, ages, horizon, lenient)
        _check_intervals(Records.read(y), weights)
        if horizon is None:
            starts, stops = np.zeros(len(chosen)), chosen
        else:
            starts, stops = chosen, chosen + horizon
        # One that fails at the age at which others are last seen was not at risk of censoring.
        exits = np.where(seen.event, np.nextafter(seen.time, 0), seen.time)
        curves, sizes = {}, {}
        for start in np.unique(starts):
            rows = _watched(seen.entry, seen.time, start)
            curves[start] = product_limit(exits[rows], ~seen.event[rows], None, counts[rows])
            sizes[start] = counts[rows].sum()
        at_risk = np.array([sizes[start] for start in starts])
        return cls(records, weights, horizon, starts, stops, at_risk, [curves[s] for s in starts])

    @property
    def ages(self) -> Floats:
        return self.stops if self.horizon is None else self.starts

    def shares(self, *, integrated: bool) -> Floats:
        """The weight of each age in the one number that sums them up."""
        ages, index, repeats = np.unique(self.ages, return_inverse=True, return_counts=True)
        if not integrated or len(ages) == 1:
            return np.full(len(index), 1 / len(index))
        widths = np.convolve(np.diff(ages), [0.5, 0.5]) / np.ptp(ages)
        return (widths / repeats)[index]

    def scores(self, lifetimes: Lifetimes) -> Floats:
        """The score at each age."""
        rows = np.arange(len(self.records))
        return self.weights @ self.losses(read_lifetimes(lifetimes, len(rows)), rows)

    def losses(self, lifetimes: Lifetimes, rows: Ints) -> Floats:
        """What one asset of each of these rows adds to the score at each age."""
        records = self.records[rows]
        losses = np.zeros((len(rows), len(self.starts)))
        for block in slices(len(rows), _BLOCK):
            part = records[block]
            entry, time, event = part.entry[:, None], part.time[:, None], part.event[:, None]
            watched = _watched(entry, time, self.starts) & (self.weights[rows[block], None] > 0)
            survived, failed = watched & (time > self.stops), watched & event & (time <= self.stops)
            known = survived | failed
            start = np.zeros_like(time) if self.horizon is None else self.starts * known
            hazard = hazard_over(lifetimes[block], start, self.stops * known)
            errors = np.where(survived, np.expm1(-hazard), np.exp(-hazard)) ** 2
            for k, curve in enumerate(self.censoring):
                uncensored = np.where(survived[:, k], curve.survival_at(self.stops[k]), np.inf)
                uncensored[failed[:, k]] = curve.survival_at(part.time[failed[:, k]], before=True)
                losses[block, k] = errors[:, k] / uncensored
        return losses / self.at_risk


def _watched(entry: Floats, time: Floats, landmark: Any) -> Bools:
    return (entry <= landmark) & (time > landmark)


def _most(values: Floats, weights: Floats) -> float:
    """What nine in ten do not exceed, so that a few long records do not set the scale."""
    return float(np.quantile(values, 0.9, weights=weights, method="inverted_cdf"))


def _check_intervals(records: Records, weights: Floats) -> None:
    """Warn of intervals that are short against the ages, but fill the window of observation."""
    filling = records.time - records.lower > 0.75 * _most(records.time - records.entry, weights)
    if (share := weights @ filling / (weights @ records.event or 1.0)) > 0.25:
        warn(
            f"{share:.0%} of the failures are only known to lie somewhere in the time for which "
            "assets were watched. The Brier score puts them in its middle, and so favours models "
            "with too short a life. Use the log-likelihood.",
            DataQualityWarning,
        )


def _horizon(records: Records, weights: Floats, horizon: Any) -> float | None:
    watched = records.time - records.entry
    if horizon is None:
        return _most(watched, weights) / 2 if records.entry.any() else None
    horizon = check_number(horizon, "horizon", above=0)
    if horizon >= watched.max() * (1 - 1e-9):
        raise InputError(
            f"horizon={horizon:g} is not shorter than the longest time for which an asset was "
            f"watched, {watched.max():.4g}. Use a shorter one, such as "
            f"horizon={_most(watched, weights) / 2:.3g}."
        )
    return horizon


def _ages(
    records: Records, weights: Floats, ages: Any, horizon: float | None, lenient: bool
) -> Floats:
    """The ages to score. Each needs an asset that was seen to work beyond the prediction."""
    ahead = horizon or 0.0
    long = records.time - ahead > records.entry
    usable = RiskSet.of(records.entry[long], records.time[long] - ahead, weights[long])
    if ages is None and horizon is None:
        oldest = min(_most(records.time, weights), 0.99 * records.time.max())
        return np.linspace(0, oldest, _N_AGES + 1)[1:]
    if ages is None:
        chosen = usable.quantile((np.arange(_N_AGES) + 0.5) / _N_AGES)
    elif not len(chosen := read_ages(ages, "ages", max_ndim=1)):
        raise InputError("ages is empty. Give at least one age, or None for ages from the data.")
    scored = np.array(
        [((records.entry <= age) & (records.time > age + ahead)).any() for age in chosen]
    )
    if ages is not None and not scored.all():
        problem = (
            f"The age {listing(chosen[~scored])} is outside the follow-up: no asset "
            + (f"at risk there was watched for {ahead:.4g} more" if ahead else "was seen beyond it")
            + f". Use ages from {usable.knots[0]:.4g} to below {usable.knots[-1]:.4g}"
            + (" at which assets were watched, a shorter horizon" if ahead else "")
            + ", or ages=None."
        )
        if not (lenient and scored.any()):
            raise InputError(problem)
        warn(f"{problem} This fold is scored on the other ages.", DataQualityWarning)
    return chosen[scored]
