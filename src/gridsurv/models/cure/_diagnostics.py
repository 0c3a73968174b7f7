"""Whether the follow-up is long enough to tell a plateau from a slow rise."""

import numpy as np

from gridsurv._typing import Floats
from gridsurv.base import Finding
from gridsurv.models.cure._likelihood import CureLikelihood
from gridsurv.models.parametric import FAMILIES, FamilyLikelihood
from gridsurv.target import RiskSet

_FEWEST_AT_RISK = 5
_PLATEAU = 0.9  # the share of the susceptible assets that must have failed within the follow-up
_MOST = 0.5
_CLEARLY_BETTER = 2.0  # in log-likelihood


def check_follow_up(likelihood: CureLikelihood, value: float, limits: Floats) -> list[Finding]:
    """Find a share that rests on the Weibull form, and not on a plateau in the records.

    `value` is the greatest log-likelihood. `limits` holds the best parameters at the two 95%
    confidence limits of the share.
    """
    lower, upper = np.exp(limits[:, -1]).tolist()
    if upper == 1:
        if lower > _MOST:
            return []
        reason = f"The susceptible share could be anything from {lower:.2g} to 1."
    elif (failed := _failed_within_follow_up(likelihood, limits[1])) < _PLATEAU:
        reason = (
            f"As few as {failed:.0%} of the susceptible assets may fail within it, so the share "
            "rests on the Weibull form and not on a plateau in the records."
        )
    elif _lognormal_log_likelihood(likelihood) > value - _CLEARLY_BETTER:
        reason = "A lognormal life, under which every asset fails in the end, fits about as well."
    else:
        return []
    message = (
        f"The follow-up is too short to tell a plateau from a slow rise. {reason} Do not rely on "
        "susceptible_share_, and compare forecasts with those of ParametricLifetime('auto')."
    )
    return [Finding("short_follow_up", message, {"lower": lower, "upper": upper})]


def _failed_within_follow_up(likelihood: CureLikelihood, parameters: Floats) -> float:
    """How far through their Weibull life the last few assets at risk were followed."""
    data, records = likelihood.data, likelihood.data.records
    lifetimes = likelihood.parameterisation.lifetimes(parameters, data.covariates).susceptible
    entry, time = lifetimes.cumulative_hazard(np.column_stack([records.entry, records.lower])).T
    at_risk = RiskSet.of(entry, time, data.weights)
    hazard = at_risk.knots[at_risk.at(at_risk.knots) > _FEWEST_AT_RISK - 0.5].max(initial=0.0)
    return float(-np.expm1(-hazard))


def _lognormal_log_likelihood(likelihood: CureLikelihood) -> float:
    return FamilyLikelihood(FAMILIES["lognormal"], likelihood.data).solve().value
