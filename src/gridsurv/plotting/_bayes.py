"""Figures of `IPLWeibullBayes`: the posterior against the prior, and life against stress."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from sklearn.utils.validation import check_is_fitted

from gridsurv._validation import as_numbers, check_level, refuse_rows
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputTypeError
from gridsurv.models.bayes import IPLWeibullBayes, life_stress_curve, posterior_density
from gridsurv.plotting._axes import BLACK, BLUE, GREY, ORANGE, axes, plain, plural

_LABELS = {"shape": "Shape", "exponent": "Exponent n", "alpha": "Alpha (shape times exponent)"}
_PRIOR_LABELS = {"prior": "Prior", "improper_prior": "Prior (flat, at any height)"}
# Beyond this many points, vector output is large and the search for the legend's place is slow.
_MANY_POINTS = 5000


def plot_posterior(
    model: Any,
    parameter: str = "shape",
    *,
    level: float = 0.95,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw one parameter's posterior density against its prior.

    Where the two coincide, the data carry no information about the parameter. An improper prior is
    drawn at an arbitrary height. The exponent and alpha share one prior, which is drawn only for
    the parameter on which it was placed.

    Parameters
    ----------
    model : fitted estimator
        An `IPLWeibullBayes`, or a pipeline or search that ends in one.
    parameter : {"shape", "scale", "exponent", "alpha"}, default="shape"
        The scale is drawn on a log axis, with the density of its log.
    level : float, default=0.95
        The posterior probability of the shaded credible interval.
    unit : str, default="years"
        The unit of the ages, for the scale's label.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.IPLWeibullBayes(shape_prior=(1, 8)).fit(None, [6.0, 9.0, 11.0, 14.0])
    >>> gs.plotting.plot_posterior(model).get_xlabel()
    'Shape'
    """
    table = posterior_density(_bayes_estimator(model), parameter, check_level(level))
    ax, x, density = axes(ax), table.index.to_numpy(), table["posterior"].to_numpy()
    ax.plot(x, density, color=BLUE, label="Posterior")
    inside, label = table["in_interval"].tolist(), f"{100 * level:g}% credible interval"
    ax.fill_between(x, density, where=inside, color=BLUE, alpha=0.2, lw=0, label=label)
    for name in table.columns.intersection(list(_PRIOR_LABELS)):
        ax.plot(x, table[name].to_numpy(), color=ORANGE, linestyle="--", label=_PRIOR_LABELS[name])
    if parameter == "scale":
        _log_axis(ax, "x")
    ax.set(
        xlabel=_LABELS.get(parameter, f"Scale at the reference stress ({plural(unit)})"),
        ylabel="Probability density" + (" of the log" if parameter == "scale" else ""),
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
    ax: Axes | None = None,
) -> Axes:
    """Draw life against stress on log axes, with its credible band and the training assets.

    The line is the posterior median of the age by which the fraction `q` of the assets fail. The
    band is a credible band for that age, and not a prediction interval for the life of one asset.
    Training assets under a time-varying stress are not drawn.

    Parameters
    ----------
    model : fitted estimator
        An `IPLWeibullBayes`, or a pipeline or search that ends in one.
    stresses : array-like of shape (n_stresses,), optional
        Where to draw the line, in the unit of the estimator's ``X``. By default it extends a
        little beyond the training stresses.
    q : float, default=0.5
        The fraction that has failed: 0.5 for the median life, and 0.1 for the B10 life.
    level : float, default=0.95
        The posterior probability of the pointwise credible band.
    unit : str, default="years"
        The unit of the ages, for the label.
    ax : matplotlib Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> model = gs.IPLWeibullBayes().fit([[1], [1], [2], [2], [2]], [20, 31, 4, 7, 9])
    >>> gs.plotting.plot_life_stress(model).get_ylabel()
    'Life (years)'
    """
    estimator, q, level = _bayes_estimator(model), check_level(q, "q"), check_level(level)
    if stresses is not None:
        stresses = as_numbers(stresses, "stresses")
        bad = ~(np.isfinite(stresses) & (stresses > 0))
        refuse_rows(bad, "stresses is missing, zero or negative", "Give positive stresses.")
    curve, assets = life_stress_curve(estimator, stresses, q, level)

    ax, x, (lower, median, upper) = axes(ax), curve.index.to_numpy(), curve.to_numpy().T
    ax.plot(x, median, color=BLUE, label="Median life" if q == 0.5 else f"B{100 * q:g} life")
    label = f"{100 * level:g}% credible band"
    ax.fill_between(x, lower, upper, color=BLUE, alpha=0.2, lw=0, label=label)
    many = len(assets) > _MANY_POINTS
    style: dict[str, Any] = {"markersize": 4, "fillstyle": "none", "rasterized": many}
    for failed, group in assets.groupby("failed"):
        marker, colour, label = ("x", BLACK, "Failed") if failed else ("^", GREY, "Still working")
        ax.plot(group["stress"], group["age"], marker, color=colour, label=label, **style)
    _log_axis(ax, "x")
    _log_axis(ax, "y")
    name = plain(getattr(estimator, "feature_names_in_", ["Stress"])[0])
    ax.set(xlabel=name, ylabel=f"Life ({plural(unit)})")
    ax.legend(loc="upper right" if many else "best")
    return ax


def _bayes_estimator(model: Any) -> IPLWeibullBayes:
    """The fitted `IPLWeibullBayes` in which `model` ends."""
    estimator = lifetime_path(model).estimator
    if not isinstance(estimator, IPLWeibullBayes):
        raise InputTypeError(
            f"model must end in an IPLWeibullBayes; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator


def _log_axis(ax: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain numbers as labels if it spans under three decades."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    if high < 1000 * low:
        even = MaxNLocator(7, steps=[1, 2, 5, 10])
        axis.set_major_locator(even if high < 6 * low else LogLocator(subs=(1, 2, 5)))
        axis.set(major_formatter="{x:g}", minor_formatter="")
