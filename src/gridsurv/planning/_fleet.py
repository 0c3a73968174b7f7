"""Reading the arguments that all forecasts and plans share."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._checks import (
    as_frame,
    as_generator,
    as_numbers,
    as_series,
    check_number,
    check_same_rows,
    check_weights,
    labels_of,
    refuse_rows,
    require_columns,
    warn,
)
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv.distributions._lifetimes import Lifetimes, _Survivors
from gridsurv.distributions._predictive import _Predictive
from gridsurv.estimators._pipelines import predict_lifetimes, unwrap
from gridsurv.exceptions import ExtrapolationWarning

FAR = 1.5  # times the oldest age in the training data
_MOST_PERIODS = 5000
_BLOCK = 2048
UNKNOWN_REMEDY = (
    "A Kaplan-Meier curve covers only the ages in its data. Fit a parametric model, such as "
    "WeibullAFT or ParametricLifetime"
)


@dataclass(frozen=True)
class Fleet:
    """Assets in service: row ``i`` stands for ``count[i]`` identical ones."""

    lifetimes: Lifetimes
    age: Floats
    count: Floats
    labels: pd.Index
    max_age: float  # in the training data; infinite where that is not known

    def __len__(self) -> int:
        return len(self.age)

    def __getitem__(self, rows: Ints) -> "Fleet":
        lifetimes = self.lifetimes._take(rows)
        return Fleet(lifetimes, self.age[rows], self.count[rows], self.labels[rows], self.max_age)

    def under(self, lifetimes: Lifetimes) -> "Fleet":
        """The same assets under other parameters."""
        return replace(self, lifetimes=lifetimes)

    def hazard(self, waits: Floats) -> Floats:
        """The hazard that each asset accumulates from now until each of `waits`."""
        now = self.age[:, None]
        return self.lifetimes._hazard_between(now, now + waits)

    def check_reach(self, horizon: float) -> None:
        """Raise where the model says nothing of the horizon, and warn where it extrapolates far."""
        unknown = np.isnan(self.hazard(np.array([horizon]))[:, 0]) & (self.count > 0)
        refuse_rows(
            unknown,
            f"The chance of failing within {horizon:g} is unknown",
            f"{UNKNOWN_REMEDY}, or look less far ahead.",
            self.labels,
        )
        self.warn_of_extrapolation(self.age + horizon, "The forecast")

    def warn_of_extrapolation(self, ages: Floats, subject: str) -> None:
        """Warn if finite `ages` lie far beyond the training data."""
        far = np.isfinite(ages) & (ages > FAR * self.max_age) & (self.count > 0)
        if far.any():
            warn(
                f"{subject} extrapolates: it reaches age {ages[far].max():.4g}, and the oldest "
                f"age in the training data is {self.max_age:.4g}. {far.sum()} of {len(far)} rows "
                f"go beyond {FAR:g} times that, where the result rests on the model's form alone. "
                "Compare it with another model's, or look less far ahead.",
                ExtrapolationWarning,
            )


def read_fleet(model: Any, X: Any, age: Any, sample_weight: Any = None, **others: Any) -> Fleet:
    """Check the assets. `others` are further per-asset arguments, whose rows must match too."""
    if isinstance(model, Lifetimes):
        lifetimes, max_age = model, np.inf
    else:
        lifetimes = predict_lifetimes(model, X)
        max_age = getattr(unwrap(model)[0], "max_age_", np.inf)
    given = {"X": X, "age": age, "sample_weight": sample_weight, **others}
    columns = {name: v for name, v in given.items() if _is_column(v)}
    if isinstance(model, Lifetimes) and len(lifetimes) != 1:
        columns["model"] = lifetimes
    if X is not None and len(X) == 1 and any(len(v) != 1 for v in columns.values()):
        del columns["X"]  # one row of covariates broadcasts, as its Lifetimes does
    check_same_rows(**columns)
    labels = _common_labels(columns)
    if not len(labels):
        raise ValueError("There are no assets. Give at least one row.")
    ages = per_asset(age, "age", labels)
    if isinstance(model, _Survivors):
        refuse_rows(
            ages < model._age * (1 - 1e-9),
            "model is given survival to a later age than the one to start from",
            "Up to that age it could not fail. Pass the lifetimes without given().",
            labels,
        )
    count = check_weights(sample_weight, len(labels))
    # Said outright, an age of zero is unknown to a Kaplan-Meier curve that begins later.
    return Fleet(lifetimes.given(np.zeros(len(labels))), ages, count, labels, max_age)


def _is_column(value: Any) -> bool:
    sized = hasattr(value, "__len__") and not isinstance(value, str)
    return sized and getattr(value, "ndim", 1) != 0


def _common_labels(columns: dict[str, Any]) -> pd.Index:
    indexed = {n: c.index for n, c in columns.items() if isinstance(c, pd.Series | pd.DataFrame)}
    if not indexed:
        return pd.RangeIndex(len(next(iter(columns.values()), [0])))
    first, labels = next(iter(indexed.items()))
    for name, index in indexed.items():
        if not index.equals(labels):
            refuse_rows(
                index.to_numpy(object) != labels.to_numpy(object),
                f"The index of {name} does not match that of {first}",
                "Rows are matched by position: give both one index, or pass plain arrays.",
                index,
            )
    return labels


def per_asset(values: Any, name: str, labels: pd.Index) -> Floats:
    """A scalar or one value per asset, finite and not negative."""
    if not _is_column(values):
        value = values.item() if isinstance(values, np.ndarray) else values
        if (number := check_number(value, name)) < 0:
            raise ValueError(f"{name} is negative: {number:g}. Give a value of zero or more.")
        return np.full(len(labels), number)
    numbers = as_numbers(values, name)
    refuse_rows(~np.isfinite(numbers), f"{name} is missing or infinite", "Fill it in.", labels)
    refuse_rows(numbers < 0, f"{name} is negative", "Give values of zero or more.", labels)
    return numbers


def read_column(values: Any, X: Any, name: str) -> Any:
    """`values`, or the column of `X` that they name."""
    if not isinstance(values, str):
        return values
    if (frame := as_frame(X)) is None:
        raise ValueError(f"{name}={values!r} names a column, but X is not a DataFrame.")
    require_columns(frame, [values], "X")
    return frame[values] if labels_of(X) is not None else pd.Index(frame[values])


def split_fleet(fleet: Fleet, by: Any) -> tuple[str | None, dict[Any, Fleet]]:
    """The name of the grouping, and each group's assets. Rows with a count of zero are left out."""
    counted = np.flatnonzero(fleet.count > 0)
    if by is None:
        return None, {None: fleet[counted]}
    groups = as_series(by, "by")
    refuse_rows(groups.isna().to_numpy(), "by is missing", "Give those a group.", fleet.labels)
    members = groups.iloc[counted].reset_index(drop=True)
    members = members.groupby(members, observed=True).indices
    name = "group" if groups.name is None else groups.name
    return name, {key: fleet[counted[rows]] for key, rows in members.items()}


def period_ends(horizon: Any, period: Any) -> Floats:
    """When each period ends. The last is cut at the horizon."""
    horizon = check_number(horizon, "horizon", above=0)
    period = check_number(period, "period", above=0)
    n_periods = np.ceil(horizon / period * (1 - 1e-9))
    if n_periods > _MOST_PERIODS:
        raise ValueError(
            f"horizon={horizon:g} and period={period:g} make {n_periods:.0f} periods, and the most "
            f"is {_MOST_PERIODS}. Both are in the unit of the ages: give a longer period."
        )
    return np.append(period * np.arange(1, n_periods), horizon)


def period_index(n_periods: int) -> pd.Index:
    """Periods count from one."""
    return pd.RangeIndex(1, n_periods + 1, name="period")


def is_predictive(lifetimes: Lifetimes) -> bool:
    """Whether the curves are already an average over a posterior, and not those of one estimate."""
    return isinstance(unconditioned(lifetimes), _Predictive)


def unconditioned(lifetimes: Lifetimes) -> Lifetimes:
    """The batch on which ``given`` was called."""
    while isinstance(lifetimes, _Survivors):
        lifetimes = lifetimes._base
    return lifetimes


def typical(lifetimes: Lifetimes, age: float) -> Lifetimes:
    """One set of parameters: the estimate, or a posterior draw of middling risk by `age`."""
    if not is_predictive(lifetimes):
        return lifetimes
    draws = list(lifetimes.draws(15, 0))
    risks = [spread(draw, 16).cdf([age]).sum() for draw in draws]
    return draws[np.argsort(risks)[len(draws) // 2]]


def spread(lifetimes: Lifetimes, size: int) -> Lifetimes:
    """A few assets from all over a batch, with the first and the last."""
    return lifetimes._take(np.unique(np.linspace(0, len(lifetimes) - 1, size).astype(np.intp)))


def draw_seed(random_state: RandomState) -> int:
    """A seed with which the same parameter draws can be made again."""
    return int(as_generator(random_state).integers(2**63))


def versions(lifetimes: Lifetimes, n_draws: int, seed: int) -> Iterator[Lifetimes]:
    """What costs are averaged over: the estimate, or draws from a posterior.

    One seed gives the same parameters to every slice of a batch.
    """
    return lifetimes.draws(n_draws, seed) if is_predictive(lifetimes) else iter([lifetimes])


def distinct(*columns: np.ndarray) -> tuple[Ints, Ints]:
    """The first row with each combination of values, in their order, and each row's number."""
    order = np.lexsort(columns[::-1])
    fresh = np.zeros(len(order), bool)
    fresh[:1] = True
    for column in columns:
        ordered = column[order]
        fresh[1:] |= ordered[1:] != ordered[:-1]
    which = np.empty(len(order), np.intp)
    which[order] = np.cumsum(fresh) - 1
    return order[fresh], which


def find_kinds(lifetimes: Lifetimes, ages: Floats) -> Ints:
    """A number per asset, equal for those with one distribution, and rising with the risk.

    Fleets have few kinds as a rule, and work on new assets is done once per kind. Distributions
    count as one if their hazards agree at `ages`, at the estimate and at one other draw.
    """
    pair = typical(lifetimes, ages[-1]), *lifetimes.draws(1, 1)
    with np.errstate(divide="ignore"):
        marks = np.log([version.cumulative_hazard(ages) for version in pair])
    marks = np.nan_to_num(marks, nan=1e9, posinf=1e8, neginf=-1e8).round(8)
    # Irrational weights fold the other marks into one, which is quicker to sort.
    weights = np.sqrt(np.arange(2 * len(ages)) + np.pi).reshape(2, 1, -1)
    return distinct(marks[0, :, -1], (marks * weights).sum(axis=(0, 2)))[1]


def blocks(order: Ints, size: int = _BLOCK) -> list[Ints]:
    """`order` in pieces small enough that a grid of ages for each fits in memory."""
    return np.array_split(order, -(-len(order) // size))
