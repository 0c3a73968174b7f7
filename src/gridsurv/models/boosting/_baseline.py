"""The parametric baseline, and the complete numeric covariates that it needs."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from gridsurv._typing import Floats
from gridsurv.base import (
    Lifetimes,
    TrainingData,
    fit_weighted,
    indicator_name,
    predict_lifetimes,
    walk,
)
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.parametric import WeibullPH

# A term needs this many expected failures among the assets that differ from its usual value.
_FEWEST_FAILURES = 5
_RIDGE = 1.0  # the precision of a normal prior on each standardised coefficient


@dataclass(frozen=True)
class Term:
    """A number with `fill` for its missing values, or else the indicator of one `level`."""

    name: str
    column: int
    fill: float = np.nan
    level: int | None = None

    def values(self, static: Floats) -> Floats:
        column = static[:, self.column]
        if self.level is None:
            return np.where(np.isnan(column), self.fill, column)
        return (column == self.level) * 1.0


def choose_terms(
    data: TrainingData, columns: dict[int, str], categories: dict[str, list[Any]]
) -> list[Term]:
    """The baseline's covariates, from the named `columns`. Rare values are left to the trees."""
    terms, rate = [], np.average(data.records.event, weights=data.weights)
    for j, name in columns.items():
        known = ~np.isnan(data.static[:, j])
        values, weights = data.static[known, j], data.weights[known]
        if name in categories:
            counts = np.bincount(values.astype(np.intp), weights, 1)
            common = np.flatnonzero(counts * rate >= _FEWEST_FAILURES).tolist()
            levels = [k for k in common if k != counts.argmax()]  # but for the reference
            terms += [Term(indicator_name(name, categories[name][k]), j, level=k) for k in levels]
        elif known.any():
            median = float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
            if weights @ (values != median) * rate >= _FEWEST_FAILURES:
                terms.append(Term(name, j, median))
    return terms


@dataclass(frozen=True)
class Baseline:
    """A fitted `estimator`, with the `terms` that are its covariates."""

    estimator: Any
    terms: list[Term]

    @classmethod
    def fit(cls, estimator: Any, terms: list[Term], data: TrainingData) -> Self:
        """Fit a clone of `estimator`, or by default a Weibull with a slight ridge penalty."""
        if estimator is not None and not hasattr(
            walk(estimator, fitted=False).estimator, "predict_lifetimes"
        ):
            message = f"baseline must be a model such as WeibullPH(); got {estimator!r}."
            raise InputTypeError(message, argument="baseline")
        default = WeibullPH(alpha=_RIDGE / data.weights.sum() if terms else 0.0)
        self = cls(default if estimator is None else clone(estimator), terms)
        weights = None if (data.weights == 1).all() else data.weights
        fit_weighted(self.estimator, self._frame(data.static), data.records.to_target(), weights)
        sample = self.lifetimes(data.static[:1])
        if not sample.has_density or np.isfinite(sample.last_known_age).any():
            raise InputError(
                "baseline must have a hazard at every age, as WeibullPH and ParametricLifetime do; "
                f"got {estimator!r}.",
                argument="baseline",
            )
        return self

    def _frame(self, static: Floats) -> pd.DataFrame:
        columns = np.array([term.values(static) for term in self.terms]).T
        shape, names = (len(static), len(self.terms)), [term.name for term in self.terms]
        return pd.DataFrame(columns.reshape(shape), columns=names)

    def lifetimes(self, static: Floats) -> Lifetimes:
        """One distribution for each row."""
        return predict_lifetimes(self.estimator, self._frame(static)).broadcast(len(static), "X")
