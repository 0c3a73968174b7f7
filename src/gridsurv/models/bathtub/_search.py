"""Maximum likelihood for the bathtub: its options, the global search, and the choice of parts.

The likelihood has several local maxima, mostly at different wear-out shapes. So for every subset of
the parts, from the smallest up, the search

1. maximises over the shares on a grid of shapes, by the EM algorithm;
2. runs Newton's method from each local maximum of that profile in the wear-out shape; and
3. files each result under the parts whose shares ended above zero, keeping the best.

All of this uses the condensed likelihood. A penalised likelihood then selects one subset, whose
estimate is refined on the exact likelihood.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, TypeAlias

import numpy as np

from gridsurv._numerics import Objective, Optimum, maximise
from gridsurv._typing import Floats
from gridsurv._validation import check_choice, check_count, check_number
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.models.bathtub._lifetimes import CONSTANT, PARTS, WEAR_IN, WEAR_OUT
from gridsurv.models.bathtub._likelihood import BathtubLikelihood

Parts: TypeAlias = tuple[int, ...]

# The lower and upper limit of each part's shape. Without an upper limit, a spike of wear-out on
# the last failure has unbounded likelihood.
SHAPE_LIMITS = np.array([[0.01, 0.99], [1, 1], [1.01, 100]])
STARTING_SHAPES = ([0.1, 0.35, 0.6, 0.85], [1.0], [1.3, 2, 3.2, 5, 8, 14, 25, 50, 100])
# The gain in log-likelihood that a parameter must bring: about a test at the 1% level.
_PENALTY = 3.0
# A tiny penalty, so that the simpler of two equally good fits wins.
_TIE_BREAK = 1e-4
# With fewer failures the test has too little power to call a part absent.
_MIN_FAILURES_FOR_TEST = 50


def read_options(model: Any) -> tuple[Parts, float | None, int]:
    """Check a `BathtubKernel`'s options, and return its allowed parts, bandwidth and max_iter."""
    method = check_choice(model.method, "method", ("mle", "least_squares"))
    if not isinstance(model.shared_scale, bool | np.bool_):
        raise InputTypeError(f"shared_scale must be True or False; got {model.shared_scale!r}.")
    if model.shared_scale and method == "mle":
        raise InputError("shared_scale=True is for least squares. Add method='least_squares'.")
    bandwidth = None
    if not (isinstance(model.bandwidth, str) and model.bandwidth == "auto"):
        bandwidth = check_number(model.bandwidth, "bandwidth, unless 'auto',", above=0)
    return _read_parts(model.parts), bandwidth, check_count(model.max_iter, "max_iter")


def _read_parts(parts: Any) -> Parts:
    """The positions in `PARTS` of the parts that the argument `parts` allows."""
    if isinstance(parts, str):
        if check_choice(parts, "parts", ("auto", "all", *PARTS)) not in PARTS:
            return WEAR_IN, CONSTANT, WEAR_OUT
        parts = [parts]
    if not isinstance(parts, list | tuple | set) or not parts:
        raise InputError(f"parts must be 'auto', 'all' or a list out of {PARTS}; got {parts!r}.")
    return tuple(sorted({PARTS.index(check_choice(p, "Each of parts", PARTS)) for p in parts}))


def count_parameters(parts: Parts) -> int:
    """Two for each part, but one for the constant."""
    return 2 * len(parts) - (CONSTANT in parts)


def parts_of(optimum: Optimum) -> Parts:
    """The parts whose share of the failures is above zero."""
    return tuple(np.flatnonzero(optimum.parameters[:3] > 0).tolist())


def parameter_bounds(parts: Parts) -> tuple[Floats, Floats]:
    """Bounds on shares and shapes that hold the other parts at zero."""
    used = np.isin(np.arange(3), parts)
    low, high = SHAPE_LIMITS.T
    return np.r_[0, 0, 0, low], np.r_[np.where(used, np.inf, 0), np.where(used, high, low)]


def local_maximum(
    objective: Objective, start: Floats, parts: Parts, max_iter: int, tol: float = 1e-10
) -> Optimum | None:
    """Newton's method from `start`. The result is None if the likelihood is zero there."""
    lower, upper = parameter_bounds(parts)
    try:
        return maximise(objective, start, lower=lower, upper=upper, tol=tol, max_iter=max_iter)
    except ValueError:
        return None


@dataclass(frozen=True)
class BathtubFit:
    """The maximum-likelihood fit of the selected parts, and the other results of the search."""

    optimum: Optimum  # of the exact likelihood, in shares and shapes
    natural: Floats  # the same estimate as the parameters of BathtubLifetimes
    jacobian: Floats  # of `natural` in the shares and shapes
    condensed: BathtubLikelihood
    maxima: dict[Parts, Optimum]  # of `condensed`, for each subset of parts that has one
    significant_parts: Parts  # the subset with the best penalised likelihood

    @property
    def parts(self) -> Parts:
        """The parts that are present in the estimate."""
        return parts_of(self.optimum)


def fit_bathtub(exact: BathtubLikelihood, allowed: Parts, test: bool, max_iter: int) -> BathtubFit:
    """Fit every subset of the `allowed` parts. With `test`, drop the insignificant parts."""
    condensed = exact.condensed()
    maxima: dict[Parts, Optimum] = {}
    for size in range(1, len(allowed) + 1):
        for parts in combinations(allowed, size):
            for start in _starting_points(condensed, parts, maxima):
                found = local_maximum(condensed, start, parts, max_iter, tol=1e-7)
                if found and found.value > maxima.setdefault(parts_of(found), found).value:
                    maxima[parts_of(found)] = found

    def criterion(parts: Parts, tested: bool) -> float:
        penalty = _TIE_BREAK * count_parameters(parts)
        if tested:
            # Between wear-in and wear-out the constant has no penalty: the useful life needs it.
            penalty += _PENALTY * min(count_parameters(parts), 4)
        elif test and WEAR_OUT in parts and maxima[parts].parameters[5] == SHAPE_LIMITS.max():
            penalty += 2 * _PENALTY  # a spike on the last failure improves nearly any fit
        return maxima[parts].value - penalty

    chosen = significant = max(maxima, key=lambda parts: criterion(parts, True))
    if not test or exact.n_failures < _MIN_FAILURES_FOR_TEST:
        chosen = max(maxima, key=lambda parts: criterion(parts, False))
    optimum = local_maximum(exact, maxima[chosen].parameters, chosen, max_iter)
    if optimum is None:
        raise InputError("No bathtub of these parts fits y. Use parts='auto'.", code="no_fit")
    return BathtubFit(optimum, *exact.natural(optimum.parameters), condensed, maxima, significant)


def _starting_points(
    likelihood: BathtubLikelihood, parts: Parts, maxima: dict[Parts, Optimum]
) -> Iterator[Floats]:
    """The local maxima along a grid of wear-out shapes, and the best fit without the constant.

    Each row of the arrays is one combination of shapes on the grid.
    """
    grids = [grid if part in parts else grid[:1] for part, grid in enumerate(STARTING_SHAPES)]
    shapes = np.array(list(product(*grids)), dtype=float)
    shares = np.tile(np.isin(np.arange(3), parts) / len(parts), (len(shapes), 1))
    with np.errstate(all="ignore"):
        _, hazards, spans = likelihood.bases(shapes)
        # EM: each failure is attributed to the parts in proportion to their hazards.
        for _ in range(25 if len(parts) > 1 else 3):
            hazard, span = ((shares[:, None] @ basis)[:, 0] for basis in (hazards, spans))
            scores = hazards @ (likelihood.exact_weights / hazard)[..., None]
            scores -= spans @ (likelihood.interval_weights / np.expm1(-span))[..., None]
            shares *= scores[..., 0] / likelihood.n_failures
        values = likelihood.values(shares, hazards, spans)
    values = np.where(np.isfinite(values), values, -np.inf).reshape(len(grids[WEAR_IN]), -1)
    profile = np.r_[-np.inf, values.max(axis=0), -np.inf]
    for column in np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:])):
        row = values[:, column].argmax() * values.shape[1] + column
        yield np.r_[shares[row], shapes[row]]
    if len(parts) == 3 and (WEAR_IN, WEAR_OUT) in maxima:
        yield maxima[WEAR_IN, WEAR_OUT].parameters
