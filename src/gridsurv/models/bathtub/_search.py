"""Maximum likelihood for the bathtub: the search, and the choice of parts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import TypeAlias

import numpy as np

from gridsurv._numerics import Objective, Optimum, maximise
from gridsurv._typing import Floats
from gridsurv.exceptions import InputError
from gridsurv.models.bathtub._lifetimes import CONSTANT, WEAR_IN, WEAR_OUT
from gridsurv.models.bathtub._likelihood import BathtubLikelihood

Parts: TypeAlias = tuple[int, ...]

# Without an upper limit, a spike of wear-out on the last failure has unbounded likelihood.
LEAST_SHAPES, MOST_SHAPES = np.array([0.01, 1, 1.01]), np.array([0.99, 1, 100])
STARTING_SHAPES = ([0.1, 0.35, 0.6, 0.85], [1.0], [1.3, 2, 3.2, 5, 8, 14, 25, 50, 100])
# The gain in log-likelihood that a parameter must bring: about a test at the 1% level.
_PRICE = 3.0
_ROUNDING = 1e-4
# With fewer failures that test is too weak to call a part absent.
ENOUGH_FAILURES = 50


def count_parameters(parts: Parts) -> int:
    """Two for each part, but one for the constant."""
    return 2 * len(parts) - (CONSTANT in parts)


def parts_of(optimum: Optimum) -> Parts:
    """The parts that explain some failures."""
    return tuple(np.flatnonzero(optimum.parameters[:3] > 0).tolist())


def limits(parts: Parts) -> tuple[Floats, Floats]:
    """Bounds on shares and shapes that hold the other parts at zero."""
    used = np.isin(np.arange(3), parts)
    upper = np.r_[np.where(used, np.inf, 0), np.where(used, MOST_SHAPES, LEAST_SHAPES)]
    return np.r_[0, 0, 0, LEAST_SHAPES], upper


def climb(
    objective: Objective, start: Floats, parts: Parts, max_iter: int, tol: float = 1e-10
) -> Optimum | None:
    """The nearest maximum, or None if the data are impossible at `start`."""
    lower, upper = limits(parts)
    try:
        return maximise(objective, start, lower=lower, upper=upper, tol=tol, max_iter=max_iter)
    except ValueError:
        return None


@dataclass(frozen=True)
class BathtubFit:
    """The best fit of the chosen parts, and what the search learnt on the way."""

    optimum: Optimum
    natural: Floats  # the parameters of BathtubLifetimes
    jacobian: Floats
    condensed: BathtubLikelihood
    peaks: dict[Parts, Optimum]  # of `condensed`, for each set of parts that has one
    established: Parts  # the parts that pass the test


def fit_bathtub(exact: BathtubLikelihood, allowed: Parts, test: bool, max_iter: int) -> BathtubFit:
    """Fit every subset of the `allowed` parts, and keep the best. `test` drops needless parts."""
    condensed = exact.condensed()
    peaks: dict[Parts, Optimum] = {}
    for size in range(1, len(allowed) + 1):
        for parts in combinations(allowed, size):
            for start in _starts(condensed, parts, peaks):
                found = climb(condensed, start, parts, max_iter, tol=1e-7)
                if found is None:
                    continue
                known = peaks.setdefault(parts_of(found), found)
                if found.value > known.value:
                    peaks[parts_of(found)] = found

    def merit(parts: Parts, tested: bool) -> float:
        price = _ROUNDING * count_parameters(parts)
        if tested:
            # Between wear-in and wear-out the constant is free: the useful life needs it.
            price += _PRICE * min(count_parameters(parts), 4)
        elif test and WEAR_OUT in parts and peaks[parts].parameters[5] == MOST_SHAPES[WEAR_OUT]:
            price += 2 * _PRICE  # a spike gains something on nearly any data
        return peaks[parts].value - price

    established = max(peaks, key=lambda parts: merit(parts, True))
    chosen = established
    if not test or exact.n_failures < ENOUGH_FAILURES:
        chosen = max(peaks, key=lambda parts: merit(parts, False))
    optimum = climb(exact, peaks[chosen].parameters, chosen, max_iter)
    if optimum is None:
        raise InputError("No bathtub of these parts fits the data. Use parts='auto'.")
    return BathtubFit(optimum, *exact.natural(optimum.parameters), condensed, peaks, established)


def _starts(
    likelihood: BathtubLikelihood, parts: Parts, peaks: dict[Parts, Optimum]
) -> Iterator[Floats]:
    """The peaks along a grid of wear-out shapes, and the best fit without the constant."""
    grids = [grid if part in parts else grid[:1] for part, grid in enumerate(STARTING_SHAPES)]
    shapes = np.array(list(product(*grids)), dtype=float)
    shares = np.tile(np.isin(np.arange(3), parts) / len(parts), (len(shapes), 1))
    with np.errstate(all="ignore"):
        _, hazards, spans = likelihood.bases(shapes)
        # EM steps: each part takes the failures that it is likely to have caused.
        for _ in range(25 if len(parts) > 1 else 3):
            hazard, span = ((shares[:, None] @ basis)[:, 0] for basis in (hazards, spans))
            pull = hazards @ (likelihood.exact_weights / hazard)[..., None]
            pull -= spans @ (likelihood.interval_weights / np.expm1(-span))[..., None]
            shares *= pull[..., 0] / likelihood.n_failures
        values = likelihood.values(shares, hazards, spans)
    values = np.where(np.isfinite(values), values, -np.inf).reshape(len(grids[WEAR_IN]), -1)
    ridge = np.r_[-np.inf, values.max(axis=0), -np.inf]
    for column in np.flatnonzero((ridge[1:-1] > ridge[:-2]) & (ridge[1:-1] >= ridge[2:])):
        row = values[:, column].argmax() * values.shape[1] + column
        yield np.r_[shares[row], shapes[row]]
    if len(parts) == 3 and (WEAR_IN, WEAR_OUT) in peaks:
        yield peaks[WEAR_IN, WEAR_OUT].parameters
