"""`Lifetimes` from known parameters."""

from typing import Any

import numpy as np
from scipy.special import gammaln

from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv._validation import as_numbers, check_choice, check_same_rows, labels_of, refuse_rows
from gridsurv.base import Lifetimes
from gridsurv.exceptions import InputTypeError
from gridsurv.models.competing_risks import CompetingLifetimes
from gridsurv.models.parametric import FAMILIES, Family, FamilyLifetimes, check_negative_lives

_SHARE_FAILED = {"median": 0.5, "b10": 0.1}


def make_lifetimes(family: str, **parameters: Any) -> Lifetimes:
    """Lifetimes with known parameters, from a published table or a vendor's figures.

    Parameters
    ----------
    family : {"weibull", "lognormal", "normal", "exponential", "weibull3", "modes"}
        ``"modes"`` joins other lifetimes as the independent failure modes of one asset.
    **parameters : float or array-like of shape (n_assets,)
        - ``"weibull"``: `scale` and `shape`. ``"weibull3"`` adds `location`, the age before which
          nothing fails.
        - ``"lognormal"``: `mu` and `sigma`, the mean and standard deviation of the natural log of
          the life. ``"normal"``: `mu` and `sigma`, those of the life itself.
        - ``"exponential"``: `scale`, the mean life, or its inverse `rate`.
        - ``"modes"``: a `Lifetimes` under each mode's name.

        In place of `scale` or `mu`, give the `mean` life, the `median` life or `b10`, the age by
        which 10% fail.

    Returns
    -------
    Lifetimes
        One per asset, or a batch of one. Known parameters carry no uncertainty, so bands have no
        width and all draws are the same.

    Examples
    --------
    >>> make_lifetimes("weibull", shape=3, scale=[40, 50]).median().round(1)
    array([35.4, 44.2])
    >>> pump = make_lifetimes("weibull", shape=3, b10=20)
    >>> breaker = make_lifetimes("modes", pump=pump, relay=make_lifetimes("exponential", rate=0.01))
    >>> breaker.incidence([20])["pump"].round(3)
    array([[0.086]])
    """
    if check_choice(family, "family", (*FAMILIES, "modes")) == "modes":
        return _join_modes(parameters)
    chosen = FAMILIES[family]
    anchor = _life_parameter(chosen, parameters)
    values = _read_parameters(chosen, parameters)
    one = np.ones(len(values[anchor]))
    sigma = values.get("sigma", 1 / values.get("shape", one))
    location = values.get("location", 0 * one)
    if anchor in ("mean", *_SHARE_FAILED):
        refuse_rows(
            values[anchor] <= location,
            f"{anchor} is not above location",
            "Both are ages since installation, and nothing fails before the location.",
        )
    mu = _mu(chosen, anchor, values[anchor], sigma, location)
    lifetimes = FamilyLifetimes(chosen, mu[:, None], sigma[:, None], location[:, None])
    for finding in check_negative_lives(lifetimes):
        finding.warn()
    return lifetimes


def _life_parameter(family: Family, parameters: dict[str, Any]) -> str:
    """The name of the one given parameter that sets how long assets last."""
    first, *others = family.parameters
    anchors = [first, *["rate"] * (family.name == "exponential"), "mean", *_SHARE_FAILED]
    given = [name for name in anchors if name in parameters]
    if len(given) != 1 or set(parameters) != {*given, *others}:
        needs = "".join(f"{name}, " for name in others) + ("and " if others else "")
        raise InputTypeError(
            f"The family {family.name!r} takes {needs}one of {', '.join(anchors)}; "
            f"got {', '.join(parameters) or 'nothing'}."
        )
    return given[0]


def _read_parameters(family: Family, parameters: dict[str, Any]) -> dict[str, Floats]:
    check_same_rows(**{name: v for name, v in parameters.items() if np.ndim(v) and len(v) != 1})
    values = {}
    for name, given in parameters.items():
        column = as_numbers(given if np.ndim(given) else [np.asarray(given).item()], name)
        remedy, labels = "Correct the parameter.", labels_of(given)
        refuse_rows(~np.isfinite(column), f"{name} is NaN or infinite", remedy, labels)
        if name == "location":
            refuse_rows(
                column < 0, "location is negative", "It is an age, so give zero or more.", labels
            )
        elif name == "mu" and family.logged:
            remedy = "It is the log of the median life; to give that life itself, use median=."
            refuse_rows(np.abs(column) > 50, "mu is beyond 50", remedy, labels)
        else:
            refuse_rows(column <= 0, f"{name} is not positive", remedy, labels)
        values[name] = column
    return dict(zip(values, map(np.array, np.broadcast_arrays(*values.values())), strict=True))


def _mu(family: Family, anchor: str, value: Floats, sigma: Floats, location: Floats) -> Floats:
    if anchor == "mu":
        return value
    if anchor in ("scale", "rate"):
        return np.log(value) if anchor == "scale" else -np.log(value)
    axis = np.log(value - location) if family.logged else value
    if anchor in _SHARE_FAILED:
        return axis - sigma * family.law.score(-np.log1p(-np.array([_SHARE_FAILED[anchor]])))
    return axis - (gammaln(1 + sigma) if family.is_weibull else sigma**2 / 2 * family.logged)


def _join_modes(modes: dict[str, Any]) -> Lifetimes:
    if not modes or not all(isinstance(part, Lifetimes) for part in modes.values()):
        raise InputTypeError(
            "The family 'modes' takes a Lifetimes under each mode's name, as in "
            f"leak=make_lifetimes(...); got [{listing(type(m).__name__ for m in modes.values())}]."
        )
    batches = {name: part for name, part in modes.items() if len(part) != 1}
    check_same_rows(**batches)
    n_assets = max(map(len, batches.values()), default=1)
    return CompetingLifetimes(
        {
            name: part if name in batches else part.take(np.zeros(n_assets, np.intp))
            for name, part in modes.items()
        }
    )
