"""The assets in service, read from the arguments that all forecasts and plans share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import warn
from gridsurv._typing import Floats, Ints
from gridsurv._validation import (
    as_frame,
    as_numbers,
    as_series,
    check_number,
    check_same_rows,
    check_weights,
    labels_of,
    refuse_rows,
    require_columns,
)
from gridsurv.base import EXTRAPOLATION_LIMIT, Lifetimes, lifetime_path, predict_lifetimes
from gridsurv.exceptions import ExtrapolationWarning, InputError

BLOCK = 2048  # assets at a time, so that a grid of ages for each fits in memory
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
        lifetimes = self.lifetimes.take(rows)
        return Fleet(lifetimes, self.age[rows], self.count[rows], self.labels[rows], self.max_age)

    def under(self, lifetimes: Lifetimes) -> "Fleet":
        """The same assets under other parameters."""
        return replace(self, lifetimes=lifetimes)

    def hazard(self, waits: Floats) -> Floats:
        """The hazard that each asset accumulates from now until each of `waits`."""
        now = self.age[:, None]
        return self.lifetimes.compute_hazard_between(now, now + waits)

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
        far = np.isfinite(ages) & (ages > EXTRAPOLATION_LIMIT * self.max_age) & (self.count > 0)
        if far.any():
            warn(
                f"{subject} extrapolates: it reaches age {ages[far].max():.4g}, and the oldest "
                f"age in the training data is {self.max_age:.4g}. {far.sum()} of {len(far)} rows "
                f"go beyond {EXTRAPOLATION_LIMIT:g} times that, where the result rests on the "
                "model's form alone. Compare it with another model's, or look less far ahead.",
                ExtrapolationWarning,
                "extrapolation",
                age=float(ages[far].max()),
                max_age=float(self.max_age),
            )


def read_fleet(model: Any, X: Any, age: Any, sample_weight: Any = None, **others: Any) -> Fleet:
    """Check the assets. `others` are further per-asset arguments, whose rows must match too."""
    if isinstance(model, Lifetimes):
        lifetimes, max_age = model, np.inf
    else:
        lifetimes = predict_lifetimes(model, X)
        max_age = getattr(lifetime_path(model).estimator, "max_age_", np.inf)
    given = {"X": X, "age": age, "sample_weight": sample_weight, **others}
    columns = {name: v for name, v in given.items() if _is_column(v)}
    if isinstance(model, Lifetimes) and len(lifetimes) != 1:
        columns["model"] = lifetimes
    if X is not None and len(X) == 1 and any(len(v) != 1 for v in columns.values()):
        del columns["X"]  # one row of covariates broadcasts, as its Lifetimes does
    check_same_rows(**columns)
    labels = _common_labels(columns)
    if not len(labels):
        raise InputError("There are no assets. Give at least one row.")
    ages = per_asset(age, "age", labels)
    if isinstance(model, Lifetimes):
        refuse_rows(
            ages < model.survived_age * (1 - 1e-9),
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
            raise InputError(f"{name} is negative: {number:g}. Give a value of zero or more.")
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
        raise InputError(f"{name}={values!r} names a column, but X is not a DataFrame.")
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
