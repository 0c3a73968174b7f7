"""Least squares on probability paper."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gridsurv._typing import Floats
from gridsurv.exceptions import InputError
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.models.parametric._family_fit import GAPS, FamilyFit, FamilyProblem
from gridsurv.models.parametric._family_lifetimes import Coordinates
from gridsurv.models.parametric._family_likelihood import scores_at
from gridsurv.target import Records, at_midpoints

_ENOUGH_AT_RISK = 10


@dataclass(frozen=True)
class Positions:
    """Plotting positions, one per distinct failure age.

    `hazard` is the cumulative hazard since the age `start`, before which the records say too
    little. With no delayed entry `start` is zero.
    """

    ages: Floats
    failures: Floats
    at_risk: Floats
    hazard: Floats
    start: float


def plotting_positions(records: Records, weights: Floats) -> Positions:
    """Benard's median ranks from Johnson's adjusted ranks. Ties share their middle rank."""
    curve = product_limit(records.time, records.event, records.entry, weights)
    failures, at_risk = curve.failures, curve.at_risk
    steps = np.log1p(-failures / (at_risk + 1))
    before = np.cumsum(steps) - steps
    log_left = before + np.log1p(-(failures + 1) / 2 / (at_risk + 1))
    # With delayed entry the ranks are those of a cohort that may be larger than the sample.
    log_size = max(np.log1p(weights.sum()), (np.log1p(at_risk) - before).max())
    hazard = np.log1p(-0.6 * np.exp(-log_size)) - log_left
    hazard -= np.log1p(-0.3 * np.exp(-log_size - log_left))
    early = (records.entry < curve.ages[0]) & (records.time >= curve.ages[0])
    order = np.argsort(records.entry[early])
    entered = np.cumsum(weights[early][order])
    enough = np.searchsorted(entered, min(_ENOUGH_AT_RISK, entered[-1] / 2))
    return Positions(
        curve.ages, failures, at_risk, hazard, float(records.entry[early][order][enough])
    )


def rank_regression(problem: FamilyProblem) -> FamilyFit:
    """Regress the failures' ages on their plotting positions."""
    coordinates, shaped = problem.coordinates, bool(problem.estimated[0])
    records = at_midpoints(problem.records, "method='least_squares'", "Use method='mle'.")
    positions = plotting_positions(records, problem.weights)
    if len(positions.ages) < problem.estimated.sum():
        raise InputError(
            f"method='least_squares' needs failures at {problem.estimated.sum()} different ages, "
            f"and y has them at {len(positions.ages)}. Use method='mle'."
        )
    law, at_bound = coordinates.family.law, np.zeros(3, bool)

    def line(shift: float) -> tuple[Floats, float, float]:
        return _anchored_line(coordinates, positions, shift, shaped)

    shift = 0.0
    if problem.estimated[-1]:
        trials = coordinates.shift(positions.ages[0] * (1 - GAPS))
        shift, at_bound[-1] = _least(lambda s: line(s)[1], trials)
    parameters, misfit, unseen = line(shift)
    if not np.isfinite(misfit):
        raise InputError(
            f"Too few assets were watched before age {positions.start:g} for plotting positions "
            "to fix the line. Use method='mle'."
        )
    free = problem.estimated & ~at_bound
    factor = np.zeros((3, free.sum()))
    z = law.score(positions.hazard + unseen)
    factor[free] = _covariance_factor(coordinates, parameters, positions, z, free)
    with np.errstate(all="ignore"):
        log_likelihood = problem.log_likelihood(parameters)[0]
    return FamilyFit(
        coordinates,
        problem.design.centre,
        problem.design.spread,
        parameters,
        factor,
        log_likelihood,
        problem.estimated,
        at_bound,
        loose=np.zeros(3, bool),
        first_failure=float(positions.ages[0]),
    )


def _anchored_line(
    coordinates: Coordinates, positions: Positions, shift: float, shaped: bool
) -> tuple[Floats, float, float]:
    """A line's parameters, its share of unexplained variance, and its hazard before the start.

    That hazard lifts all the positions, so it is solved for together with the line.
    """
    law, share = coordinates.family.law, positions.failures / positions.failures.sum()
    axis = coordinates.axis(positions.ages, shift)
    centred, start = axis - share @ axis, np.array([positions.start])

    def line(unseen: float) -> tuple[Floats, float, float]:
        z = law.score(positions.hazard + unseen)
        deviation = z - share @ z
        steepness = share @ deviation**2 / (share @ (deviation * centred)) if shaped else 1.0
        parameters = np.array([steepness, share @ (z - steepness * axis), shift])
        misfit = share @ (centred - deviation / steepness) ** 2 / (share @ centred**2 or 1.0)
        return parameters, float(misfit), unseen

    def excess(unseen: float) -> float:
        z = scores_at(coordinates, line(unseen)[0], start, np.ones((1, 1))).z
        return float(law.cumulative_hazard(z)[0] - unseen)

    if (low := excess(0.0)) == 0:
        return line(0.0)
    while low < 30:
        high = max(1.5 * low, 1e-12)
        if excess(high) < 0:
            return line(brentq(excess, 0.0, high, xtol=1e-14))
        low = high
    return line(0.0)[0], np.inf, np.nan


def _least(misfit: Callable[[float], float], trials: Floats) -> tuple[float, bool]:
    """Where `misfit` is least, and whether that is at an end of `trials`."""
    values = [misfit(trial) for trial in trials]
    best, last = int(np.argmin(values)), len(trials) - 1
    found = minimize_scalar(
        lambda shift: min(misfit(shift), 2.0),
        bounds=(trials[max(best - 1, 0)], trials[min(best + 1, last)]),
        method="bounded",
        options={"xatol": 1e-10 * trials[-1]},
    )
    if found.fun < values[best] and best != last:
        return float(found.x), False
    return float(trials[best]), best in (0, last)


def _covariance_factor(
    coordinates: Coordinates, parameters: Floats, positions: Positions, z: Floats, free: np.ndarray
) -> Floats:
    """The delta method on the positions' independent steps.

    The regression's own standard errors are far too small, as each position sums all before it.
    """
    law, failures, ages = coordinates.family.law, positions.failures, positions.ages
    scores = scores_at(coordinates, parameters, np.r_[positions.start, ages], np.ones((1, 1)))
    unseen = scores.gradient[free, 0] * np.exp(law.log_hazard(scores.z[:1]))
    gradient = scores.gradient[free, 1:]
    pull = gradient * failures * np.exp(-law.log_hazard(z))
    normal = (gradient * failures) @ gradient.T - np.outer(pull.sum(axis=1), unseen)
    # A step moves every later position in full, and its own by the share below the middle rank.
    own = np.minimum((failures + 1) / (2 * failures), 1.0)
    later = np.cumsum(pull[:, ::-1], axis=1)[:, ::-1] - pull * (1 - own)
    variance = failures / (positions.at_risk * (positions.at_risk + 1 - failures))
    influence = np.linalg.solve(normal, later * np.sqrt(variance))
    return np.linalg.qr(influence.T).R.T
