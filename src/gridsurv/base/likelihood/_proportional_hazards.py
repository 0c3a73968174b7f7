"""The censored, truncated log-likelihood of a hazard ``exp(linear predictor) * clock``."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

import numpy as np

from gridsurv._numerics import Jet, blocks, log1mexp
from gridsurv._typing import Floats, Ints
from gridsurv.target import Records

# Sums run over this many assets at a time, so that their temporaries stay in the cache.
BLOCK = 2**13

Term: TypeAlias = Callable[[Floats], Jet]


class Clock(Protocol):
    """See the module's description."""

    def spans(self, rows: Ints, start: Floats, stop: Floats) -> Term:
        """The log hazard accumulated over spans that are not empty."""

    def moments(self, rows: Ints, age: Floats) -> Term:
        """The log hazard at ages above zero."""


@dataclass(frozen=True)
class _Part:
    """Assets that enter the likelihood through one function of ``predictor + term``."""

    kind: str
    rows: Ints
    design: Floats  # (columns, assets)
    weights: Floats
    term: Term


class HazardLikelihood:
    """The log-likelihood with its gradient and Hessian, in (clock's parameters, slopes).

    An asset contributes minus the hazard that it survived since entry. A failure adds the log
    hazard at its age, or the log probability of failing within its interval.

    `design` has one row per slope, the intercept's included, and one column per asset.
    """

    def __init__(self, records: Records, weights: Floats, design: Floats, clock: Clock) -> None:
        self._n_slopes = len(design)
        self._parts: list[_Part] = []
        entry, lower, time = records.entry, records.lower, records.time
        for kind, chosen in (
            ("survived", lower > entry),
            ("interval", records.interval),
            ("exact", records.exact),
        ):
            for rows in blocks(np.flatnonzero(chosen), BLOCK):
                # Consecutive rows need no copies.
                run = rows[-1] - rows[0] == len(rows) - 1
                own: Ints | slice = slice(rows[0], rows[-1] + 1) if run else rows
                if kind == "exact":
                    term = clock.moments(rows, time[own])
                elif kind == "interval":
                    term = clock.spans(rows, lower[own], time[own])
                else:
                    term = clock.spans(rows, entry[own], lower[own])
                columns = design[:, own] if run else design.take(rows, axis=1)
                self._parts.append(_Part(kind, rows, columns, weights[own], term))

    def reweighted(self, weights: Floats) -> "HazardLikelihood":
        """The same assets under other weights."""
        other = copy.copy(self)
        other._parts = [replace(part, weights=weights[part.rows]) for part in self._parts]
        return other

    def __call__(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        k = len(parameters) - self._n_slopes
        value, gradient = 0.0, np.zeros(len(parameters))
        hessian = np.zeros((len(parameters), len(parameters)))
        for part in self._parts:
            jet = part.term(parameters[:k])
            total, slope, curvature = _contribution(part, jet, parameters[k:])
            value += total
            gradient[:k] += jet.gradient @ slope
            gradient[k:] += part.design @ slope
            hessian[:k, :k] += (jet.hessian.reshape(k * k, -1) @ slope).reshape(k, k)
            if curvature is not None:
                bent = jet.gradient * curvature
                hessian[:k, :k] += bent @ jet.gradient.T
                hessian[:k, k:] += bent @ part.design.T
                hessian[k:, k:] += (part.design * curvature) @ part.design.T
        hessian[k:, :k] = hessian[:k, k:].T
        return value, gradient, hessian


def _contribution(part: _Part, jet: Jet, slopes: Floats) -> tuple[float, Floats, Floats | None]:
    """The part's sum, and each asset's two derivatives in its log hazard."""
    log_hazard = slopes @ part.design + jet.value
    if part.kind == "exact":
        return float(part.weights @ log_hazard), part.weights, None
    if part.kind == "survived":
        loss = -part.weights * np.exp(log_hazard)
        return loss.sum(), loss, loss
    # Beyond these limits the probability is the hazard itself, or one, to the last digit.
    hazard = np.exp(np.clip(log_hazard, -40, 6.5))
    slope = hazard / np.expm1(hazard)
    total = part.weights @ np.where(log_hazard < -40, log_hazard, log1mexp(hazard))
    return float(total), part.weights * slope, part.weights * slope * (1 - slope - hazard)
