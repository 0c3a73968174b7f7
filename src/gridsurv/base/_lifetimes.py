"""`Lifetimes`: the one result of every lifetime estimator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import warn
from gridsurv._numerics import (
    blocks,
    find_mode,
    invert_cumulative_hazard,
    log1mexp,
    mean_residual_life,
)
from gridsurv._typing import Band, Floats, Ints, RandomState
from gridsurv._validation import as_generator, check_count, check_level, read_ages, refuse_rows
from gridsurv.base._storage import Stored
from gridsurv.base._uncertainty import NormalUncertainty
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.target import Records

# Means and modes look at a few hundred ages per asset, so they take this many assets at a time.
_BLOCK = 2048
_MODE_LEVELS = -np.log1p(-np.r_[0, 1e-9, 1e-6, 1e-3, np.linspace(0.01, 0.99, 50), 0.999])


class Lifetimes(Stored, ABC):
    """A batch of lifetime distributions, one per asset.

    Get one from an estimator's ``predict_lifetimes`` or from :func:`gridsurv.predict_lifetimes`.
    It has a length and can be sliced like an array. A batch of one broadcasts against any number
    of ages or records.

    Curves take `ages` and return shape ``(n_assets, n_ages)``. One-dimensional `ages` are shared
    by all assets, and ages of shape ``(n_assets, k)`` are each asset's own. An `age` is a scalar
    or one value per asset. Ages are in the unit of the target that the model was fitted on.

    Rows are matched by position. Lifetimes predicted from a pandas frame warn of an argument that
    has the frame's row labels in another order.

    The properties, such as `has_density` and `failure_modes`, say what a batch can do.

    See Also
    --------
    predict_lifetimes : Gets a batch from any fitted estimator, pipeline or search.
    make_lifetimes : Makes a batch from known parameters.
    forecast_failures : Turns a batch into counts of failures, with prediction intervals.

    Notes
    -----
    A subclass implements ``__len__``, `take`, `compute_cumulative_hazard` and `compute_log_hazard`.
    The other ``compute_`` methods have numerical defaults, which a closed form can replace. They
    check nothing: each takes arrays of floats with one row for each of the n assets, and a `start`
    of zero means that nothing is conditioned on. For parameter uncertainty, a subclass sets
    ``uncertainty`` to a `NormalUncertainty` and implements `with_parameters`.

    References
    ----------
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.

    Examples
    --------
    >>> import gridsurv as gs
    >>> lifetimes = gs.WeibullAFT(shape=1).fit(None, [5.0, 10.0, 15.0]).predict_lifetimes(None)
    >>> lifetimes.survival([0, 10]).round(3)
    array([[1.   , 0.368]])
    >>> lifetimes.given(10).survival([20]).round(3)
    array([[0.368]])
    >>> lifetimes.remaining_life([0, 30]).round(3)
    array([10., 10.])
    """

    uncertainty: NormalUncertainty | None = None
    _labels: pd.Index | None = None  # of the rows of X, where it was a pandas object

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Ints) -> "Lifetimes":
        """The batch of the assets at the positions `rows`, which may repeat.

        Parameters
        ----------
        rows : ndarray of int, of shape (n_rows,)
            The positions of the assets, which may repeat.

        Returns
        -------
        Lifetimes
            A batch of ``n_rows`` assets.
        """

    @abstractmethod
    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        """Compute the cumulative hazard, without checking the ages.

        Parameters
        ----------
        ages : ndarray of shape (n_assets, n_ages)
            Each asset's own ages.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The cumulative hazard from age zero to each age.
        """

    @abstractmethod
    def compute_log_hazard(self, ages: Floats) -> Floats:
        """Compute the log of the hazard, without checking the ages.

        Parameters
        ----------
        ages : ndarray of shape (n_assets, n_ages)
            Each asset's own ages.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The log hazard, which is minus infinity where the hazard is zero.
        """

    def __getitem__(self, key: Any) -> "Lifetimes":
        if not isinstance(key, slice):
            key = np.asarray(key)
            key = key if key.size else key.astype(np.intp)
        rows = np.atleast_1d(np.arange(len(self))[key])
        if rows.ndim != 1:
            raise IndexError("Lifetimes have one axis. Select assets with a slice, mask or list.")
        return self.take(rows)._with_labels(None if self._labels is None else self._labels[rows])

    def _with_labels(self, labels: pd.Index | None) -> "Lifetimes":
        """A shallow copy with these row labels, since a model may share the batch that it built."""
        if labels is None or len(labels) != len(self):
            return self
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _labels=labels)
        return twin

    def __repr__(self) -> str:
        return f"<Lifetimes of {len(self)} asset{'' if len(self) == 1 else 's'}>"

    @property
    def has_density(self) -> bool:
        """Whether the hazard, the density and the log-likelihood are defined."""
        return True

    @property
    def has_parameter_uncertainty(self) -> bool:
        """Whether `draws` differ from each other, and confidence bands have a width."""
        return self.uncertainty is not None

    @property
    def is_posterior_predictive(self) -> bool:
        """Whether the curves average over a posterior, instead of using one estimate."""
        return False

    @property
    def is_step_function(self) -> bool:
        """Whether survival falls in steps, so that quantiles are coarse or may not exist."""
        return False

    @property
    def has_repeated_failures(self) -> bool:
        """Whether the assets are repaired and fail again. See `gridsurv.base.RepairedLifetimes`."""
        return False

    @property
    def failure_modes(self) -> dict[Any, "Lifetimes"]:
        """The lifetimes under each failure mode acting alone. It is empty without modes."""
        return {}

    @property
    def shared_factors(self) -> Ints | None:
        """A number per asset, equal where `draws` share a random factor; None if there are none."""
        return None

    @property
    def survived_age(self) -> Floats:
        """The age to which `given` has conditioned each asset, or zero."""
        return np.zeros(len(self))

    @property
    def last_known_age(self) -> Floats:
        """The age beyond which each asset's curve is unknown (NaN). It is usually infinite."""
        return np.full(len(self), np.inf)

    def extended(self) -> "Lifetimes":
        """These lifetimes continued beyond `last_known_age`, as scores on held-out data need.

        Returns
        -------
        Lifetimes
            The continued batch, or this one if its curves are known at all ages.
        """
        return self

    def long_run(self) -> "Lifetimes":
        """These lifetimes without the effects of past calendar periods, for a lasting policy.

        Returns
        -------
        Lifetimes
            A batch of the same assets, or this one if the model has no calendar effects.
        """
        return self

    def cumulative_hazard(self, ages: Any) -> Floats:
        """The cumulative hazard H, which is minus the log of the survival probability.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            ``H(age) = -log S(age)``, the integral of the hazard up to each age.
        """
        batch, ages = self._curve_ages(ages)
        return batch.compute_cumulative_hazard(ages)

    def survival(self, ages: Any) -> Floats:
        """The probability ``exp(-H)`` of still working at each age.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The survival function ``S(age)``.
        """
        return np.exp(-self.cumulative_hazard(ages))

    def cdf(self, ages: Any) -> Floats:
        """The probability of having failed by each age.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The cumulative distribution function, ``1 - S(age)``.
        """
        return -np.expm1(-self.cumulative_hazard(ages))

    def hazard(self, ages: Any) -> Floats:
        """The failure rate of assets that have reached each age.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            The hazard ``h(age)``, in failures per asset and unit of age.
        """
        batch, ages = self._curve_ages(ages)
        with np.errstate(over="ignore"):
            return np.exp(batch.compute_log_hazard(ages))

    def density(self, ages: Any) -> Floats:
        """The probability density of the age at failure.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            ``h(age) * S(age)``, per unit of age.
        """
        batch, ages = self._curve_ages(ages)
        return np.exp(batch._log_density(ages, np.zeros((len(batch), 1))))

    def incidence(self, ages: Any) -> dict[Any, Floats]:
        """The cumulative incidence: the probability of having failed from each mode.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.

        Returns
        -------
        dict
            For each failure mode, an array of shape (n_assets, n_ages).
        """
        batch, ages = self._curve_ages(ages)
        return batch.compute_incidence(np.zeros((len(batch), 1)), ages)

    def survival_band(self, ages: Any, level: float = 0.95) -> Band:
        """A pointwise confidence band for survival, from the uncertainty of the parameters.

        Parameters
        ----------
        ages : array-like of shape (n_ages,) or (n_assets, n_ages)
            Ages since installation: one list that all assets share, or one row for each asset.
        level : float, default=0.95
            The confidence level, or for a Bayesian model the level of the credible band.

        Returns
        -------
        lower, upper : ndarray of shape (n_assets, n_ages)
            The bounds of the survival probability at each age. Without parameter uncertainty, both
            equal `survival`.
        """
        batch, ages = self._curve_ages(ages)
        low, high = batch.compute_hazard_band(np.zeros((len(batch), 1)), ages, check_level(level))
        return np.exp(-high), np.exp(-low)

    def quantile(self, q: Any) -> Floats:
        """The age by which the share `q` has failed.

        Parameters
        ----------
        q : float or array-like of shape (n_assets,)
            For example, 0.1 gives the B10 life.

        Returns
        -------
        ndarray of shape (n_assets,)
            The age at which `cdf` reaches `q`.
        """
        batch, shares = self._per_asset(q, "q")
        refuse_rows(
            shares > 1, "q is above 1", "It is a probability: for the B10 life, give q=0.1."
        )
        with np.errstate(divide="ignore"):
            levels = -np.log1p(-shares)
        return batch.compute_age_at(np.zeros(len(batch)), levels[:, None])[:, 0]

    def median(self) -> Floats:
        """The age by which half have failed.

        Returns
        -------
        ndarray of shape (n_assets,)
            The median age at failure, counted from installation.
        """
        return self.quantile(0.5)

    def mean(self) -> Floats:
        """The mean age at failure. It is infinite where the tail is too heavy to have one.

        Returns
        -------
        ndarray of shape (n_assets,)
            The expected age at failure, counted from installation.
        """
        return self.compute_remaining_life(np.zeros(len(self)))

    def mode(self) -> Floats:
        """The age at which the density is highest.

        With time-varying covariates the density follows the readings and has many narrow peaks.
        The result is then one of the high ones, and the median says more.

        Returns
        -------
        ndarray of shape (n_assets,)
            The most likely age at failure, counted from installation.
        """
        return self.compute_mode(np.zeros(len(self)))

    def remaining_life(self, age: Any) -> Floats:
        """The mean residual life of an asset that still works at `age`.

        Parameters
        ----------
        age : float or array-like of shape (n_assets,)
            The age that each asset is known to have reached.

        Returns
        -------
        ndarray of shape (n_assets,)
            The expected further time to failure, counted from `age`.
        """
        batch, age = self._per_asset(age, "age")
        return batch.compute_remaining_life(age)

    def log_likelihood(self, y: Any) -> Floats:
        """The log-likelihood of each asset's record, given survival to its entry age.

        Parameters
        ----------
        y : array-like of shape (n_assets,)
            The target, from :func:`gridsurv.make_target`.

        Returns
        -------
        ndarray of shape (n_assets,)
            One term per record. It allows for censoring and left truncation, and is not weighted.
        """
        records = Records.read(y, repeated=self.has_repeated_failures)
        check_row_labels(self, y=y)
        batch = self.broadcast(len(records), "y")
        if len(records) != len(batch):
            records = records[np.zeros(len(batch), np.intp)]
        return batch.compute_log_likelihood(records)

    def given(self, age: Any) -> "Lifetimes":
        """Condition on survival to `age`. Ages still count from installation.

        Parameters
        ----------
        age : float or array-like of shape (n_assets,)
            The age that each asset is known to have reached.

        Returns
        -------
        Lifetimes
            A batch with the survival function ``S(t) / S(age)`` for ages ``t`` beyond `age`.
        """
        batch, age = self._per_asset(age, "age")
        return Survivors(batch, age)._with_labels(self._labels)

    def given_past(self, y: Any) -> "Lifetimes":
        """Condition repaired assets on their own records of failures.

        The curves are then those of the next failure after the end of each record.

        Parameters
        ----------
        y : target of shape (n_assets,)
            From :func:`gridsurv.target_from_events`.

        Returns
        -------
        Lifetimes
            A batch in which each asset's frailty is updated by its own record.
        """
        raise InputError(
            "This model has one failure per asset, so an asset in service has no past failures to "
            "condition on. Leave out past, or fit RecurrentWeibull.",
            code="single_failures",
        )

    def renewed(self, age: Any) -> "Lifetimes":
        """The lifetimes of new assets that are put on the same sites when these reach `age`.

        Parameters
        ----------
        age : float or array-like of shape (n_assets,)
            The age of each present asset when it is replaced.

        Returns
        -------
        Lifetimes
            One distribution for each new asset, whose age counts from the replacement.
        """
        batch, age = self._per_asset(age, "age")
        return batch.compute_renewed(age)._with_labels(self._labels)

    def sample(self, size: int = 1, random_state: RandomState = None) -> Floats:
        """Draw random ages at failure.

        Parameters
        ----------
        size : int, default=1
            The number of ages to draw for each asset.
        random_state : int or generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        ndarray of shape (n_assets, size)
            Independent draws from each asset's distribution.
        """
        levels = as_generator(random_state).exponential(size=(len(self), check_count(size, "size")))
        return self.compute_age_at(np.zeros(len(self)), levels)

    def draws(self, n: int, random_state: RandomState = None) -> Iterator["Lifetimes"]:
        """Draw parameters from their uncertainty, and yield this batch under each draw.

        All assets share a draw's parameters. With known parameters, every draw is the same.

        Parameters
        ----------
        n : int
            The number of parameter draws.
        random_state : int or generator, optional
            The seed or generator of the random draws.

        Returns
        -------
        iterator of Lifetimes
            `n` batches, each of the same assets as this one.
        """
        drawn = self.compute_draws(check_count(n, "n"), as_generator(random_state))
        return (draw._with_labels(self._labels) for draw in drawn)

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        """Compute the hazard that accumulates over ``(start, stop]``.

        Parameters
        ----------
        start : ndarray of shape (n_assets, 1) or (n_assets, n_ages)
            The ages at which the spans begin.
        stop : ndarray of shape (n_assets, n_ages)
            The ages at which they end.

        Returns
        -------
        ndarray of shape (n_assets, n_ages)
            ``H(stop) - H(start)``, or zero for an empty span.
        """
        before = np.where(start > 0, self.compute_cumulative_hazard(start), 0.0)
        with np.errstate(invalid="ignore"):
            gained = self.compute_cumulative_hazard(stop) - before
        hazard = np.where(np.isinf(before), np.inf, gained)
        return np.where((stop > start) | (start == 0), np.maximum(hazard, 0.0), 0.0)

    def _log_density(self, ages: Floats, start: Floats) -> Floats:
        hazard = self.compute_hazard_between(start, ages)
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(hazard), -np.inf, self.compute_log_hazard(ages) - hazard)

    def compute_typical_life(self) -> Floats:
        """Give a rough life for each asset, at which numerical searches begin.

        Returns
        -------
        ndarray of shape (n_assets,)
            Positive ages. Only their order of magnitude matters.
        """
        return np.ones(len(self))

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        """Invert the cumulative hazard, for quantiles and random draws.

        Parameters
        ----------
        start : ndarray of shape (n_assets,)
            The age from which the hazard is accumulated.
        levels : ndarray of shape (n_assets, n_levels)
            The amounts of cumulative hazard to reach.

        Returns
        -------
        ndarray of shape (n_assets, n_levels)
            The ages at which the hazard accumulated since `start` reaches `levels`.
        """
        guess = self.compute_typical_life() / 8
        return start[:, None] + invert_cumulative_hazard(self._between_rows, start, levels, guess)

    def compute_remaining_life(self, age: Floats) -> Floats:
        """Compute the mean residual life, without checking the ages.

        Parameters
        ----------
        age : ndarray of shape (n_assets,)
            The age that each asset has reached.

        Returns
        -------
        ndarray of shape (n_assets,)
            The expected further time to failure.
        """
        means = [
            mean_residual_life(block._between_rows, age[rows], block.compute_typical_life() / 8)
            for rows, block in self._blocks()
        ]
        return np.concatenate([np.empty(0), *means])

    def compute_mode(self, start: Floats) -> Floats:
        """Find the age of highest density, given survival to `start`.

        Parameters
        ----------
        start : ndarray of shape (n_assets,)
            The age that each asset has reached.

        Returns
        -------
        ndarray of shape (n_assets,)
            The most likely age at failure, counted from installation.
        """
        peaks = np.empty(len(self))
        for rows, block in self._blocks():
            grid = block.compute_age_at(start[rows], np.tile(_MODE_LEVELS, (len(rows), 1)))
            known = np.isfinite(grid)
            grid = np.maximum.accumulate(np.where(known, grid, start[rows, None]), axis=1)
            peak = find_mode(lambda a, b=block, r=rows: b._log_density(a, start[r, None]), grid)  # type: ignore[misc]
            peaks[rows] = np.where(known[:, 1], peak, np.nan)
        return peaks

    def compute_log_likelihood(self, records: Records) -> Floats:
        """Compute the log-likelihood of records that have already been checked.

        Parameters
        ----------
        records : object
            One record per asset, in the form of ``TrainingData.records``.

        Returns
        -------
        ndarray of shape (n_assets,)
            The log-likelihood of each record, given survival to its entry age.
        """
        entry, lower, time = (a[:, None] for a in (records.entry, records.lower, records.time))
        result = -np.where(lower > 0, self.compute_hazard_between(entry, lower), 0.0)[:, 0]
        if len(rows := np.flatnonzero(records.exact)):
            result[rows] += self.take(rows).compute_log_hazard(time[rows])[:, 0]
        if len(rows := np.flatnonzero(records.interval)):
            result[rows] += log1mexp(self._between_rows(rows, lower[rows], time[rows]))[:, 0]
        return result

    def compute_incidence(self, start: Floats, ages: Floats) -> dict[Any, Floats]:
        """Compute the cumulative incidence of each failure mode (competing risks).

        Parameters
        ----------
        start : ndarray of shape (n_assets, 1)
            The age that each asset has reached.
        ages : ndarray of shape (n_assets, n_ages)
            Each asset's own ages.

        Returns
        -------
        dict
            For each failure mode, an array of shape (n_assets, n_ages).
        """
        raise InputError(
            "These lifetimes have no failure modes. Use cdf for any failure, or fit a "
            "FailureModeModel for competing risks."
        )

    def compute_renewed(self, age: Floats) -> "Lifetimes":
        """Make the successors' lifetimes. They differ only if the hazard depends on the date.

        Parameters
        ----------
        age : ndarray of shape (n_assets,)
            The age of each present asset when it is replaced.

        Returns
        -------
        Lifetimes
            One distribution for each new asset.
        """
        return self

    def with_parameters(self, parameters: Floats) -> "Lifetimes":
        """This batch under known `parameters`. A subclass with `uncertainty` implements it.

        Parameters
        ----------
        parameters : ndarray of shape (n_parameters,)
            The parameters, in the order and on the scale of ``uncertainty.mean``.

        Returns
        -------
        Lifetimes
            The same assets under those parameters, with no parameter uncertainty.
        """
        raise NotImplementedError

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator["Lifetimes"]:
        """This batch under each of `n` parameter draws.

        Parameters
        ----------
        n : int
            The number of parameter draws.
        rng : numpy.random.Generator
            The source of the random draws.

        Returns
        -------
        iterator of Lifetimes
            `n` batches, each of the same assets as this one.
        """
        if self.uncertainty is None:
            return repeat(self, n)
        return map(self.with_parameters, self.uncertainty.sample(n, rng))

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        """The lower and upper confidence bounds of `compute_hazard_between`.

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
        if self.uncertainty is None:
            hazard = self.compute_hazard_between(start, ages)
            return hazard, hazard

        def hazard_under(parameters: Floats) -> Floats:
            return self.with_parameters(parameters).compute_hazard_between(start, ages)

        return self.uncertainty.interval(hazard_under, level)

    def _between_rows(self, rows: Ints, start: Floats, stop: Floats) -> Floats:
        return self.take(rows).compute_hazard_between(start, stop)

    def _blocks(self) -> Iterator[tuple[Ints, "Lifetimes"]]:
        for rows in blocks(np.arange(len(self)), _BLOCK):
            yield rows, self.take(rows)

    def broadcast(self, n: int, name: str) -> "Lifetimes":
        """This batch, repeated if it is one asset and the argument `name` has `n` rows.

        Parameters
        ----------
        n : int
            The number of rows of an argument.
        name : str
            That argument's name, for the error that is raised if the sizes do not match.

        Returns
        -------
        Lifetimes
            A batch of `n` assets, or this one if `n` is 1.
        """
        if n in (1, len(self)):
            return self
        if len(self) == 1:
            return self.take(np.zeros(n, np.intp))
        raise InputError(
            f"{name} has {n} rows, but these are the lifetimes of {len(self)} assets. Give one "
            "row for each asset, or a single row for all of them."
        )

    def _per_asset(self, values: Any, name: str) -> tuple["Lifetimes", Floats]:
        array = read_ages(values, name, max_ndim=1)
        check_row_labels(self, **{name: values})
        refuse_rows(np.isinf(array), f"{name} is infinite", "Give finite values.")
        batch = self.broadcast(len(array), name)
        return batch, np.broadcast_to(array, len(batch)).copy()

    def _curve_ages(self, values: Any) -> tuple["Lifetimes", Floats]:
        ages = np.atleast_2d(read_ages(values, "ages", max_ndim=2))
        if isinstance(values, pd.DataFrame):  # a series holds ages that all the assets share
            check_row_labels(self, ages=values)
        batch = self.broadcast(len(ages), "ages")
        return batch, np.broadcast_to(ages, (len(batch), ages.shape[1]))


class Survivors(Lifetimes):
    """The lifetimes `base`, conditioned on survival to `age`."""

    def __init__(self, base: Lifetimes, age: Floats) -> None:
        self._base, self._age = base, age

    def __len__(self) -> int:
        return len(self._base)

    def take(self, rows: Ints) -> Lifetimes:
        return Survivors(self._base.take(rows), self._age[rows])

    @property
    def has_density(self) -> bool:
        return self._base.has_density

    @property
    def has_parameter_uncertainty(self) -> bool:
        return self._base.has_parameter_uncertainty

    @property
    def is_posterior_predictive(self) -> bool:
        return self._base.is_posterior_predictive

    @property
    def is_step_function(self) -> bool:
        return self._base.is_step_function

    @property
    def failure_modes(self) -> dict[Any, Lifetimes]:
        return {mode: Survivors(part, self._age) for mode, part in self._base.failure_modes.items()}

    @property
    def shared_factors(self) -> Ints | None:
        return self._base.shared_factors

    @property
    def survived_age(self) -> Floats:
        return np.maximum(self._age, self._base.survived_age)

    @property
    def last_known_age(self) -> Floats:
        return self._base.last_known_age

    def long_run(self) -> Lifetimes:
        return Survivors(self._base.long_run(), self._age)

    def _later(self, ages: Floats) -> Floats:
        """The later of `ages` and the age that each asset is known to have reached."""
        return np.maximum(ages, self._age[:, None] if ages.ndim == 2 else self._age)

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return self._base.compute_hazard_between(self._age[:, None], self._later(ages))

    def compute_hazard_between(self, start: Floats, stop: Floats) -> Floats:
        return self._base.compute_hazard_between(self._later(start), self._later(stop))

    def compute_log_hazard(self, ages: Floats) -> Floats:
        log_hazard = self._base.compute_log_hazard(self._later(ages))
        return np.where(ages < self._age[:, None], -np.inf, log_hazard)

    def compute_typical_life(self) -> Floats:
        return self._base.compute_typical_life()

    def compute_age_at(self, start: Floats, levels: Floats) -> Floats:
        return self._base.compute_age_at(self._later(start), levels)

    def compute_remaining_life(self, age: Floats) -> Floats:
        return self._later(age) - age + self._base.compute_remaining_life(self._later(age))

    def compute_mode(self, start: Floats) -> Floats:
        return self._base.compute_mode(self._later(start))

    def compute_log_likelihood(self, records: Records) -> Floats:
        entry, lower, time = map(self._later, (records.entry, records.lower, records.time))
        impossible = records.event & (records.time <= self._age)
        later = Records(records.event & ~impossible, time, entry, lower, records.mode)
        return np.where(impossible, -np.inf, self._base.compute_log_likelihood(later))

    def compute_incidence(self, start: Floats, ages: Floats) -> dict[Any, Floats]:
        return self._base.compute_incidence(self._later(start), self._later(ages))

    def compute_renewed(self, age: Floats) -> Lifetimes:
        return self._base.compute_renewed(age)

    def compute_draws(self, n: int, rng: np.random.Generator) -> Iterator[Lifetimes]:
        return (Survivors(draw, self._age) for draw in self._base.compute_draws(n, rng))

    def compute_hazard_band(self, start: Floats, ages: Floats, level: float) -> Band:
        return self._base.compute_hazard_band(self._later(start), self._later(ages), level)


def labelled(lifetimes: Lifetimes, source: Any) -> Lifetimes:
    """`lifetimes` with any row labels of `source`, which is X or other lifetimes."""
    if isinstance(source, Lifetimes):
        return lifetimes._with_labels(source._labels)
    has_labels = isinstance(source, pd.Series | pd.DataFrame) and isinstance(lifetimes, Lifetimes)
    return lifetimes._with_labels(source.index) if has_labels else lifetimes


def check_row_labels(lifetimes: Any, **columns: Any) -> None:
    """Warn of a pandas object that has the row labels of `lifetimes` in another order.

    It is not refused, because rows that were renumbered after a shuffle do match by position.
    """
    if (labels := getattr(lifetimes, "_labels", None)) is None:
        return
    for name, column in columns.items():
        index = column.index if isinstance(column, pd.Series | pd.DataFrame) else labels
        if len(index) == len(labels) and not index.equals(labels) and index.isin(labels).all():
            message = (
                f"{name} has the row labels of the X that these lifetimes were predicted from, but "
                "in a different order, and rows are matched by position. Reindex it like X, or "
                "pass a plain array if the positions are right."
            )
            warn(message, DataQualityWarning, "row_order", argument=name)


def mode_shares(lifetimes: Lifetimes, start: Floats, stop: Floats) -> Floats:
    """Each failure mode's share of the hazard over ``(start, stop]``, of shape (n_modes, n, k)."""
    modes = lifetimes.failure_modes.values()
    hazards = np.minimum([mode.compute_hazard_between(start, stop) for mode in modes], 1e300)
    return hazards / np.maximum(hazards.sum(axis=0), 1e-300)
