"""The numbers behind the figures of a fitted `IPLWeibullBayes`."""

import numpy as np
import pandas as pd

from gridsurv._typing import Floats
from gridsurv._validation import check_choice
from gridsurv.exceptions import InputError
from gridsurv.models.bayes._estimator import IPLWeibullBayes
from gridsurv.models.bayes._posterior import PARAMETER_NAMES
from gridsurv.models.bayes._stress import LogStress

# Ages are clipped to this range of logs, since a log axis cannot show many more decades.
_LOG_AGE_RANGE = (-230.0, 230.0)


def posterior_density(model: IPLWeibullBayes, parameter: str, level: float) -> pd.DataFrame:
    """Tabulate the marginal posterior and the prior density of one parameter.

    Parameters
    ----------
    model : IPLWeibullBayes
        A fitted model.
    parameter : {"shape", "scale", "exponent", "alpha"}
        For the scale, the grid is even in the log, and the densities are those of the log.
    level : float
        The probability of the equal-tailed credible interval.

    Returns
    -------
    DataFrame
        Indexed by the parameter's value, at the midpoints of 160 cells. ``posterior`` is the mean
        density in the cell, and ``in_interval`` marks the credible interval. If the parameter has
        a prior of its own, there is also ``prior``, or ``improper_prior`` at an arbitrary height.
    """
    is_scale = check_choice(parameter, "parameter", PARAMETER_NAMES) == "scale"
    posterior, tail = model._posterior, (1 - level) / 2
    cdf, low, high = posterior.marginal(parameter)
    if high - low <= 1e-9 * abs(high):
        raise InputError(
            f"The {parameter} is fixed by the priors, so it has no density to draw. Draw another "
            "parameter, or give its prior a range."
        )
    far_tail = min(tail / 2, 0.002)
    marks = posterior.quantiles(parameter, [far_tail, tail, 1 - tail, 1 - far_tail])
    low, lower, upper, high = np.log(marks.clip(*np.exp(_LOG_AGE_RANGE))) if is_scale else marks
    edges = np.linspace(low - (high - low) / 6, high + (high - low) / 6, 161)
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    table = pd.DataFrame(index=np.exp(middles) if is_scale else middles)
    table["posterior"] = np.diff([cdf(edge) for edge in edges]) / widths
    table["in_interval"] = (middles >= lower) & (middles <= upper)
    for prior in vars(posterior.priors).values():
        if prior.name == parameter and prior.proper:
            table["prior"] = np.diff(prior.cdf(np.exp(edges) if is_scale else edges)) / widths
        elif prior.name == parameter:
            table["improper_prior"] = np.where(is_scale | (edges[1:] > 0), 0.5 / np.ptp(edges), 0)
    return table


def life_stress_curve(
    model: IPLWeibullBayes, stresses: Floats | None, q: float, level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate the posterior of a quantile of life against the stress.

    At each node of the posterior, the quantile is ``scale * (-log(1 - q)) ** (1 / shape)``.

    Parameters
    ----------
    model : IPLWeibullBayes
        A fitted model.
    stresses : ndarray of shape (n_stresses,) or None
        Positive stresses. None gives a grid that extends a little beyond the training stresses.
    q : float
        The fraction of the assets that have failed at the quantile.
    level : float
        The probability of the equal-tailed credible band.

    Returns
    -------
    curve : DataFrame
        Indexed by the stress in increasing order, with ``lower``, ``median`` and ``upper``.
    assets : DataFrame
        The ``stress``, ``age`` and ``failed`` of the distinct training assets under constant
        stress. The age of an interval-censored failure is the midpoint of its interval.
    """
    if stresses is None:
        low, high = model._stress_range
        margin = (high - low) / 5 if high - low > 0.01 else np.log(2)
        stresses = model._reference * np.exp(np.linspace(low - margin, high + margin, 30))
    log_stress, nodes = np.log(stresses / model._reference), model._posterior.nodes
    model._check_prediction_stress(LogStress(log_stress))
    log_life = model._posterior.evaluate("scale", nodes.parameters, log_stress[:, None])
    log_life += np.log(-np.log1p(-q)) / nodes.parameters.shape
    band = nodes.quantiles(log_life, [(1 - level) / 2, 0.5, (1 + level) / 2])
    curve = pd.DataFrame(np.exp(band.clip(*_LOG_AGE_RANGE)), stresses, ["lower", "median", "upper"])
    batch = model._batches[0]  # it holds all the assets under constant stress, if there are any
    assets = pd.DataFrame({"age": batch.records.midpoint, "failed": batch.records.event})
    assets["stress"] = model._reference * np.exp(batch.stress.offset)
    return curve.sort_index(), assets if batch.stress.history is None else assets[:0]
