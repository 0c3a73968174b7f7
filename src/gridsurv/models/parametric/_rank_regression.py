"""Rank regression: least squares on probability paper."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gridsurv._numerics import Optimum
from gridsurv._typing import Bools, Floats
from gridsurv.exceptions import InputError
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.models.parametric._family_lifetimes import FamilyParameterisation
from gridsurv.models.parametric._family_likelihood import GAPS, FamilyLikelihood, Scores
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
    start = float(records.entry[early][order][enough])
    return Positions(curve.ages, failures, at_risk, hazard, start)


class RankRegression(FamilyLikelihood):
    """A family's likelihood whose `solve` regresses age on plotting position instead."""

    def solve(self, start: Floats | None = None, tol: float = 1e-10) -> Optimum:
        own, free = self.parameterisation, self.lower < self.upper
        records, weights = self.data.records, self.data.weights
        records = at_midpoints(
            records, "method='least_squares'", "Use method='mle'.", weights=weights
        )
        positions = plotting_positions(records, weights)
        if len(positions.ages) < free.sum():
            raise InputError(
                f"method='least_squares' needs failures at {free.sum()} different ages, and y has "
                f"them at {len(positions.ages)}. Use method='mle'.",
                code="too_few_failures",
            )
        line, shift = partial(_anchored_line, own, positions, shaped=bool(free[0])), 0.0
        if free[-1]:
            trials = own.shift(positions.ages[0] * (1 - GAPS))
            shift, at_end = _minimise(lambda trial: line(trial)[1], trials)
            free[-1] = not at_end
        parameters, misfit, earlier_hazard = line(shift)
        if not np.isfinite(misfit):
            raise InputError(
                f"Too few assets were observed before age {positions.start:g} for plotting "
                "positions to fix the line. Use method='mle'.",
                code="too_few_at_risk",
            )
        # In place of the likelihood's Hessian stands the one that gives this method's covariance.
        hessian, z = np.zeros((3, 3)), own.family.law.score(positions.hazard + earlier_hazard)
        covariance = _covariance(own, parameters, positions, z, free)
        hessian[np.ix_(free, free)] = -np.linalg.pinv(covariance)
        with np.errstate(all="ignore"):
            value = self.derivatives(parameters)[0]
        return Optimum(parameters, value, hessian, free, np.zeros(3), 0, True)


def _anchored_line(
    own: FamilyParameterisation, positions: Positions, shift: float, shaped: bool
) -> tuple[Floats, float, float]:
    """The line's parameters, its share of unexplained variance, and its hazard before the start.

    Under left truncation, the plotting positions lack the cumulative hazard before any asset was
    observed. That hazard raises all of them, so it is found as a fixed point: the value that the
    line through the raised positions itself gives at the start.
    """
    law, share = own.family.law, positions.failures / positions.failures.sum()
    axis = own.axis(positions.ages, shift)
    centred, start = axis - share @ axis, np.array([positions.start])

    def line(earlier_hazard: float) -> tuple[Floats, float, float]:
        z = law.score(positions.hazard + earlier_hazard)
        deviation = z - share @ z
        steepness = share @ deviation**2 / (share @ (deviation * centred)) if shaped else 1.0
        parameters = np.array([steepness, share @ (z - steepness * axis), shift])
        misfit = share @ (centred - deviation / steepness) ** 2 / (share @ centred**2 or 1.0)
        return parameters, float(misfit), earlier_hazard

    def excess(earlier_hazard: float) -> float:
        z = Scores.at(own, line(earlier_hazard)[0], start, np.ones((1, 1))).z
        return float(law.cumulative_hazard(z)[0] - earlier_hazard)

    if (low := excess(0.0)) == 0:
        return line(0.0)
    while low < 30:
        high = max(1.5 * low, 1e-12)
        if excess(high) < 0:
            return line(brentq(excess, 0.0, high, xtol=1e-14))
        low = high
    return line(0.0)[0], np.inf, np.nan


def _minimise(misfit: Callable[[float], float], trials: Floats) -> tuple[float, bool]:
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


def _covariance(
    own: FamilyParameterisation, parameters: Floats, positions: Positions, z: Floats, free: Bools
) -> Floats:
    """The covariance of the `free` parameters, by the delta method on the positions' steps.

    The steps are independent, but the positions are their running sums. The regression's own
    standard errors ignore that, and are far too small.
    """
    law, failures, ages = own.family.law, positions.failures, positions.ages
    scores = Scores.at(own, parameters, np.r_[positions.start, ages], np.ones((1, 1)))
    earlier_hazard = scores.gradient[free, 0] * np.exp(law.log_hazard(scores.z[:1]))
    gradient = scores.gradient[free, 1:]
    sensitivity = gradient * failures * np.exp(-law.log_hazard(z))
    normal = (gradient * failures) @ gradient.T - np.outer(sensitivity.sum(axis=1), earlier_hazard)
    # A step moves every later position in full, and its own by the share below the middle rank.
    below = np.minimum((failures + 1) / (2 * failures), 1.0)
    later = np.cumsum(sensitivity[:, ::-1], axis=1)[:, ::-1] - sensitivity * (1 - below)
    variance = failures / (positions.at_risk * (positions.at_risk + 1 - failures))
    influence = np.linalg.solve(normal, later * np.sqrt(variance))
    return influence @ influence.T
