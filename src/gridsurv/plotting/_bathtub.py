"""The bathtub curve over the kernel hazard."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridsurv._validation import check_level, read_ages
from gridsurv.base import lifetime_path
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.bathtub import BathtubKernel, last_reliable_age
from gridsurv.plotting._axes import BLACK, BLUE, GREEN, GREY, ORANGE, axes, per, plural

_STYLES = {
    "wear_in": ("Wear-in", BLUE, "--"),
    "constant": ("Constant", GREEN, "-."),
    "wear_out": ("Wear-out", ORANGE, (0, (5, 1, 1, 1, 1, 1))),
}


def plot_bathtub(
    model: Any,
    *,
    ages: Any = None,
    level: float = 0.95,
    unit: str = "years",
    ax: Axes | None = None,
) -> Axes:
    """Draw the bathtub and its parts over the kernel hazard, and mark the useful life.

    Parameters
    ----------
    model : BathtubKernel
        Fitted or from known parameters, or a pipeline or search that ends in one.
    ages : array-like of shape (n_ages,), optional
        By default, up to the last age with enough assets at risk.
    level : float, default=0.95
        The confidence level of the kernel hazard's band.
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
    >>> model = gs.BathtubKernel.from_parameters(
    ...     constant_scale=50, wear_out_scale=25, wear_out_shape=5
    ... )
    >>> gs.plotting.plot_bathtub(model, ax=Figure().subplots()).get_xlabel()
    'Age (years)'
    """
    model, level = lifetime_path(model).estimator, check_level(level)
    if not isinstance(model, BathtubKernel):
        raise InputTypeError(f"model must be a BathtubKernel; got {type(model).__name__}.")
    if ages is None:
        ages = _oldest_age(model) * np.linspace(0, 1, 301)[1:] ** 1.5
    ages = np.unique(read_ages(ages, "ages", 1))
    if len(ages) < 2 or np.isinf(ages[-1]):
        raise InputError("ages must hold two or more finite ages, as in np.linspace(0, 40, 200).")
    ax, parts = axes(ax), model.part_hazards(ages)
    total = parts.sum(axis=1).to_numpy()
    # Wear-in is infinite at age zero, so the youngest ages do not set the height.
    older = ages > ages[-1] / 100
    top = total[older].max()
    if not model.has_known_parameters:
        smooth, band = model.kernel_hazard(ages), model.kernel_hazard_band(ages, level)
        ax.fill_between(ages, *band, color=GREY, alpha=0.25, linewidth=0)
        label = f"Kernel hazard, {100 * level:g}% band"
        ax.plot(ages, smooth, color=GREY, linewidth=1.2, label=label)
        top = np.nanmax(smooth[older], initial=top)
        if (end := model.valid_interval_[1]) <= 1.01 * ages[-1]:
            ax.axvline(end, color=GREY, linestyle=":", label="Valid interval ends")
    ax.plot(ages, total, color=BLACK, linewidth=2, label="Bathtub")
    for name in model.parts_:
        label, colour, dashes = _STYLES[name]
        ax.plot(ages, parts[name].to_numpy(), color=colour, linestyle=dashes, label=label)
    if ages[0] <= model.useful_life_ <= ages[-1]:
        life = np.format_float_positional(model.useful_life_, 3, fractional=False, trim="-")
        point = model.useful_life_, model.useful_life_hazard_
        ax.plot(*point, "o", color=BLACK, label=f"Useful life: {life} {plural(unit)}")
    ax.set(xlim=(ages[0], ages[-1] * 1.02), ylim=(0, 1.15 * top))
    ax.set(xlabel=f"Age ({plural(unit)})", ylabel=f"Hazard ({per(unit)})")
    ax.legend()
    return ax


def _oldest_age(model: BathtubKernel) -> float:
    """Where the age axis ends by default."""
    if not model.has_known_parameters:
        return last_reliable_age(model)
    # The wear-in scale can be far from any typical life, so it is only the last resort.
    scale = min(model.constant_scale_ * 3, model.wear_out_scale_ * 1.2)
    return scale if np.isfinite(scale) else model.wear_in_scale_
