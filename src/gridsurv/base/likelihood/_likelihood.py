"""What a maximum-likelihood model supplies: its parameters and its log-likelihood."""

import copy
from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from gridsurv._numerics import Constraint, Optimum, finite_differences, implicit, maximise
from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Covariates, Finding, Lifetimes, NormalUncertainty, TrainingData
from gridsurv.base.likelihood._design import Design, standardise


class Parameterisation(ABC):
    """What the solver's parameter vector means.

    The solver works best on parameters of about unit size in which the log-likelihood is nearly
    quadratic, and those are seldom the ones that users want to read. This class maps them to the
    rows of ``summary`` and to lifetimes. A fitted model keeps it, so it holds no training data.

    A subclass sets `names` and implements `lifetimes`. By default, the solver's parameters are the
    rows of the summary: those in `names`, with the `positive` ones as logs, and then one
    coefficient per covariate.

    Attributes
    ----------
    names : tuple of str
        The distribution's own parameters. The one that sets how long assets last comes first.
    positive : tuple of str
        Those of `names` that are positive. Their intervals are made on the log scale.

    See Also
    --------
    Likelihood : The log-likelihood as a function of these parameters.
    MaximumLikelihoodEstimator : The estimator that uses both.

    References
    ----------
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    names: tuple[str, ...]
    positive: tuple[str, ...] = ()

    @abstractmethod
    def lifetimes(
        self, parameters: Floats, assets: Covariates, uncertainty: NormalUncertainty | None = None
    ) -> Lifetimes:
        """Make the lifetime distributions of some assets.

        Parameters
        ----------
        parameters : ndarray of shape (n_parameters,)
            The solver's parameters.
        assets : Covariates
            The covariates of the assets.
        uncertainty : NormalUncertainty, optional
            That of the solver's parameters, which the result keeps as its own.

        Returns
        -------
        Lifetimes
            One distribution per asset.
        """

    def estimates(self, parameters: Floats, kind: str) -> tuple[Floats, Floats]:
        """The rows of ``summary(kind=kind)`` with the `positive` as logs, and their Jacobian.

        Parameters
        ----------
        parameters : ndarray of shape (n_parameters,)
            The solver's parameters.
        kind : {"acceleration", "coef"}
            What the covariates' rows show, as in ``summary``.

        Returns
        -------
        values : ndarray of shape (n_parameters,)
            One value for each row of the summary.
        jacobian : ndarray of shape (n_parameters, n_parameters)
            The derivative of each value (rows) by each of the solver's parameters (columns).
        """
        return parameters.copy(), np.eye(len(parameters))

    def positions(self, n_parameters: int) -> Ints:
        """For each row of the summary, the solver's parameter that chiefly determines it.

        Parameters
        ----------
        n_parameters : int
            The length of the solver's parameter vector.

        Returns
        -------
        ndarray of int, of shape (n_parameters,)
            A position in that vector for each row.
        """
        return np.arange(n_parameters)

    def effect(self, kind: str) -> str:
        """What the covariates' rows of ``summary(kind=kind)`` are, in words.

        Parameters
        ----------
        kind : {"acceleration", "coef"}
            What the covariates' rows show, as in ``summary``.

        Returns
        -------
        str
            A phrase such as ``"log hazard ratio"``, for the summary's caption and the axis of a
            plot.
        """
        return "coefficient"


class Likelihood:
    """The log-likelihood of one data set, as a function of the solver's parameters.

    As it stands, this class sums ``Lifetimes.log_likelihood``, which allows for every kind of
    censoring and for left truncation, and differentiates the sum numerically. A subclass can
    override `value` with its own log-likelihood, or `derivatives` with analytic derivatives.

    Parameters
    ----------
    parameterisation : Parameterisation
        What the solver's parameters mean.
    data : TrainingData
        The assets that enter the fit.
    start : ndarray of shape (n_parameters,)
        Where the search begins.

    Attributes
    ----------
    lower, upper : ndarray of shape (n_parameters,)
        Bounds on the parameters, infinite at first. Equal bounds fix a parameter. The fit fixes
        the coefficients of constant and collinear covariates at zero.

    See Also
    --------
    Parameterisation : Maps the solver's parameters to lifetimes and to the summary.
    MaximumLikelihoodEstimator : Its ``build_likelihood`` returns one of these.

    References
    ----------
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    # The built-in models have exact derivatives, and parameters that suit the normal
    # approximation. For other models the fit relies on neither.
    _user_defined: ClassVar[bool] = True

    def __init__(
        self, parameterisation: Parameterisation, data: TrainingData, start: Floats
    ) -> None:
        self.parameterisation, self.data, self.start = parameterisation, data, start
        self.lower, self.upper = np.full(len(start), -np.inf), np.full(len(start), np.inf)
        fixed = parameterisation.positions(len(start))[len(parameterisation.names) :][
            self._excluded
        ]
        self.lower[fixed] = self.upper[fixed] = 0.0

    def value(self, parameters: Floats) -> float:
        """Compute the log-likelihood.

        Parameters
        ----------
        parameters : ndarray of shape (n_parameters,)
            The solver's parameters.

        Returns
        -------
        float
            The weighted sum over the assets.
        """
        lifetimes = self.parameterisation.lifetimes(parameters, self.data.covariates)
        return float(self.data.weights @ lifetimes.compute_log_likelihood(self.data.records))

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, less any penalty, with its gradient and Hessian.

        Parameters
        ----------
        parameters : ndarray of shape (n_parameters,)
            The solver's parameters.

        Returns
        -------
        value : float
            The objective that the solver maximises.
        gradient : ndarray of shape (n_parameters,)
            Its first derivatives.
        hessian : ndarray of shape (n_parameters, n_parameters)
            Its second derivatives.
        """
        jet = finite_differences(self.value, parameters, self._units)
        return float(jet.value), jet.gradient, jet.hessian

    def reweighted(self, weights: Floats) -> Self:
        """The likelihood of the same assets under other weights, for the bootstrap.

        Parameters
        ----------
        weights : ndarray of shape (n_assets,)
            The new weight of each row of the training data.

        Returns
        -------
        Likelihood
            A copy with those weights. This one is not changed.
        """
        other = copy.copy(self)
        other.data = replace(self.data, weights=weights)
        return other

    def solve(self, start: Floats | None = None, tol: float = 1e-10) -> Optimum:
        """Maximise by Newton's method, until a step promises to gain less than `tol`.

        Parameters
        ----------
        start : ndarray of shape (n_parameters,), optional
            Where the search begins. By default, at the likelihood's own starting values.
        tol : float, default=1e-10
            The tolerance, as a gain in log-likelihood.

        Returns
        -------
        object
            The optimum. Its attributes include the ``parameters``, the objective's ``value`` and
            ``hessian`` there, and whether the search ``converged``.
        """
        start = self.start if start is None else start
        # Weights that are fractions of an asset must not loosen the tolerance.
        tol *= min(1.0, self.n_failures)
        optimum = maximise(self.derivatives, start, lower=self.lower, upper=self.upper, tol=tol)
        return self._with_asymptote(optimum) if self._user_defined else optimum

    @property
    def n_failures(self) -> float:
        """The weighted number of failures."""
        return float(self.data.weights @ self.data.records.counts)

    def _with_asymptote(self, optimum: Optimum) -> Optimum:
        """`optimum`, marked as diverging if the likelihood is flat far along its next step.

        On an asymptote, the error of a numerical Hessian exceeds the curvature that is left. The
        steps are then too short to show the divergence, but they still point along it.
        """
        units = np.where(self._units > 0, self._units, np.inf)
        if optimum.diverging.any() or not (length := np.abs(optimum.step / units).max()):
            return optimum
        step = 10 * optimum.step / length
        if ((far := optimum.parameters + step) < self.lower).any() or (far > self.upper).any():
            return optimum
        with np.errstate(all="ignore"):
            change = abs(self.value(far) - self.value(optimum.parameters))
        flat = change < 0.01 * min(1.0, self.n_failures)
        return replace(optimum, converged=True, step=step) if flat else optimum

    # The remaining methods are those that gridsurv's own models replace by closed forms.

    @cached_property
    def _design(self) -> Design:
        data = self.data
        span = np.zeros(len(data.weights)), data.records.time
        return standardise(data.static, data.weights, data.history, span)

    @property
    def _excluded(self) -> Bools:
        """The covariates that are left out of the fit."""
        return self._design.redundant

    @property
    def _units(self) -> Floats:
        """A substantial change in each free parameter, for numerical derivatives.

        Unless a parameterisation says otherwise, a coefficient multiplies its raw covariate.
        """
        own, units = self.parameterisation, (self.lower < self.upper).astype(float)
        if type(own).estimates is Parameterisation.estimates:
            units[len(own.names) :] /= np.hypot(self._design.centre, self._design.spread)
        return units

    def _penalty(self, parameters: Floats) -> tuple[float, Floats, Floats] | None:
        """The penalty with its gradient and Hessian, or None if the fit is not penalised."""
        return None

    def _bound_finding(self, name: str, value: float, optimum: Optimum) -> Finding | None:
        """Explain why the parameter `name` stopped at a bound, unless that is ordinary."""
        message = (
            f"The {name} stopped at its limit of {value:g}, so its estimate and confidence "
            "interval are not reliable. Try a simpler model, or add data."
        )
        return Finding("parameter_at_bound", message, {"parameters": [name]})

    def _row_values(self, parameters: Floats, kind: str) -> Floats:
        """The summary's rows without their Jacobian, for a model in which that is costly."""
        return self.parameterisation.estimates(parameters, kind)[0]

    def _row_constraint(self, row: int, kind: str, position: int) -> Constraint:
        """How the parameter at `position` holds a row of the summary at a given value."""

        def excess(value: float, parameters: Floats) -> float:
            return self._row_values(parameters, kind)[row] - value

        # Most rows depend on one or two parameters. A derivative could vanish by chance at the
        # start itself, so they are found beside it.
        involved = self.parameterisation.estimates(self.start + 0.1, kind)[1][row] != 0
        return implicit(excess, position, involved * self._units)

    def _quantile_constraint(self, q: float, asset: Covariates, position: int) -> Constraint:
        """How the parameter at `position` holds the log of one asset's `q` quantile at a value."""

        def excess(log_age: float, parameters: Floats) -> float:
            lifetimes = self.parameterisation.lifetimes(parameters, asset)
            hazard = lifetimes.compute_cumulative_hazard(np.exp([[log_age]])).item()
            return np.log(hazard / -np.log1p(-q))

        return implicit(excess, position, self._units)
