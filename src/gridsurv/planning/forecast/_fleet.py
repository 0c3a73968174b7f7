"""The assets in service, read from the arguments that all forecasts and plans share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import _validation as validation
from gridsurv._frames import collected
from gridsurv._messages import warn
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.base import (
    EXTRAPOLATION_LIMIT,
    Lifetimes,
    check_row_labels,
    lifetime_path,
    lifetimes_of,
)
from gridsurv.exceptions import ExtrapolationWarning, IdentifiabilityWarning, InputError
from gridsurv.planning.forecast._deduplicate import PROBES, group_identical_assets, unique_rows
from gridsurv.planning.forecast._parameter_draws import ParameterDraws, representative_draw
from gridsurv.planning.forecast._successors import Successors, read_successors

BLOCK_SIZE = 2048  # assets at a time, so that a grid of ages for each fits in memory


@dataclass(frozen=True)
class Fleet:
    """Assets in service. Row ``i`` represents ``count[i]`` identical assets of age ``age[i]``.

    `lifetimes` are not conditioned on `age`. `labels` are the user's row labels, and `estimator`
    is the final estimator of the user's model, or None if the user gave a `Lifetimes`. `successors`
    is None if each asset is replaced by one of its own kind.
    """

    lifetimes: Lifetimes
    age: Floats
    count: Floats
    labels: pd.Index
    estimator: Any
    successors: Successors | None = None

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, rows: Ints) -> "Fleet":
        columns = self.lifetimes.take(rows), self.age[rows], self.count[rows], self.labels[rows]
        return Fleet(*columns, self.estimator, self.successors and self.successors[rows])

    @property
    def is_posterior_predictive(self) -> bool:
        """Whether the assets or their successors have a Bayesian model."""
        new = self.lifetimes if self.successors is None else self.successors.lifetimes
        return self.lifetimes.is_posterior_predictive or new.is_posterior_predictive

    def draws(self, draws: ParameterDraws) -> Iterator["Fleet"]:
        """The fleet under each parameter draw."""
        new = repeat(None) if self.successors is None else self.successors.draws(draws)
        for own, successors in zip(draws.of(self.lifetimes), new, strict=False):
            yield replace(self, lifetimes=own, successors=successors)

    def cost_draws(self, draws: ParameterDraws) -> Iterator["Fleet"]:
        """What costs are averaged over: posterior draws, and point estimates as they are."""
        if not self.is_posterior_predictive:
            yield self
            return
        for draw in self.draws(draws):
            if not self.lifetimes.is_posterior_predictive:
                draw = replace(draw, lifetimes=self.lifetimes)
            elif self.successors and not self.successors.lifetimes.is_posterior_predictive:
                draw = replace(draw, successors=self.successors)
            yield draw

    def representative(self, horizon: float) -> "Fleet":
        """The fleet at the point estimate, or under a posterior draw of median risk."""
        age, new = self.age.mean() + horizon, self.successors
        new = new and replace(new, lifetimes=representative_draw(new.lifetimes, age))
        return replace(self, lifetimes=representative_draw(self.lifetimes, age), successors=new)

    def long_run(self) -> "Fleet":
        """The fleet without the effects of past calendar periods."""
        new = self.successors
        new = new and replace(new, lifetimes=new.lifetimes.long_run())
        return replace(self, lifetimes=self.lifetimes.long_run(), successors=new)

    @property
    def max_age(self) -> float:
        """The oldest age in the training data, or infinity if that is not known."""
        return float(getattr(self.estimator, "max_age_", np.inf))

    def read_values(self, values: Any, name: str) -> Floats:
        """Check a further per-asset argument, such as a cost."""
        return _read_per_asset(values, name, self.labels)

    def read_lengths(self, values: Any) -> Floats:
        """Check the assets' lengths, which are 1 if none are given."""
        lengths = self.read_values(1.0 if values is None else values, "length")
        refuse_rows(lengths == 0, "length is zero", "Give lengths above zero.", self.labels)
        return lengths

    def hazard(self, waits: Floats | float) -> Floats:
        """The cumulative hazard from now until each of `waits`, of shape (n_assets, n_waits)."""
        now = self.age[:, None]
        return self.lifetimes.compute_hazard_between(now, now + waits)

    def site_groups(self, horizon: float, wait: float = 0.0) -> Ints:
        """A group number per row, equal where new assets installed after `wait` are identical."""
        return group_identical_assets(self.new_assets(wait), horizon * PROBES)

    def new_assets(self, wait: float = 0.0) -> Lifetimes:
        """The lifetimes of a successor that is installed on each site after `wait`."""
        if self.successors is None:
            return self.lifetimes.compute_renewed(self.age + wait)
        return self.successors.lifetimes.compute_renewed(np.full(len(self), wait))

    def new_by_site(self, sites: Ints, wait: float = 0.0) -> Lifetimes:
        """The lifetimes of a new asset installed after `wait`, for each group in `sites`."""
        return self[unique_rows(sites)[0]].new_assets(wait)

    def refuse_unknown(self, unknown: Bools, problem: str, alternative: str) -> None:
        """Raise if the model does not cover the ages that are needed in the `unknown` rows."""
        remedy = f"{unknown_age_remedy(self.lifetimes, unknown)}{alternative}."
        refuse_rows(unknown, problem, remedy, self.labels, "unknown_ages")

    def check_horizon(self, horizon: float) -> None:
        """Raise if the model does not cover the horizon, and warn if it extrapolates far."""
        unknown = np.isnan(self.hazard(horizon)[:, 0]) & (self.count > 0)
        problem = f"The probability of failing within {horizon:g} is unknown"
        self.refuse_unknown(unknown, problem, ", or look less far ahead")
        self.warn_of_extrapolation(self.age + horizon, "The forecast")

    def warn_of_extrapolation(self, ages: Floats, subject: str) -> None:
        """Warn if finite `ages` lie far beyond the training data."""
        far = np.isfinite(ages) & (ages > EXTRAPOLATION_LIMIT * self.max_age) & (self.count > 0)
        if far.any():
            warn(
                f"{subject} extrapolates: it reaches age {ages[far].max():.4g}, and the oldest "
                f"age in the training data is {self.max_age:.4g}, apart from any lone outlier. "
                f"{far.sum()} of {len(far)} rows go beyond {EXTRAPOLATION_LIMIT:g} times that, "
                "where the result rests on the model's form alone. Compare it with another "
                "model's, or look less far ahead.",
                ExtrapolationWarning,
                "extrapolation",
                age=float(ages[far].max()),
                max_age=self.max_age,
            )

    def warn_of_missing_uncertainty(self) -> None:
        """Warn if estimated parameters would be treated as known in an interval or a stock."""
        if (new := self.successors) is not None and new.estimator is not None:
            own = replace(self, lifetimes=new.lifetimes, estimator=new.estimator, successors=None)
            own.warn_of_missing_uncertainty()
        known = self.estimator is None or getattr(self.estimator, "has_known_parameters", False)
        if not (known or self.lifetimes.has_parameter_uncertainty):
            remedy = "Build the model on gridsurv.base.HazardModel or MaximumLikelihoodEstimator"
            if hasattr(self.estimator, "n_refits"):
                remedy = "Fit it with n_refits=20"
            warn(
                f"{type(self.estimator).__name__} supplies no parameter uncertainty, so intervals "
                "and stocks of spares reflect chance alone, and the intervals are too narrow. "
                f"{remedy}. If its parameters really are known, pass its Lifetimes, from "
                "predict_lifetimes.",
                IdentifiabilityWarning,
                "no_parameter_uncertainty",
                estimator=type(self.estimator).__name__,
            )


def unknown_age_remedy(lifetimes: Lifetimes, rows: Bools | slice = slice(None)) -> str:
    """The cause and the remedy, without a full stop, for `rows` whose curves are NaN."""
    last = lifetimes.last_known_age[rows].max(initial=0.0)
    limit = f", which go no further than {last:.4g}" if np.isfinite(last) else ""
    return (
        f"The model covers only the ages in its data{limit}. Fit a parametric model, such as "
        "WeibullAFT or ParametricLifetime"
    )


def read_fleet(
    model: Any,
    X: Any,
    age: Any,
    sample_weight: Any = None,
    *,
    past: Any = None,
    replaced: bool = False,
    successor: Any = None,
    **others: Any,
) -> Fleet:
    """Check the assets, and their `successor` if they may be `replaced`.

    `others` are further per-asset arguments, whose rows must match too.
    """
    covariates = _covariates(model, X := collected(X), others)
    lifetimes = lifetimes_of(model, covariates)
    estimator = None if isinstance(model, Lifetimes) else lifetime_path(model).estimator
    given = {"X": X, "age": age, "sample_weight": sample_weight, "past": past, **others}
    columns = {name: v for name, v in given.items() if _is_column(v)}
    if estimator is None and len(lifetimes) != 1:
        columns["model"] = lifetimes
    if X is not None and len(X) == 1 and any(len(v) != 1 for v in columns.values()):
        del columns["X"]  # one row of covariates broadcasts, as its Lifetimes does
    validation.check_same_rows(**columns)
    if estimator is None:
        check_row_labels(lifetimes, **columns)
    labels = _common_labels(columns)
    if not len(labels):
        raise InputError("There are no assets. Give at least one row.")
    ages = _read_per_asset(age, "age", labels)
    if past is not None:
        lifetimes = lifetimes.given_past(past)
    if lifetimes.has_repeated_failures:
        problem = "age is before the end of the record that the asset is conditioned on"
        remedy = "That record would hold some of the failures to come. Give age=past['time']."
        refuse_rows(ages < lifetimes.survived_age * (1 - 1e-9), problem, remedy, labels)
    elif estimator is None:
        problem = "model is conditioned on survival to a later age than the one to start from"
        remedy = (
            "Up to that age it could not fail, so the forecast would be too low. Pass the "
            "lifetimes without given()."
        )
        refuse_rows(ages < lifetimes.survived_age * (1 - 1e-9), problem, remedy, labels)
    count = validation.check_weights(sample_weight, len(labels))
    # Conditioning on age zero broadcasts the batch. It also makes a curve that begins later, under
    # left truncation, unknown from age zero. Repaired assets wait for their next failure from now.
    origin = ages if lifetimes.has_repeated_failures else np.zeros(len(labels))
    lifetimes = lifetimes.given(origin)
    successor = _covariates(model, successor, others)  # a frame may have the same further columns
    new = (
        read_successors(successor, model, covariates, lifetimes, ages, labels) if replaced else None
    )
    return Fleet(lifetimes, ages, count, labels, estimator, new)


def _covariates(model: Any, X: Any, others: dict[str, Any]) -> Any:
    """`X` without those of its columns that are among `others`, and that the model never saw."""
    known = getattr(
        model, "feature_names_in_", () if getattr(model, "n_features_in_", 1) == 0 else None
    )
    if known is None or (frame := validation.as_frame(X)) is None:
        return X
    names = {getattr(column, "name", None) for column in others.values()}
    unseen = names.intersection(frame.columns).difference(known)
    return frame.drop(columns=list(unseen)) if unseen else X


def _is_column(value: Any) -> bool:
    sized = hasattr(value, "__len__") and not isinstance(value, str)
    return sized and getattr(value, "ndim", 1) != 0


def _common_labels(columns: dict[str, Any]) -> pd.Index:
    """The index that all pandas inputs must share, or else the positions of the rows."""
    indexed = {n: c.index for n, c in columns.items() if isinstance(c, pd.Series | pd.DataFrame)}
    if not indexed:
        return pd.RangeIndex(len(next(iter(columns.values()), [0])))
    validation.check_same_index(indexed)
    return next(iter(indexed.values()))


def _read_per_asset(values: Any, name: str, labels: pd.Index) -> Floats:
    """One finite, non-negative value per asset, from a scalar or a column."""
    if not _is_column(values):
        value = values.item() if isinstance(values, np.ndarray) else values
        if (number := validation.check_number(value, name)) < 0:
            raise InputError(f"{name} is negative: {number:g}. Give a value of zero or more.")
        return np.full(len(labels), number)
    numbers = validation.as_numbers(values, name)
    refuse_rows(~np.isfinite(numbers), f"{name} is missing or infinite", "Fill it in.", labels)
    refuse_rows(numbers < 0, f"{name} is negative", "Give values of zero or more.", labels)
    return numbers


def read_column(values: Any, X: Any, name: str) -> Any:
    """`values`, or the column of `X` that they name."""
    if not isinstance(values, str):
        return values
    if (frame := validation.as_frame(X)) is None:
        raise InputError(
            f"{name}={values!r} names a column, but X is not a DataFrame. Give X as a DataFrame, "
            "or give the values themselves."
        )
    validation.require_columns(frame, [values], "X")
    return frame[values] if validation.labels_of(X) is not None else pd.Index(frame[values])
