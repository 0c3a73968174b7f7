"""`RepairedLifetimes`: assets that are repaired after each failure, and can fail again."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import exprel, ndtri

from gridsurv._typing import Band, Floats, Ints
from gridsurv._validation import check_count, refuse_rows
from gridsurv.base._lifetimes import Lifetimes, check_row_labels, labelled
from gridsurv.target import Records


def log1p_ratio(x: Floats) -> Floats:
    """``log(1 + x) / x``, which is 1 at zero."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(x > 0, np.log1p(x) / x, 1.0)


@dataclass(frozen=True, eq=False, repr=False)
class RepairedLifetimes(Lifetimes):
    """A Poisson process of failures for each asset, with a gamma frailty (minimal repair).

    An asset's failures have the rate ``u * lambda(age)``. Its frailty ``u`` is gamma with mean 1
    and the variance ``theta``. After ``n`` failures in a record over which ``Lambda`` were
    expected, it is gamma again, with ::

        mean = (1 + theta n) / (1 + theta Lambda),    variance = mean**2 * theta / (1 + theta n)

    So the count over a further span of ages is negative binomial.

    The curves, such as ``survival``, are those of the **next failure** after the age
    `survived_age`. That age is zero at first; `given` and `given_past` move it. Nothing is assumed
    about failures before it, apart from the record that `given_past` was given.

    Attributes
    ----------
    intensity : Lifetimes
        Its hazard is ``lambda``, the failure rate of an average asset.
    frailty_variance, frailty_error : float
        ``theta``, and its standard error. Its estimate is asymptotically independent of those of
        the intensity, so the two are drawn separately.

    See Also
    --------
    gridsurv.RecurrentWeibull : The estimator that predicts these.
    Lifetimes : The curves and methods that all predictions have.

    References
    ----------
    - Cook, R. J. and Lawless, J. F. (2007), *The Statistical Analysis of Recurrent Events*,
      Springer.
    """

    intensity: Lifetimes
    frailty_variance: float = 0.0
    frailty_error: float = 0.0
    _past: Floats | None = None  # (n_assets, 3): the ages at entry and exit, and the failures
    _origin: Floats | None = None

    has_repeated_failures = True

    def __len__(self) -> int:
        return len(self.intensity)

    def take(self, rows: Ints) -> Self:
        past, origin = (None if a is None else a[rows] for a in (self._past, self._origin))
        return replace(self, intensity=self.intensity.take(rows), _past=past, _origin=origin)

    @property
    def has_parameter_uncertainty(self) -> bool:
        return self.intensity.has_parameter_uncertainty

    @property
    def survived_age(self) -> Floats:
        return np.zeros(len(self)) if self._origin is None else self._origin

    @property
    def past_failures(self) -> Floats:
        """The number of failures in each asset's record, or NaN if none was given."""
        return np.full(len(self), np.nan) if self._past is None else self._past[:, 2]

    def long_run(self) -> Lifetimes:
        return RepairedLifetimes(self.intensity.long_run(), *self._frailty_parameters)

    def compute_renewed(self, age: Floats) -> Lifetimes:
        return RepairedLifetimes(self.intensity.compute_renewed(age), *self._frailty_parameters)

    @property
    def _frailty_parameters(self) -> tuple[float, float]:
        return self.frailty_variance, self.frailty_error

    def given(self, age: Any) -> Lifetimes:
        batch, age = self._per_asset(age, "age")
        assert isinstance(batch, RepairedLifetimes)
        return labelled(replace(batch, _origin=np.maximum(age, batch.survived_age)), self)

    def given_past(self, y: Any) -> Lifetimes:
        records = Records.read(y, repeated=True)
        check_row_labels(self, y=y)
        batch = self.broadcast(len(records), "y")
        assert isinstance(batch, RepairedLifetimes)
        past = np.column_stack([records.entry, records.time, records.counts])
        past = np.broadcast_to(past, (len(batch), 3))
        return labelled(replace(batch, _past=past, _origin=past[:, 1]), self)

    @property
    def frailty(self) -> tuple[Floats, Floats]:
        """Each asset's mean frailty, and its squared coefficient of variation, as columns."""
        return self._posterior

    @cached_property
    def _posterior(self) -> tuple[Floats, Floats]:
        theta = self.frailty_variance
        if self._past is None or not theta:
            return np.ones((len(self), 1)), np.full((len(self), 1), theta)
        entry, time, count = np.hsplit(self._past, 3)
        expected = np.where(time > entry, self.intensity.compute_hazard_between(entry, time), 0.0)
        return (1 + theta * count) / (1 + theta * expected), theta / (1 + theta * count)

    def compute_expected_count(self, start: Floats, stop: Floats) -> Floats:
        """Compute the expected number of failures over ``(start, stop]``, without any checks.

        Parameters
        ----------
        start : ndarray of shape (n_assets, 1) or (n_assets, n_ages)
            The ages at which the spans begin.
        stop : ndarray of shape (n_assets, n_ages)
            The ages at which they end.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The cumulative intensity of each span, times the asset's mean frailty.
        """
        return self.frailty[0] * self.intensity.compute_hazard_between(start, stop)

    def expected_count(self, start: Any, stop: Any) -> Floats:
        """The expected number of failures of each asset between two ages.

        Parameters
        ----------
        start, stop : float or array-like of shape (n_assets,)
            The ages at which the span begins and ends.

        Returns
        -------
        ndarray of shape (n_assets,)
            The mean count. It allows for each asset's own record, after `given_past`.
        """
        return self._count_moments(start, stop)[0][:, 0]

    def count_probabilities(self, start: Any, stop: Any, max_count: int) -> Floats:
        """The probability of 0, 1, ..., `max_count` failures of each asset between two ages.

        Parameters
        ----------
        start, stop : float or array-like of shape (n_assets,)
            The ages at which the span begins and ends.
        max_count : int
            The largest count whose probability is wanted.

        Returns
        -------
        ndarray of shape (n_assets, max_count + 1)
            Column ``k`` holds the probability of exactly ``k`` failures. What a row lacks of 1 is
            the probability of more than `max_count`.
        """
        mean, spread = self._count_moments(start, stop)
        k = np.arange(check_count(max_count, "max_count", at_least=0))
        with np.errstate(divide="ignore"):
            ratios = np.log(mean * (1 + spread * k) / (1 + spread * mean) / (k + 1))
        return np.exp(np.cumsum(np.hstack([-mean * log1p_ratio(spread * mean), ratios]), axis=1))

    def _count_moments(self, start: Any, stop: Any) -> tuple[Floats, Floats]:
        batch, stop = self._per_asset(stop, "stop")
        batch, start = batch._per_asset(start, "start")
        assert isinstance(batch, RepairedLifetimes)
        refuse_rows(
            start > stop, "start is after stop", "Both are ages, so give the earlier one first."
        )
        stop = np.broadcast_to(stop, len(batch))
        return batch.compute_expected_count(start[:, None], stop[:, None]), batch.frailty[1]

    def _expected_since_origin(self, ages: Floats) -> Floats:
        origin = self.survived_age[:, None]
        return self.compute_expected_count(origin, np.maximum(ages, origin))

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        mean = self._expected_since_origin(ages)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(mean), np.inf, mean * log1p_ratio(self.frailty[1] * mean))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        mean, spread = self.frailty
        rate = self.intensity.compute_log_hazard(ages) + np.log(mean)
        rate -= np.log1p(spread * self._expected_since_origin(ages)) if spread.any() else 0.0
        return np.where(ages < self.survived_age[:, None], -np.inf, rate)

    def compute_typical_life(self) -> Floats:
        return self.intensity.compute_typical_life()

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        (mean, spread), start = self.frailty, np.maximum(start, self.survived_age)
        # Having had no failure up to `start` lowers the frailty's mean.
        mean = mean / (1 + spread * self._expected_since_origin(start[:, None]))
        with np.errstate(over="ignore", invalid="ignore"):
            needed = np.where(np.isinf(levels), np.inf, levels * exprel(spread * levels) / mean)
        return self.intensity.compute_age_at(start, needed)

    def compute_log_likelihood(self, records: Records, factor: float = 1.0) -> Floats:
        """The marginal log-likelihood of later failures, with the rate multiplied by `factor`.

        Parameters
        ----------
        records : object
            One record of repeated failures per asset, in the form of ``TrainingData.records``. It
            must not overlap the record that `given_past` was given.
        factor : float, default=1.0
            A factor on every asset's failure rate.

        Returns
        -------
        ndarray of shape (n_assets,)
            The log-likelihood of each record, with the frailty integrated out.
        """
        if self._past is not None:
            problem = "y overlaps the record that these lifetimes were conditioned on"
            overlaps = records.entry < self._past[:, 1] * (1 - 1e-9)
            refuse_rows(
                overlaps,
                problem,
                "Those failures would count twice. Score later failures, or leave out given_past.",
            )
        (mean, spread), (rows, ages) = self.frailty, records.each_failure()
        expected = self.compute_expected_count(records.entry[:, None], records.time[:, None])
        expected, counts, spread = factor * expected[:, 0], records.counts, spread[:, 0]
        earlier = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        terms = self.intensity.take(rows).compute_log_hazard(ages[:, None])[:, 0]
        terms += np.log(factor * mean[rows, 0]) + np.log1p(spread[rows] * earlier)
        total = (1 + counts * spread) * expected * log1p_ratio(spread * expected)
        return np.bincount(rows, terms, len(self)) - total

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        variances = np.maximum(rng.normal(*self._frailty_parameters, n), 0.0)
        return (
            replace(self, intensity=draw, frailty_variance=float(variance), frailty_error=0.0)
            for variance, draw in zip(variances, self.intensity.compute_draws(n, rng), strict=True)
        )

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """Compute the lower and upper confidence bounds of `compute_hazard_between`.

        Each margin combines, on the log scale, those of the intensity and of the frailty variance.

        Parameters
        ----------
        start : ndarray of shape (n_assets, 1)
            The age from which the hazard is accumulated.
        ages : ndarray of shape (n_assets, n_ages)
            The ages up to which it is accumulated.
        level : float
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_assets, n_ages)
            Pointwise bounds of the cumulative hazard.
        """
        hazard = self.compute_hazard_between(start, ages)

        def with_changes(**changes: Any) -> Floats:
            return replace(self, **changes).compute_hazard_between(start, ages)

        def under(parameters: Floats) -> Floats:
            return with_changes(intensity=self.intensity.with_parameters(parameters))

        with np.errstate(all="ignore"):
            if self.intensity.uncertainty is not None:
                ratios = np.array(self.intensity.uncertainty.interval(under, level)) / hazard
            else:  # Slightly wide, since it ignores that the asset's record corrects the level.
                plain = self.intensity.compute_hazard_between(start, ages)
                ratios = np.array(self.intensity.compute_hazard_band(start, ages, level)) / plain
            change = ndtri((1 + level) / 2) * self.frailty_error
            ends = (max(self.frailty_variance + sign * change, 0.0) for sign in (-1, 1))
            own = np.sort([with_changes(frailty_variance=end) for end in ends], axis=0) / hazard
            lower, upper = np.hypot(*np.nan_to_num(np.log([ratios, own])))
            return hazard * np.exp(-lower), hazard * np.exp(np.minimum(upper, 700))


def as_repaired(lifetimes: Lifetimes) -> RepairedLifetimes | None:
    """`lifetimes` if their assets fail repeatedly, for access to their counts; otherwise None."""
    return lifetimes if isinstance(lifetimes, RepairedLifetimes) else None
