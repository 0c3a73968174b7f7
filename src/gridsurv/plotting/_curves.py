"""Survival and hazard against age."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator, check_count, check_level, read_ages
from gridsurv.base import Lifetimes, check_row_labels, lifetimes_of
from gridsurv.evaluation import age_slices, known_hazard_between, read_lifetimes, read_outcomes
from gridsurv.exceptions import InputError
from gridsurv.models.kaplan_meier import GroupCurve, KaplanMeierBaseline, group_curves, group_labels
from gridsurv.plotting._arguments import failure_quantile, final_step, name_of
from gridsurv.plotting._axes import COLOURS, GREY, axes, per, plain, plural
from gridsurv.target import Records, at_midpoints, greatest_regular_age

_N_SLICES = 100
_N_SAMPLED = 16
_MAX_STEPS = 2000


def plot_survival(
    model: Any,
    X: Any,
    y: Any,
    *,
    sample_weight: Any = None,
    start: float | None = None,
    level: float = 0.95,
    n_draws: int = 200,
    random_state: RandomState = 0,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw fitted survival curves over the Kaplan-Meier curve of `y`.

    Each has a pointwise confidence band, and the upper axis gives the numbers at risk.
    With covariates, the fitted curve follows the mean hazard of the assets at risk at each age,
    which is what Kaplan-Meier estimates.

    Parameters
    ----------
    model : fitted estimator or Lifetimes, or dict of them by name
        A `KaplanMeierBaseline` with groups shows each group.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The assets, as given to ``fit``.
    y : target of shape (n_assets,)
        The outcomes, from :func:`gridsurv.make_target`.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    start : float, optional
        Shows the curves given survival to this age.
    level : float, default=0.95
        The confidence level.
    n_draws : int, default=200
        The number of parameter draws, for the band of a model with covariates.
    random_state : int or generator, default=0
        The seed or generator of the random draws.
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
    >>> X, y = gs.datasets.load_transformers()
    >>> ax = plot_survival(gs.WeibullAFT().fit(X, y), X, y, ax=Figure().subplots())
    """
    level, n_draws = check_level(level), check_count(n_draws, "n_draws")
    baseline = KaplanMeierBaseline(start=start).fit(None, y, sample_weight)
    (observed,) = group_curves(baseline).values()
    records, weights = read_outcomes(y, sample_weight, None)
    # Assets far beyond the rest get slices of their own, so that the others' stay as fine.
    ends = observed.start, greatest_regular_age(records, weights), observed.curve.end
    spans = pairwise(np.unique(np.maximum(ends, observed.start)))
    ages = np.unique([np.linspace(*span, _N_SLICES + 1) for span in spans])
    ax, colours, rng = axes(ax), cycle(COLOURS), as_generator(random_state)
    _draw_steps(ax, observed, level, "Kaplan-Meier", GREY)
    named = model if isinstance(model, Mapping) else {name_of(model): model}
    for name, fitted in named.items():
        final = final_step(fitted)
        if groups := group_curves(final):
            for label, group in groups.items():
                shown = replace(group, start=max(group.start, observed.start))
                _draw_steps(ax, shown, level, name if final.by is None else label, next(colours))
            continue
        predicted = lifetimes_of(fitted, X)
        check_row_labels(predicted, y=y, sample_weight=sample_weight)
        lifetimes = read_lifetimes(predicted, len(records))
        if len(predicted) > 1 and getattr(final, "n_features_in_", 1) > 0:
            dated = at_midpoints(records, weights=weights)
            totals = _fleet_hazard(lifetimes, dated, weights, ages, n_draws, rng)
            band = np.quantile(totals[1:], [(1 + level) / 2, (1 - level) / 2], axis=0)
            curves = np.exp(-np.vstack([totals[0], band]))
        else:
            one = lifetimes[:1].given(ages[0])
            curves = np.vstack([one.survival(ages), *one.survival_band(ages, level)])
        _draw_curve(ax, ages, curves, name, next(colours))
    risk = observed.curve.risk
    top = ax.secondary_xaxis("top")
    top.xaxis.set_major_formatter(
        lambda age, _: f"{risk.after(age) if age == risk.knots[0] else risk.at(age):,.0f}"
    )
    top.set_xlabel("Assets at risk")
    for scale in (ax, top):
        scale.locator_params(axis="x", nbins=6)
    given = f", given age {observed.start:.4g}" if observed.start else ""
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Survival probability{given}")
    ax.set(xlim=(ages[0], ages[-1]), ylim=(max(ax.get_ylim()[0], 0), None))
    ax.legend(title=f"With {100 * level:g}% bands", loc="lower left")
    return ax


def _draw_curve(ax: Axes, ages: Floats, curves: Any, label: Any, colour: str, **step: Any) -> None:
    """Draw `curves`, which holds an estimate, then its lower and its upper bound."""
    style = "steps-post" if step else "default"
    ax.plot(ages, curves[0], color=colour, label=plain(label), drawstyle=style)
    ax.fill_between(ages, curves[1], curves[2], color=colour, alpha=0.18, linewidth=0, **step)


def _draw_steps(ax: Axes, group: GroupCurve, level: float, label: Any, colour: str) -> None:
    curve = group.curve
    ages = np.r_[group.start, curve.ages[curve.ages > group.start], curve.end]
    if len(ages) > _MAX_STEPS:
        ages = np.linspace(group.start, curve.end, _MAX_STEPS)
    one = group.lifetimes()
    curves = np.vstack([one.survival(ages), *one.survival_band(ages, level)])
    _draw_curve(ax, ages, curves, label, colour, step="post")


def _fleet_hazard(
    lifetimes: Lifetimes, records: Records, weights: Floats, ages: Floats, n_draws: int, rng: Any
) -> Floats:
    """The cumulative mean hazard of the assets at risk, of shape (1 + n_draws, n_ages).

    The first row is the estimate, and the others are parameter draws. Between neighbouring `ages`,
    the mean hazard is the expected number of failures divided by the exposure. A draw needs only
    the relative change in that, so it is evaluated on a systematic sample of the assets, taken in
    order of risk and with probability proportional to their expected failures.
    """
    steps, sample = np.zeros(len(ages) - 1), []
    for index, rows, start, stop in age_slices(records, weights, ages):
        exposure = weights[rows] * (stop - start)
        hazard = known_hazard_between(lifetimes[rows], start, stop)
        steps[index] = weights[rows] @ hazard / exposure.sum() * (ages[index + 1] - ages[index])
        order = np.argsort(hazard / (stop - start))
        running = np.cumsum((weights[rows] * hazard)[order])
        if running[-1] > 0:
            shares = (np.arange(_N_SAMPLED) + 0.5) / _N_SAMPLED
            few = order[np.searchsorted(running, shares * running[-1])]
            sample.append([a[few] for a in (np.full_like(rows, index), rows, start, stop, hazard)])
    slices, rows, start, stop, hazard = map(np.concatenate, zip(*sample, strict=True))
    draws = lifetimes[rows].draws(n_draws, rng)
    ratios = [
        np.bincount(slices, known_hazard_between(d, start, stop) / hazard, len(steps))
        for d in draws
    ]
    increments = np.vstack([steps, steps * np.array(ratios) / _N_SAMPLED])
    return np.pad(increments.cumsum(axis=1), ((0, 0), (1, 0)))


def plot_hazard(
    model: Any,
    X: Any = None,
    *,
    ages: Any = None,
    level: float = 0.95,
    n_draws: int = 200,
    random_state: RandomState = 0,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw the hazard of each row of `X` against age, with a pointwise confidence band.

    Parameters
    ----------
    model : fitted estimator or Lifetimes
        A lifetime estimator, any pipeline or search that ends in one, or its prediction.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        Up to seven different assets, labelled by the frame's index. Rows with the same curve are
        drawn once.
    ages : array-like of shape (n_ages,), optional
        By default, up to the greatest age that the model was fitted on.
    level : float, default=0.95
        The confidence level.
    n_draws : int, default=200
        The number of parameter draws for the bands.
    random_state : int or generator, default=0
        The seed or generator of the random draws.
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
    >>> X, y = gs.datasets.load_insulators()
    >>> ax = plot_hazard(gs.WeibullPH().fit(X, y), X[:3], ax=Figure().subplots())
    """
    level, lifetimes, final = check_level(level), lifetimes_of(model, X), final_step(model)
    if ages is None:
        oldest = getattr(final, "max_age_", None) or failure_quantile(lifetimes, 0.95).max()
        ages = np.linspace(0, oldest, 301)[1:]
    ages = np.sort(read_ages(ages, "ages", max_ndim=1))
    # Assets whose hazards agree at a few ages share one curve.
    probe = pd.DataFrame(np.log(lifetimes.hazard(ages[:: -(-len(ages) // 8)]) + 1e-300)).round(9)
    rows = np.flatnonzero(~probe.duplicated())
    if len(rows) > len(COLOURS):
        raise InputError(
            f"X has {len(rows)} different assets, too many to tell apart. Pass up to "
            f"{len(COLOURS)} rows, such as X[:3]."
        )
    lifetimes = lifetimes[rows]
    draws = [draw.hazard(ages) for draw in lifetimes.draws(n_draws, random_state)]
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if (labels := group_labels(final, lifetimes)) is None:
        labels = X.index[rows] if isinstance(X, pd.DataFrame) else rows
    ax = axes(ax)
    curves = zip(lifetimes.hazard(ages), lower, upper, strict=True)
    for label, colour, curve in zip(labels, COLOURS, curves, strict=False):
        _draw_curve(ax, ages, curve, label if len(rows) > 1 else name_of(model), colour)
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Hazard ({per(unit)})", ylim=(0, None))
    ax.legend(title=f"With {100 * level:g}% bands")
    return ax


def draw_mean_hazard(model: Any, X: pd.DataFrame, oldest: float, unit: str, ax: Axes) -> None:
    """Draw each row's hazard up to the age `oldest`, averaged over steps of age."""
    edges = np.linspace(0, oldest, 11)
    if unit == "year" and oldest > 3:
        edges = np.arange(np.ceil(oldest) + 1)  # whole years, in which the seasons cancel
    rates = np.diff(lifetimes_of(model, X).cumulative_hazard(edges)) / np.diff(edges)
    for name, rate, colour in zip(X.index, rates, COLOURS, strict=False):
        ax.stairs(rate, edges, baseline=None, label=plain(name), color=colour, linewidth=1.5)
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Hazard ({per(unit)})")
    ax.legend()
