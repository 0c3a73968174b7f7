"""`HazardModel`: a new lifetime distribution from its hazard and its cumulative hazard."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone

from gridsurv._numerics import finite_differences
from gridsurv._typing import Floats, Ints
from gridsurv._validation import check_number
from gridsurv.base import Covariates, Lifetimes, NormalUncertainty, TrainingData
from gridsurv.base.likelihood._design import standardise
from gridsurv.base.likelihood._estimator import MaximumLikelihoodEstimator
from gridsurv.base.likelihood._likelihood import Parameterisation
from gridsurv.base.likelihood._proportional_hazards import HazardLikelihood, JetFunction
from gridsurv.exceptions import InputError

# Over a span this short against the age, a difference of cumulative hazards is mostly rounding.
_SHORT_SPAN = 1e-4


@dataclass(frozen=True)
class Parameter:
    """One parameter of a `HazardModel`.

    Parameters
    ----------
    name : str
        Its keyword in the model's functions, and its row in the summary.
    start : float
        A first guess, of the right order of magnitude.
    positive : bool, default=True
        Whether it must be positive. It is then estimated, and given intervals, on the log scale.
    fixed : bool, default=False
        Whether it is held at `start`.

    See Also
    --------
    HazardModel : Its ``declare_parameters`` returns a list of these.
    """

    name: str
    start: float
    positive: bool = True
    fixed: bool = False


class HazardModel(MaximumLikelihoodEstimator):
    """The base of a model that is defined by its baseline hazard.

    A subclass implements `declare_parameters`, `cumulative_hazard` and `log_hazard`, and needs no
    derivatives. Static covariates multiply the hazard by ``exp(coef_ @ (x - mean))``, so their
    coefficients are log hazard ratios. As in a Cox model, the baseline is that of an asset with the
    mean covariates of the training data. The fit then does not depend on a covariate's origin, or
    on the reference level. The model takes any censoring, left truncation and weights, and has all
    that `MaximumLikelihoodEstimator` gives.

    See Also
    --------
    Parameter : Declares one parameter of the model.
    MaximumLikelihoodEstimator : The base for a model with its own likelihood or covariate effects.

    References
    ----------
    - Kalbfleisch, J. D. and Prentice, R. L. (2002), *The Statistical Analysis of Failure Time
      Data*, 2nd edition, Wiley.

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> class Rayleigh(HazardModel):
    ...     def declare_parameters(self, typical_age):
    ...         return [Parameter("scale", start=typical_age)]
    ...
    ...     def cumulative_hazard(self, ages, scale):
    ...         return (ages / scale) ** 2
    ...
    ...     def log_hazard(self, ages, scale):
    ...         return np.log(2 * ages / scale**2)
    >>> round(Rayleigh().fit(None, [1.0, 5.0, 7.0]).scale_, 4)
    5.0
    """

    @abstractmethod
    def declare_parameters(self, typical_age: float) -> list[Parameter]:
        """List the parameters, beginning with the one that sets how long assets last.

        Parameters
        ----------
        typical_age : float
            The mean age at failure in the training data. Starting values that are expressed in it
            work in any unit of time.

        Returns
        -------
        list of Parameter
            One for each keyword of `cumulative_hazard` and `log_hazard`.
        """

    @abstractmethod
    def cumulative_hazard(self, ages: Floats, *args: Any, **parameters: Any) -> Floats:
        """Compute the baseline cumulative hazard, which is minus the log of survival.

        Parameters
        ----------
        ages : ndarray of any shape
            Ages since installation.
        *args : float
            Never passed. It lets a subclass name its parameters in the signature.
        **parameters : float
            Each declared parameter, under its name.

        Returns
        -------
        ndarray of the shape of `ages`
            The cumulative hazard. It must be zero at age zero.
        """

    @abstractmethod
    def log_hazard(self, ages: Floats, *args: Any, **parameters: Any) -> Floats:
        """Compute the log of the baseline hazard.

        Parameters
        ----------
        ages : ndarray of any shape
            Ages since installation.
        *args : float
            Never passed. It lets a subclass name its parameters in the signature.
        **parameters : float
            Each declared parameter, under its name.

        Returns
        -------
        ndarray of the shape of `ages`
            The log of the slope of `cumulative_hazard`. The fit checks that the two agree.
        """

    def build_likelihood(self, data: TrainingData) -> HazardLikelihood:
        ages = data.records.time[data.records.event]
        typical_age = np.average(ages, weights=data.weights[data.records.event])
        declared = self.declare_parameters(float(typical_age))
        for p in declared:
            check_number(p.start, f"The start of {p.name!r}", above=0 if p.positive else None)
        design = standardise(data.static, data.weights)
        scaled = _ScaledParameters(clone(self), declared, design.centre, design.spread)
        start = [np.log(p.start) if p.positive else np.sign(p.start) for p in declared]
        start = np.r_[start, np.zeros(len(design.spread))]
        # A slip can hide at a round starting value, such as a shape of 1, so check beside it.
        scaled.check_consistency(start + 0.1, np.quantile(ages, [0.1, 0.5, 0.9]))
        likelihood = HazardLikelihood(scaled, data, start, design.matrix[1:], scaled)
        fixed = np.flatnonzero([p.fixed for p in declared])
        likelihood.lower[fixed] = likelihood.upper[fixed] = start[fixed]
        return likelihood


class _ScaledParameters(Parameterisation):
    """The solver sees a positive parameter's log, and any other in units of its starting value.

    The covariates are standardised by `centre` and `spread`. This is also the model's `Baseline`.
    """

    def __init__(
        self, model: HazardModel, declared: list[Parameter], centre: Floats, spread: Floats
    ) -> None:
        self.model, self.centre, self.spread = model, centre, spread
        self.names = tuple(p.name for p in declared)
        self.positive = tuple(p.name for p in declared if p.positive)
        units = [1.0 if p.positive else abs(p.start) or 1.0 for p in declared]
        self.units = np.r_[units, 1 / spread]

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        return parameters * self.units, np.diag(self.units)

    def effect(self, kind: str) -> str:
        return "log hazard ratio"

    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        features = (assets.static - self.centre) / self.spread
        return HazardLifetimes(self, parameters, features, uncertainty)

    def evaluate(self, function: str, ages: Floats, parameters: Floats) -> Floats:
        """Call one of the model's two functions with the parameters on their own scale."""
        values = zip(self.names, parameters * self.units[: len(parameters)], strict=False)
        with np.errstate(all="ignore"):
            named = {name: np.exp(v) if name in self.positive else v for name, v in values}
            return getattr(self.model, function)(ages, **named) + np.zeros(ages.shape)

    def log_gain(self, start: Floats, stop: Floats, parameters: Floats) -> Floats:
        """The log of the baseline hazard accumulated over ``(start, stop]``."""
        before, after = (self.evaluate("cumulative_hazard", a, parameters) for a in (start, stop))
        with np.errstate(divide="ignore", invalid="ignore"):
            result = np.log(after - np.where(start > 0, before, 0.0))
        short = stop - start < _SHORT_SPAN * stop
        log_hazard = self.evaluate("log_hazard", (start + stop)[short] / 2, parameters)
        result[short] = log_hazard + np.log((stop - start)[short])
        return result

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        return partial(finite_differences, partial(self.log_gain, start, stop))

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        return partial(finite_differences, partial(self.evaluate, "log_hazard", age))

    def check_consistency(self, parameters: Floats, ages: Floats) -> None:
        """Refuse a model whose hazard is not the slope of its cumulative hazard.

        Such a slip would still give estimates, and they would look plausible.
        """
        start, stop = ages * (1 - _SHORT_SPAN), ages * (1 + _SHORT_SPAN)
        slope = np.exp(self.log_gain(start, stop, parameters)) / (stop - start)
        hazard = np.exp(self.evaluate("log_hazard", ages, parameters))
        at_zero = self.evaluate("cumulative_hazard", np.zeros(1), parameters).item()
        if not np.allclose(slope, hazard, rtol=1e-3, atol=0) or abs(at_zero) > 1e-12:
            raise InputError(
                f"The two functions of {type(self.model).__name__} disagree. At the ages {ages} "
                f"the hazard is {hazard} and the cumulative hazard's slope is {slope}. They must "
                "be equal, and the cumulative hazard must be 0 at age 0, where it is "
                f"{at_zero:g}. Otherwise the estimates would be wrong. Correct cumulative_hazard "
                "or log_hazard.",
                code="inconsistent_hazard",
            )


@dataclass(frozen=True, eq=False, repr=False)
class HazardLifetimes(Lifetimes):
    """A `HazardModel`'s baseline, multiplied by each asset's hazard ratio."""

    _scaled: _ScaledParameters
    _parameters: Floats
    _features: Floats  # the standardised covariates
    uncertainty: NormalUncertainty | None = None

    def __len__(self) -> int:
        return len(self._features)

    def take(self, rows: Ints) -> Self:
        return replace(self, _features=self._features[rows])

    def with_parameters(self, parameters: Floats) -> Self:
        return replace(self, _parameters=parameters, uncertainty=None)

    @property
    def _log_ratio(self) -> Floats:
        return self._features @ self._parameters[len(self._scaled.names) :, None]

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        baseline = self._scaled.evaluate("cumulative_hazard", ages, self._parameters)
        with np.errstate(all="ignore"):
            return np.where(ages > 0, np.exp(np.log(baseline) + self._log_ratio), 0.0)

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return self._scaled.evaluate("log_hazard", ages, self._parameters) + self._log_ratio
