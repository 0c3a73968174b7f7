"""Figures of `IPLWeibullBayes`: what the data added to the prior, and life against stress."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from gridsurv._typing import Floats
from gridsurv._validation import as_numbers, check_choice, check_level, refuse_rows
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.bayes import NAMES, IPLWeibullBayes, Prior
from gridsurv.plotting._axes import BLACK, BLUE, GREY, ORANGE, axes, plain, plural

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"shape": "Shape", "exponent": "Exponent n", "alpha": "Alpha (shape times exponent)"}
# A log axis cannot show more decades than this.
_LOG_LIMIT = 230.0


def plot_posterior(
    model: Any,
    parameter: str = "shape",
    *,
    level: float = 0.95,
    unit: str = "years",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw one parameter's posterior density against its prior.

    Where the two coincide, the data have said nothing. An improper prior is drawn at an arbitrary
    height. Of the exponent and alpha, only the one that was given a prior shows one.

    Parameters
    ----------
    model : fitted IPLWeibullBayes, or a pipeline or search that ends in one
    parameter : {"shape", "scale", "exponent", "alpha"}, default="shape"
        The scale is drawn on a log axis, with the density of its log.
    level : float, default=0.95
        Of the shaded credible interval.
    unit : str, default="years"
        The unit of the ages, for the scale's label.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.IPLWeibullBayes(shape_prior=(1, 8)).fit(None, [6.0, 9.0, 11.0, 14.0])
    >>> gs.plotting.plot_posterior(model).get_xlabel()
    'Shape'
    """
    posterior, tail = _estimator(model)._posterior, (1 - check_level(level)) / 2
    logged = check_choice(parameter, "parameter", NAMES) == "scale"
    prior = {p.name: p for p in vars(posterior.priors).values()}.get(parameter)
    cdf, least, most = posterior.marginal(parameter)
    if most - least <= 1e-9 * abs(most):
        raise InputError(f"The {parameter} is fixed by the priors, so it has no density to draw.")
    outer = min(tail / 2, 0.002)
    marks = posterior.quantiles(parameter, [outer, tail, 1 - tail, 1 - outer])
    if logged:
        marks = np.log(np.clip(marks, *np.exp([-_LOG_LIMIT, _LOG_LIMIT])))
    margin = (marks[3] - marks[0]) / 6
    edges = np.linspace(marks[0] - margin, marks[3] + margin, 161)
    middle = (edges[1:] + edges[:-1]) / 2
    density = np.diff([cdf(edge) for edge in edges]) / np.diff(edges)

    ax, x = axes(ax), np.exp(middle) if logged else middle
    ax.plot(x, density, color=BLUE, label="Posterior")
    inside = (middle >= marks[1]) & (middle <= marks[2])
    label = f"{100 * level:g}% credible interval"
    ax.fill_between(x, density, where=inside.tolist(), color=BLUE, alpha=0.2, lw=0, label=label)
    if prior is not None:
        label = "Prior" if prior.proper else "Prior (flat, at any height)"
        ax.plot(x, _prior_density(prior, edges), color=ORANGE, linestyle="--", label=label)
    if logged:
        _log_axis(ax, "x")
    ax.set(
        xlabel=_LABELS.get(parameter, f"Scale at the reference stress ({plural(unit)})"),
        ylabel="Probability density" + (" of the log" if logged else ""),
        ylim=(0, 1.35 * ax.get_ylim()[1]),
    )
    ax.legend(loc="upper right")
    return ax


def plot_life_stress(
    model: Any,
    stresses: Any = None,
    *,
    q: float = 0.5,
    level: float = 0.95,
    unit: str = "years",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw life against stress on log axes, with its credible band and the training assets.

    The line is the posterior median of the age by which the share `q` fails. The band is the
    uncertainty of that age, and not the spread of single lives.

    Parameters
    ----------
    model : fitted IPLWeibullBayes, or a pipeline or search that ends in one
    stresses : array-like, optional
        Where to draw the line, in the unit of the estimator's ``X``. By default across the
        training stresses and a little beyond.
    q : float, default=0.5
        The share failed: 0.5 for the median life, and 0.1 for the B10 life.
    level : float, default=0.95
        Of the band.
    unit : str, default="years"
        The unit of the ages, for the label.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.IPLWeibullBayes().fit([[1], [1], [2], [2], [2]], [20, 31, 4, 7, 9])
    >>> gs.plotting.plot_life_stress(model).get_ylabel()
    'Life (years)'
    """
    estimator, q, tail = _estimator(model), check_level(q, "q"), (1 - check_level(level)) / 2
    if stresses is None:
        low, high = estimator._stress_range
        margin = (high - low) / 5 if high - low > 0.01 else np.log(2)
        stresses = estimator._reference * np.exp(np.linspace(low - margin, high + margin, 30))
    stresses = as_numbers(stresses, "stresses")
    bad = ~(np.isfinite(stresses) & (stresses > 0))
    refuse_rows(bad, "stresses is missing, zero or negative", "Give positive stresses.")
    stresses = np.sort(stresses)
    ages = estimator._life_quantiles(stresses, q, [tail, 0.5, 1 - tail])
    lower, median, upper = np.clip(ages, *np.exp([-_LOG_LIMIT, _LOG_LIMIT])).T

    ax = axes(ax)
    ax.plot(stresses, median, color=BLUE, label="Median life" if q == 0.5 else f"B{100 * q:g} life")
    label = f"{100 * level:g}% credible band"
    ax.fill_between(stresses, lower, upper, color=BLUE, alpha=0.2, lw=0, label=label)
    _draw_assets(ax, estimator)
    _log_axis(ax, "x")
    _log_axis(ax, "y")
    name = plain(getattr(estimator, "feature_names_in_", ["Stress"])[0])
    ax.set(xlabel=name, ylabel=f"Life ({plural(unit)})")
    # The search for the best place is slow among many points.
    ax.legend(
        loc="best" if sum(len(a.weights) for a in estimator._assets) < 5000 else "upper right"
    )
    return ax


def _estimator(model: Any) -> IPLWeibullBayes:
    estimator = lifetime_path(model).estimator
    if not isinstance(estimator, IPLWeibullBayes):
        raise InputTypeError(
            f"model must end in an IPLWeibullBayes; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator


def _prior_density(prior: Prior, edges: Floats) -> Floats:
    logged = prior.name == "scale"
    if prior.proper:
        return np.diff(prior.cdf(np.exp(edges) if logged else edges)) / np.diff(edges)
    return np.where(logged | (edges[1:] > 0), 0.5 / np.ptp(edges), 0.0)


def _draw_assets(ax: "Axes", estimator: IPLWeibullBayes) -> None:
    """Assets under a changing stress have no place on these axes."""
    for assets in estimator._assets:
        if assets.stress.history is not None:
            continue
        stress, records = estimator._reference * np.exp(assets.stress.offset), assets.records
        for chosen, marker, colour, label in (
            (~records.event, "^", GREY, "Still working"),
            (records.event, "x", BLACK, "Failed"),
        ):
            if chosen.any():
                style: dict[str, Any] = {"color": colour, "markersize": 4, "fillstyle": "none"}
                points = stress[chosen], records.midpoint[chosen]
                ax.plot(*points, marker, label=label, rasterized=len(stress) > 5000, **style)


def _log_axis(ax: "Axes", which: str) -> None:
    """A log axis, labelled in plain numbers if it spans little."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 1000 * low:
        even = MaxNLocator(7, steps=[1, 2, 5, 10])
        axis.set_major_locator(even if high < 6 * low else LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
