"""Probability plots, mean residual life, and competing risks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullLocator

from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_choice, check_count, check_level, check_weights, read_ages
from gridsurv.base import Lifetimes, check_row_labels, check_rows, lifetimes_of, require_failures
from gridsurv.exceptions import InputError
from gridsurv.models.parametric import FAMILIES, Family, plotting_positions
from gridsurv.plotting._arguments import failure_quantile, final_step
from gridsurv.plotting._axes import BLACK, BLUE, COLOURS, GREY, axes, per, plain, plural
from gridsurv.target import Records, at_midpoints

_PAPERS = ("weibull", "lognormal", "normal")
# In order of preference, since there is not always room for all of them.
_TICK_PERCENTS = (50, 10, 90, 1, 99, 0.1, 99.9, 0.01, 1e-3, 1e-4, 5, 20, 70, 2, 30, 0.5, 0.2, 95)
_MAX_POINTS = 1000
_MAX_MODES = 7


def plot_probability(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    paper: str | None = None,
    level: float = 0.95,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw the failures and a model, with its confidence band, on probability paper.

    Lives of the paper's family lie on a straight line. Where assets differ in their lifetimes,
    each age is converted to the one at which the median asset has the same failure probability.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, or a pipeline or search that ends in one.
    X : DataFrame or array-like of shape (n_assets, n_features)
        The assets, as given to ``fit``.
    y : target of shape (n_assets,)
        The outcomes, as given to ``fit``. Censoring intervals must be short.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    paper : {"weibull", "lognormal", "normal"}, optional
        By default the model's family, or else Weibull.
    level : float, default=0.95
        The level of the pointwise confidence band.
    unit : str, default="years"
        The unit of the ages, for the label.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        Its data are ages and probabilities of failure.

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> X, y = gs.datasets.load_breakers()
    >>> model = gs.ParametricLifetime("lognormal").fit(X, y)
    >>> plot_probability(model, X, y, ax=Figure().subplots()).get_title()
    'Lognormal probability paper'
    """
    if paper is None:
        paper = getattr(final_step(model), "family_", None)
        paper = paper if paper in _PAPERS else "weibull"
    family, level = FAMILIES[check_choice(paper, "paper", _PAPERS)], check_level(level)
    records = Records.read(y)
    check_rows(X, None, y, records, sample_weight)
    weights = check_weights(sample_weight, len(records))
    require_failures(records[weights > 0])
    check_row_labels(model, y=y, sample_weight=sample_weight)
    lifetimes = lifetimes_of(model, X).broadcast(len(records), "y")
    check_rows(None, lifetimes, y, records, None)
    records = at_midpoints(records, "plot_probability", "Use goodness_of_fit.", weights=weights)
    median_asset, records, converted = _as_median_asset(lifetimes, records)
    positions = plotting_positions(records, weights)
    # Under left truncation, the model supplies the hazard before the first age at risk.
    earlier = median_asset.cumulative_hazard(positions.start).item() if positions.start else 0.0
    failed = -np.expm1(-(positions.hazard + earlier))
    ends = positions.ages[0] / 1.2, positions.ages[-1] * 1.1
    ages = (np.geomspace if family.logged else np.linspace)(*ends, 200)
    lower, upper = median_asset.survival_band(ages, level)

    ax = axes(ax)
    _scale_axes(ax, family, ends, failed)
    shown = _thin(len(failed))
    ax.plot(positions.ages[shown], failed[shown], "o", color=BLACK, ms=3, label="Failures")
    ax.plot(ages, median_asset.cdf(ages)[0], color=BLUE, label="Model")
    if (upper > lower).any():
        label = f"{100 * level:g}% bounds"
        ax.fill_between(ages, 1 - upper[0], 1 - lower[0], color=BLUE, alpha=0.2, lw=0, label=label)
    xlabel = "Equivalent age of the middle asset" if converted else "Age"
    ax.set(xlim=ends, xlabel=f"{xlabel} ({plural(unit)})", ylabel="Failed (%)")
    ax.set_title(f"{family.name.capitalize()} probability paper")
    ax.legend(loc="upper left")
    return ax


def plot_remaining_life(
    model: Any,
    X: Any = None,
    *,
    ages: Any = None,
    labels: Sequence[Any] | None = None,
    level: float = 0.95,
    n_draws: int = 200,
    random_state: RandomState = 0,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean remaining (residual) life against age, for up to seven assets.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, or a pipeline or search that ends in one.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, one curve each.
    ages : array-like of shape (n_ages,), optional
        By default from zero to the greatest age in the training data, or that by which 99% fail.
    labels : sequence, optional
        A name for each curve. By default the index of `X`.
    level : float, default=0.95
        The level of the confidence band. It is for the mean, and is not a prediction interval for
        a single asset's life.
    n_draws : int, default=200
        The number of parameter draws for the band. Zero leaves it out.
    random_state : int, Generator or None, default=0
        Seeds those draws.
    unit : str, default="years"
        The unit of the ages, for the labels.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> lifetimes = gs.make_lifetimes("weibull", shape=[0.8, 3], scale=40)
    >>> len(plot_remaining_life(lifetimes, ax=Figure().subplots()).lines)
    2
    """
    lifetimes, level = _few_lifetimes(model, X, len(COLOURS)), check_level(level)
    n_assets, ages = len(lifetimes), _age_axis(model, lifetimes, ages, 41)
    indexed = isinstance(X, pd.DataFrame | pd.Series) and len(X) == n_assets
    names = labels if labels is not None else X.index if indexed else range(n_assets)
    if len(names) != n_assets:
        raise InputError(f"labels must hold one name for each of the {n_assets} curves.")
    rows = np.repeat(np.arange(n_assets), len(ages))

    def curves(batch: Lifetimes) -> Floats:
        return batch.take(rows).remaining_life(np.tile(ages, n_assets)).reshape(n_assets, -1)

    means = curves(lifetimes)
    if not np.isfinite(means).any():
        raise InputError(
            "The mean remaining life is infinite or unknown under this model. Use "
            "lifetimes.given(age).median() instead."
        )
    n_draws = check_count(n_draws, "n_draws", at_least=0)
    draws = lifetimes.draws(n_draws, random_state) if n_draws else [lifetimes]
    drawn = [means if draw is lifetimes else curves(draw) for draw in draws]
    bands = np.quantile(drawn, [(1 - level) / 2, (1 + level) / 2], axis=0, method="nearest")
    ax = axes(ax)
    for name, colour, mean, lower, upper in zip(names, COLOURS, means, *bands, strict=False):
        ax.plot(ages, mean, color=colour, label=plain(name))
        if (upper > lower).any():
            ax.fill_between(ages, lower, upper, color=colour, alpha=0.2, lw=0)
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Mean remaining life ({plural(unit)})")
    ax.set_ylim(bottom=0)
    if n_assets > 1 or labels is not None:
        ax.legend()
    return ax


def plot_modes(
    model: Any,
    X: Any = None,
    *,
    ages: Any = None,
    kind: str = "incidence",
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Stack the failure modes (competing risks) of one asset against age.

    Beyond seven modes, all but the six largest are drawn as one.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A `FailureModeModel`, a pipeline or search that ends in one, or lifetimes with modes.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The asset.
    ages : array-like of shape (n_ages,), optional
        By default from zero to the greatest age in the training data, or that by which 99% fail.
    kind : {"incidence", "hazard"}, default="incidence"
        Whether to stack the modes' cumulative incidences, or their cause-specific hazards.
    unit : str, default="years"
        The unit of the ages, for the labels.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import gridsurv as gs
    >>> from matplotlib.figure import Figure
    >>> pump = gs.make_lifetimes("weibull", shape=3, scale=30)
    >>> relay = gs.make_lifetimes("exponential", mean=90)
    >>> breaker = gs.make_lifetimes("modes", pump=pump, relay=relay)
    >>> len(plot_modes(breaker, ax=Figure().subplots()).collections)
    2
    """
    check_choice(kind, "kind", ("incidence", "hazard"))
    lifetimes = _few_lifetimes(model, X, 1)
    ages = _age_axis(model, lifetimes, ages, 201)
    layers, ylabel = lifetimes.incidence(ages), "Probability of having failed"
    if kind == "hazard":
        if lifetimes.survived_age.any():
            raise InputError("kind='hazard' does not depend on survival so far. Leave out given().")
        # A hazard may be infinite at age zero.
        ages, ylabel = ages[ages > 0], f"Hazard ({per(unit)})"
        layers = {mode: part.hazard(ages) for mode, part in lifetimes.failure_modes.items()}
    modes = sorted(layers, key=lambda mode: -layers[mode].sum())
    heights, names = [layers[mode][0] for mode in modes], [plain(mode) for mode in modes]
    colours = [*COLOURS[: _MAX_MODES - 1], GREY]
    if len(modes) > _MAX_MODES:
        rest = slice(_MAX_MODES - 1, None)
        heights[rest], names[rest] = [np.sum(heights[rest], 0)], [f"{len(modes[rest])} other modes"]
    ax = axes(ax)
    ax.stackplot(ages, heights, labels=names, colors=colours, edgecolor="white", linewidth=0.4)
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=ylabel, xlim=(ages[0], ages[-1]))
    ax.legend(loc="upper left", reverse=True)
    return ax


def _few_lifetimes(model: Any, X: Any, most: int) -> Lifetimes:
    """The predicted lifetimes, of which there may be at most `most`."""
    lifetimes = lifetimes_of(model, X)
    if np.shape(X)[1:] == (0,):
        return lifetimes[:1]
    if not 0 < len(lifetimes) <= most:
        raise InputError(
            f"This figure shows at most {most} asset{'s' * (most > 1)}, but got {len(lifetimes)}. "
            f"Choose some, as in X[:{most}]."
        )
    return lifetimes


def _age_axis(model: Any, lifetimes: Lifetimes, ages: Any, size: int) -> Floats:
    """The user's `ages`, or else `size` ages that cover the training data."""
    if ages is not None:
        return np.sort(read_ages(ages, "ages", max_ndim=1))
    oldest = getattr(final_step(model), "max_age_", None)
    return np.linspace(0, oldest or failure_quantile(lifetimes, 0.99).min(), size)


def _as_median_asset(lifetimes: Lifetimes, records: Records) -> tuple[Lifetimes, Records, bool]:
    """The asset of median risk, the records in its equivalent ages, and whether those differ.

    An equivalent age has the same cumulative hazard, so under the model the converted records are a
    sample from the one distribution of that asset.
    """
    hazards = lifetimes.cumulative_hazard(np.median(records.time[records.event]))[:, 0]
    asset = lifetimes[int(np.argsort(hazards)[len(hazards) // 2])]
    if np.allclose(hazards, hazards[0], rtol=1e-9, atol=0):
        return asset, records, False
    ages = np.column_stack([records.entry, records.time])
    levels = lifetimes.cumulative_hazard(ages).reshape(1, -1)
    # Where some assets never fail, an age on the plateau would have an infinite equivalent.
    levels = np.fmin(levels, asset.cumulative_hazard([np.inf]) * (1 - 1e-12))
    entry, time = (asset.compute_age_at(np.zeros(1), levels).reshape(-1, 2) * (ages > 0)).T
    return asset, Records(records.event, time, entry, time), True


def _thin(n_points: int) -> np.ndarray:
    """The points to draw: all in the tails, where the scale spreads them, and fewer between."""
    if n_points <= _MAX_POINTS:
        return np.arange(n_points)
    half = np.geomspace(1, n_points / 2, _MAX_POINTS // 2).astype(int) - 1
    return np.unique(np.r_[half, n_points - 1 - half])


def _scale_axes(ax: Axes, family: Family, ends: tuple[float, float], failed: Floats) -> None:
    """Scale the axes so that the family's distribution functions are straight."""

    def score(share: Any) -> Floats:
        return family.law.score(-np.log1p(-np.clip(share, 1e-15, 1 - 1e-15)))

    def share(z: Any) -> Floats:
        return -np.expm1(-family.law.cumulative_hazard(np.asarray(z, float)))

    if family.logged:
        ax.set_xscale("log")
        if (decades := np.log10(ends[1] / ends[0])) < 3:
            multiples = (1, 2, 5) if decades > 1 else (1, 2, 3, 5, 7)
            ax.xaxis.set_major_locator(LogLocator(subs=multiples))
        ax.xaxis.set(major_formatter="{x:.8g}", minor_formatter="")
    ax.set_yscale("function", functions=(score, share))
    low, high = score(failed[[0, -1]]) + np.array([-0.6, 0.5])
    ticks: dict[float, Floats] = {}
    for percent in _TICK_PERCENTS:
        z = score(percent / 100)
        if low <= z <= high and all(abs(z - other) > (high - low) / 20 for other in ticks.values()):
            ticks[percent] = z
    ax.set_yticks([p / 100 for p in sorted(ticks)], [f"{p:g}" for p in sorted(ticks)])
    ax.yaxis.set_minor_locator(NullLocator())
    ax.set_ylim(*share([low, high]))
    ax.grid(which="both", alpha=0.3)
