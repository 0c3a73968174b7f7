"""`WeibullFrailty`: partial pooling across makes, batches or substations."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv.base import Covariates, Finding, NormalUncertainty, TrainingData
from gridsurv.base.likelihood import Fit
from gridsurv.exceptions import InputError
from gridsurv.models.frailty._base import BaseFrailtyWeibull
from gridsurv.models.frailty._lifetimes import GroupRecords, SharedParameterisation, gamma_bounds
from gridsurv.models.frailty._likelihood import FrailtyLikelihood
from gridsurv.target import at_midpoints

_FEWEST_GROUPS = 8
_LEVEL = 0.95


class WeibullFrailty(BaseFrailtyWeibull):
    """Weibull proportional hazards with a gamma frailty that is shared within groups.

    Each make, batch or substation has its own factor on the hazard. The factors have mean 1, and
    their variance is estimated. A group with few failures is thus pulled toward the average, where
    an indicator would give it an infinite life. A group that was seen in training predicts with its
    posterior, and any other with the population's distribution.

    It takes left truncation, weights, and static or time-varying covariates. Failure intervals are
    read at their midpoints, so they must be short.

    Parameters
    ----------
    group : str or int, optional
        The column of ``X`` that holds the groups. It is not a covariate, and may have any number of
        levels. By default the groups are the series of a history column. Without one, each asset
        has a frailty of its own.
    alpha : float, default=0.0
        A ridge penalty on the coefficients, as in `WeibullPH`.
    shape : float, optional
        Fixes the shape. By default it is estimated.
    exposure : str or int, optional
        The column of ``X`` with each asset's size, such as its length, as in `WeibullPH`.

    Attributes
    ----------
    frailty_variance_ : float
        Zero is an ordinary result: the groups differ no more than chance explains.
    group_effects_ : DataFrame or None
        One row per ``group``: its ``assets`` and ``failures``; the failures ``expected`` of an
        average group; and the posterior mean of its hazard ratio, ``estimate``, with the 95%
        interval ``lower`` to ``upper``. It is None if the assets have frailties of their own.
    scale_, shape_, coef_, acceleration_, coef_names_, categories_, covariance_, aic_, max_age_
        As in `WeibullPH`, for a frailty of 1.
    log_likelihood_ : float
        The marginal log-likelihood, in which the frailties are integrated out.
    conditional_log_likelihood_ : float
        That of the training records under the fitted predictions, which know each group's effect.

    See Also
    --------
    gridsurv.plotting.plot_group_effects

    References
    ----------
    - Duchateau, L. and Janssen, P. (2008), *The Frailty Model*, Springer.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> make = rng.integers(30, size=3000)
    >>> life = 60 * rng.weibull(3, 3000) / np.where(make == 7, 2.0, 1.0)
    >>> y = gs.make_target(np.minimum(life, 25), life < 25)
    >>> model = gs.WeibullFrailty("make").fit(pd.DataFrame({"make": make}), y)
    >>> model.group_effects_.index[model.group_effects_["lower"] > 2].tolist()
    [7]
    """

    _parameterisation = SharedParameterisation

    def __init__(
        self,
        group: Any = None,
        *,
        alpha: float = 0.0,
        shape: float | None = None,
        exposure: Any = None,
    ) -> None:
        self.group = group
        self.alpha = alpha
        self.shape = shape
        self.exposure = exposure

    @property
    def _group_column(self) -> Any:
        return self.group

    @property
    def _groups_by_series(self) -> bool:
        return self.group in (None, "series")

    def read_training_data(
        self, X: Any, y: Any, sample_weight: Any = None
    ) -> tuple[Covariates, TrainingData]:
        covariates, data = super().read_training_data(X, y, sample_weight)
        remedy = "WeibullPH takes intervals of any width, with the groups as a covariate."
        records = at_midpoints(data.records, "WeibullFrailty", remedy, weights=data.weights)
        return covariates, replace(data, records=records)

    def _finish_fit(self, fit: Fit, likelihood: FrailtyLikelihood, covariates: Covariates) -> Fit:  # type: ignore[override]
        fit, data = super()._finish_fit(fit, likelihood, covariates), likelihood.data
        self.group_effects_ = None
        if likelihood.group_labels is not None:
            totals = likelihood.terms.group_totals(fit.parameters)
            groups = GroupRecords(list(likelihood.group_labels), *totals, fit.parameters)
            own = replace(fit.parameterisation, groups=groups)  # type: ignore[type-var]
            fit = replace(
                fit, parameterisation=own, findings=fit.findings + _check(groups, covariates)
            )
            sizes = pd.Series(data.weights).groupby(data.groups, sort=False).sum().to_numpy()
            self.group_effects_ = _group_effects(groups, sizes, fit)
        lifetimes = fit.parameterisation.lifetimes(fit.parameters, data.covariates)
        values = lifetimes.compute_log_likelihood(data.records)
        self.conditional_log_likelihood_ = float(data.weights @ values)
        return fit

    def _quantile_interval(
        self, X: Any, q: float, level: float, method: str, *args: Any, **options: Any
    ) -> Any:
        if self.group_effects_ is not None:
            message = (
                f"method={method!r} cannot allow for the uncertainty of the groups' effects. Use "
                "'wald'."
            )
            raise InputError(message, argument="method")
        return super()._quantile_interval(X, q, level, method, *args, **options)

    def _nesting_family(self) -> str:
        # A variance of zero lies on a boundary, so the test holds only among fits with a frailty.
        return f"frailty, group={self.group!r}, exposure={self.exposure!r}"


def _check(groups: GroupRecords, covariates: Covariates) -> list[Finding]:
    """Find groups that are too few for the intervals of what varies between them."""
    if (n := len(groups.labels)) >= _FEWEST_GROUPS or (n > 1 and not covariates.names):
        return []
    message = (
        f"The number of groups, {n}, says little about how groups vary. The intervals for a new "
        "group, and for an effect that differs mostly between groups, are too narrow. For such an "
        "effect, use WeibullPH(cluster=...)."
    )
    return [Finding("few_groups", message, {"n_groups": n})]


def _group_effects(groups: GroupRecords, sizes: np.ndarray, fit: Fit) -> pd.DataFrame:
    """Each margin combines, on the log scale, the posterior's and that of the parameters."""
    mean, spread = groups.posterior(fit.parameters)
    uncertainty = NormalUncertainty(fit.parameters, fit.factor)
    of_parameters = np.array(uncertainty.interval(lambda p: groups.posterior(p)[0], _LEVEL)) / mean
    with np.errstate(all="ignore"):
        lower, upper = np.hypot(np.log(of_parameters), np.log(gamma_bounds(spread, _LEVEL)))
        bounds = {"lower": mean * np.exp(-lower), "upper": mean * np.exp(upper)}
    columns = {"assets": sizes, "failures": groups.failures, "expected": groups.expected}
    index = pd.Index(groups.labels, name="group", tupleize_cols=False)
    table = pd.DataFrame(columns | {"estimate": mean} | bounds, index)
    return table.sort_values("estimate", ascending=False, kind="stable")
