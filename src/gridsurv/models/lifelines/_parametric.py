"""Lifetimes from a lifelines model with a full likelihood.

lifelines' ``predict_`` methods tabulate all assets at common ages, hold one set of parameters, and
return stratified models' rows in another order. So these lifetimes call the two methods by which
every lifelines model is defined, and which its manual documents for writing one:
``_cumulative_hazard`` and ``_log_hazard``. They take any parameters, and one age for each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gridsurv._numerics import slices
from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes, NormalUncertainty
from gridsurv.models.lifelines._fitters import covariance_of, is_regression

_BLOCK = 2**16  # ages at a time
_YOUNGEST, _OLDEST = 1e-60, 1e60  # lifelines' formulas are undefined at zero and at infinity
_NONE_LEFT = 20.0  # a cumulative hazard


@dataclass(frozen=True)
class _Design:
    """The rows of one stratum, in the form in which lifelines' formulas read their covariates."""

    matrix: Floats
    columns: dict[str, Ints]
    stratum: Any

    def __getitem__(self, parameter: str) -> Floats:
        return self.matrix[:, self.columns[parameter]]

    @property
    def size(self) -> int:
        return len(self.matrix)

    def groupby(self, strata: Any) -> Iterator[tuple[Any, Self]]:
        yield self.stratum, self


@dataclass(frozen=True)
class ParametricModel:
    """A fitted lifelines model, as a function of parameters that have no bounds.

    A bounded parameter, such as a Weibull scale, is held as a log or a logit. Its normal draws and
    its Wald interval then respect the bounds.

    Attributes
    ----------
    fitter : lifelines fitter
    columns : dict or None
        For a regression, the positions of each parameter's coefficients.
    lower, upper : ndarray of shape (n_parameters,)
    typical_life : float
    """

    fitter: Any
    columns: dict[str, Ints] | None
    lower: Floats
    upper: Floats
    typical_life: float

    @classmethod
    def of(cls, fitter: Any, design: Floats, typical_life: float) -> tuple[Self, Floats, Floats]:
        """The model, with its unbounded estimates and their covariance, from its training rows."""
        if is_regression(fitter):
            values, names = fitter.params_.to_numpy(float), fitter.params_.index.get_level_values(0)
            columns = {name: np.flatnonzero(names == name) for name in names.unique()}
            endless = np.full(len(values), np.inf)
            model = cls(fitter, columns, -endless, endless, typical_life)
            return model, values, covariance_of(fitter, design)
        lower, upper = np.array(fitter._bounds, float).T
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.nan_to_num(upper, nan=np.inf)
        model = cls(fitter, None, lower, upper, typical_life)
        values, slopes = model._unbounded(fitter.summary["coef"].to_numpy(float))
        return model, values, np.asarray(fitter.variance_matrix_, float) * np.outer(slopes, slopes)

    def _unbounded(self, values: Floats) -> tuple[Floats, Floats]:
        """The inverse of `natural`, and its derivative."""
        above, below = values - self.lower, self.upper - values
        with np.errstate(all="ignore"):
            free = self._by_bounds(
                logit(above / (above + below)), np.log(above), -np.log(below), values
            )
            return free, self._by_bounds(1 / above + 1 / below, 1 / above, 1 / below, 1.0)

    def natural(self, free: Floats) -> Floats:
        """The parameters as lifelines states them."""
        low, high = self.lower, self.upper
        with np.errstate(all="ignore"):
            both = low + (high - low) * expit(free)
            return self._by_bounds(both, low + np.exp(free), high - np.exp(-free), free)

    def _by_bounds(self, both: Any, lower_only: Any, upper_only: Any, neither: Any) -> Floats:
        low, high = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.select([low & high, low, high], [both, lower_only, upper_only], neither)

    def strata(self) -> pd.Index:
        """The strata of a stratified Cox model, which are otherwise empty."""
        return pd.Index(getattr(self.fitter, "strata_values", None) or [])

    def evaluate(
        self, formula: str, free: Floats, ages: Floats, design: Floats, stratum: int
    ) -> Floats:
        """One of the fitter's formulas, at one age for each row of `design`."""
        function, values = getattr(self.fitter, formula), self.natural(free)
        if self.columns is None:
            return function(values, ages)
        label = (getattr(self.fitter, "strata_values", None) or [None])[stratum]
        parameters = {name: values[positions] for name, positions in self.columns.items()}
        return function(parameters, ages, _Design(design, self.columns, label))


@dataclass(frozen=True, eq=False, repr=False)
class LifelinesLifetimes(Lifetimes):
    """The assets with the rows `_design` and the stratum numbers `_strata`, under `model`."""

    model: ParametricModel
    _parameters: Floats
    _design: Floats
    _strata: Ints
    uncertainty: NormalUncertainty | None = None

    def __len__(self) -> int:
        return len(self._strata)

    def take(self, rows: Ints) -> Self:
        return replace(self, _design=self._design[rows], _strata=self._strata[rows])

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    def _evaluate(self, formula: str, ages: Floats) -> Floats:
        ages = np.clip(ages, _YOUNGEST, _OLDEST)
        values, width = np.empty(ages.shape), max(ages.shape[1], 1)
        for stratum in np.unique(self._strata) if ages.size else ():
            members = np.flatnonzero(self._strata == stratum)
            for block in slices(len(members), _BLOCK // width + 1):
                rows = members[block]
                design = np.repeat(self._design[rows], width, axis=0)
                with np.errstate(all="ignore"):
                    found = self.model.evaluate(
                        formula, self._parameters, ages[rows].ravel(), design, stratum
                    )
                values[rows] = np.broadcast_to(np.ravel(found), len(design)).reshape(-1, width)
        return values

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        hazard = self._evaluate("_cumulative_hazard", ages)
        # Far out, a spline multiplies an overflow by an underflow.
        hazard[np.isnan(hazard) & (ages > 1e3 * self.model.typical_life)] = np.inf
        # lifelines floors some survival functions, and a tail that never ends has no mean.
        if len(rows := np.flatnonzero((hazard > _NONE_LEFT).any(axis=1))):
            most = self.take(rows)._evaluate("_cumulative_hazard", np.full((len(rows), 1), np.inf))
            part = hazard[rows]
            hazard[rows] = np.where((part > _NONE_LEFT) & (part == most), np.inf, part)
        return np.where(ages > 0, hazard, 0.0)

    def compute_remaining_life(self, age: Floats) -> Floats:
        mean = super().compute_remaining_life(age)
        return np.where(mean > np.sqrt(_OLDEST), np.inf, mean)  # as where some never fail

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return self._evaluate("_log_hazard", ages)

    def compute_typical_life(self) -> Floats:
        return np.full(len(self), self.model.typical_life)
