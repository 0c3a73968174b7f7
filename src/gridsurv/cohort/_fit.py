"""Fitting ``rate * (age - quiet_period) ** exponent`` to yearly totals, many fits at a time.

A *curve* is a pair (exponent, quiet period), and arrays of curves have shape (n_curves, 2). The
expected counts are proportional to the rate, so the best rate for a curve has a closed form and is
profiled out. The remaining loss has a kink at each whole quiet period, and may have a local minimum
between any two. So the global search has three stages:

1. The loss is evaluated on a grid of exponents and quiet periods.
2. At each quiet period of the grid, the exponent is optimised. This traces the profile.
3. From each point of the profile, both are optimised within the box where the loss is smooth.

The local searches, and the refits of the bootstrap, are many and small. So they run together as
one vectorised Levenberg-Marquardt iteration, instead of one by one through `maximise`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import lambertw

from gridsurv._numerics import blocks
from gridsurv._typing import Floats

# At -1 the equivalent Weibull shape is zero; beyond 10 only the oldest age has failures.
EXPONENTS = (-0.9, 10.0)
_EXPONENT_GRID = np.concatenate([[-0.9], np.arange(-0.75, 4, 0.25), np.arange(4, 10.1, 0.5)])
_EDGE = 1e-6  # how close the quiet period comes to the end of a smooth box
# A decreasing curve has a pole at the quiet period. Next to a whole age, the pole could give that
# one age any rate at all and fit the noise, so it is kept this far away.
_POLE = 0.1
_MAX_ITER = 200
_BLOCK = 500
_ZOOMS, _SIDE = 8, 61  # the most grids that outline a confidence region, and their points per side

Fixed = tuple[float | None, float | None]  # the exponent and the quiet period; None is estimated


def age_curves(curves: Floats, n_ages: int) -> Floats:
    """``(age - quiet_period) ** exponent`` at ages 1 to `n_ages`, and 0 in the quiet period.

    The shape is (n_curves, n_ages).
    """
    elapsed = np.arange(1, n_ages + 1) - curves[:, 1:]
    return np.power(elapsed, curves[:, :1], out=np.zeros(elapsed.shape), where=elapsed > 0)


@dataclass(frozen=True)
class CohortFit:
    """The best rate and curve, with their `expected` count in each year and their `loss`.

    `tried` holds the curves of all three stages of the search. They serve as starting points for
    refits, and show which other curves the data allow.
    """

    rate: float
    curve: Floats
    expected: Floats
    loss: float
    converged: bool
    tried: Floats
    excess_loss: Floats  # of each curve tried, over the best


@dataclass(frozen=True)
class CohortProblem:
    """The minimisation of the Poisson deviance, or of the squared error if not `poisson`.

    `stock` has shape (n_years, n_ages). `lower` and `upper` bound the exponent and the quiet
    period, and are equal for a parameter that is fixed.
    """

    stock: Floats
    poisson: bool
    lower: Floats
    upper: Floats

    @classmethod
    def bounded(cls, stock: Floats, counts: Floats, poisson: bool, fixed: Fixed) -> Self:
        """Set the bounds. Each year must have some stock that is past the least quiet period."""
        exponent, quiet_period = fixed
        oldest = stock.shape[1] - np.argmax(stock[:, ::-1] > 0, axis=1)
        # Under the Poisson loss, a failure proves that something was past its quiet period.
        longest = (oldest[counts > 0].min() if poisson else oldest.max()) - _EDGE
        exponents = EXPONENTS if exponent is None else (exponent, exponent)
        periods = (0.0, longest) if quiet_period is None else (quiet_period, quiet_period)
        lower, upper = np.array([exponents, periods]).T
        return cls(np.ascontiguousarray(stock[:, : oldest.max()]), poisson, lower, upper)

    @property
    def n_parameters(self) -> int:
        return 1 + int((self.lower < self.upper).sum())

    def solve(self, counts: Floats) -> CohortFit:
        """The global optimum, by the three stages of the module's docstring."""
        exponents = _EXPONENT_GRID if self.lower[0] < self.upper[0] else self.lower[:1]
        periods = np.arange(self.lower[1], self.upper[1] + _EDGE / 2, 0.5)
        grid = _all_pairs(exponents, periods)
        grid_loss = self._loss(counts, self.totals(grid))
        by_period = grid_loss.reshape(len(periods), -1)
        starts = grid.reshape(*by_period.shape, 2)[np.arange(len(by_period)), by_period.argmin(1)]

        lower, upper = (np.tile(bound, (len(starts), 1)) for bound in (self.lower, self.upper))
        lower[:, 1] = upper[:, 1] = starts[:, 1]
        profile, profile_loss, _ = self._minimise(counts, starts, lower, upper, tol=1e-6)
        optima, loss, converged = self._minimise(counts, *self._smooth_boxes(profile), tol=1e-12)

        best = loss.argmin()
        curve, totals = optima[best], self.totals(optima[best, None])
        rate = float(self._rates(counts, totals)[0])
        tried = np.concatenate([grid, profile, optima])
        excess = np.concatenate([grid_loss, profile_loss, loss]) - loss[best]
        return CohortFit(rate, curve, rate * totals[0], loss[best], converged[best], tried, excess)

    def dispersion(self, counts: Floats, fit: CohortFit) -> float:
        """Pearson's estimate of variance over mean, or NaN with too few degrees of freedom.

        A year with an expected count below 1 adds only that fraction of a degree of freedom, and
        its residual is not scaled up. Otherwise a single early failure would dominate the estimate.
        """
        freedom = np.minimum(fit.expected, 1).sum() - self.n_parameters
        squares = ((counts - fit.expected) ** 2 / np.maximum(fit.expected, 1)).sum()
        return float(squares / freedom) if freedom >= 0.5 else np.nan

    def refit(self, samples: Floats, fit: CohortFit) -> tuple[Floats, Floats]:
        """The rates and curves fitted to `samples` of counts, of shape (n_draws, n_years).

        Each search starts from the curve in ``fit.tried`` that fits its sample best.
        """
        totals = self.totals(fit.tried)
        # Up to a constant, minus the loss of every sample under every curve is one product.
        with np.errstate(all="ignore"):
            if self.poisson:
                scores = np.log(totals / totals.sum(axis=1, keepdims=True))
            else:
                scores = totals / np.linalg.norm(totals, axis=1, keepdims=True)
        scores = np.nan_to_num(scores, nan=-1e100, neginf=-1e100)
        rates, curves = [], []
        for block in blocks(samples, _BLOCK):
            starts = fit.tried[(block @ scores.T).argmax(axis=1)]
            lower, upper = (np.broadcast_to(b, starts.shape) for b in (self.lower, self.upper))
            curves.append(self._minimise(block, starts, lower, upper, tol=1e-4)[0])
            rates.append(self._rates(block, self.totals(curves[-1])))
        return np.concatenate(rates), np.concatenate(curves)

    def confidence_region(
        self, counts: Floats, fit: CohortFit, threshold: float
    ) -> tuple[Floats, Floats]:
        """Rates and curves that outline where the deviance is within `threshold` of its minimum.

        A parameter's extremes over the result are its profile-likelihood confidence interval. The
        curves come from grids that zoom in on the region, or out where it touches their edge. Each
        curve is returned twice, with the least and the greatest rate that keep it in the region.
        """

        def scan(low: Floats, high: Floats, n: int) -> Floats:
            sides = map(np.unique, np.linspace(low, high, n).clip(self.lower, self.upper).T)
            grid = self._clear_of_poles(_all_pairs(*sides))
            return grid[self._loss(counts, self.totals(grid)) <= fit.loss + threshold]

        inside = fit.tried[fit.excess_loss <= threshold]
        margin = np.array([0.25, 0.5])
        for _ in range(_ZOOMS):
            low = np.maximum(inside.min(axis=0) - margin, self.lower)
            high = np.minimum(inside.max(axis=0) + margin, self.upper)
            inside = np.concatenate([inside, scan(low, high, _SIDE)])
            margin = (high - low) / 30
            clear_below = (inside.min(axis=0) > low + margin / 4) | (low == self.lower)
            clear_above = (inside.max(axis=0) < high - margin / 4) | (high == self.upper)
            if (clear_below & clear_above & (np.ptp(inside, axis=0) >= 0.7 * (high - low))).all():
                break
            margin = np.where(clear_below & clear_above, margin, 5 * margin)
        # The region is a thin ridge, whose tips slip between the points of a grid.
        tips, near = inside[[*inside.argmin(axis=0), *inside.argmax(axis=0)]], (high - low) / 20
        inside = np.concatenate([inside, *(scan(tip - near, tip + near, 25) for tip in tips)])
        totals = self.totals(inside)
        headroom = np.maximum(fit.loss + threshold - self._loss(counts, totals), 0)
        # Multiplying the best rate by r adds 2 n (r - 1 - log r), which Lambert's W inverts.
        level = -np.exp(-1 - 1e-14 - headroom / (2 * counts.sum()))
        rates = [-lambertw(level, branch).real * self._rates(counts, totals) for branch in (0, -1)]
        return np.concatenate(rates), np.concatenate([inside, inside])

    def totals(self, curves: Floats) -> Floats:
        """Each curve's expected counts at a rate of 1, of shape (n_curves, n_years)."""
        return age_curves(curves, self.stock.shape[1]) @ self.stock.T

    def jacobian(self, curves: Floats) -> Floats:
        """`totals` and its derivatives in the exponent and the quiet period.

        The shape is (n_curves, 3, n_years). `totals` is itself the derivative in the rate.
        """
        elapsed = np.arange(1, self.stock.shape[1] + 1) - curves[:, 1:]
        elapsed[elapsed <= 0] = 1
        value = age_curves(curves, self.stock.shape[1])
        derivatives = value * np.log(elapsed), -curves[:, :1] * value / elapsed
        by_age = np.stack([value, *derivatives], axis=1)
        return (by_age.reshape(-1, elapsed.shape[1]) @ self.stock.T).reshape(len(curves), 3, -1)

    def _smooth_boxes(self, profile: Floats) -> tuple[Floats, Floats, Floats]:
        """Starts, and boxes in which the loss is smooth, for increasing and decreasing curves."""
        boxes, whole = [], np.floor(profile[:, 1])
        for least, most, gap in ((0, np.inf, _EDGE), (-np.inf, 0, _POLE)):
            if least <= self.upper[0] and self.lower[0] < most:
                lower = np.column_stack([np.full(len(whole), least), whole])
                upper = np.column_stack([np.full(len(whole), most), whole + 1 - gap])
                lower, upper = (np.clip(b, self.lower, self.upper) for b in (lower, upper))
                boxes.append([np.clip(profile, lower, upper), lower, upper])
        starts, lower, upper = np.concatenate(boxes, axis=1)
        return starts, lower, upper

    def _clear_of_poles(self, curves: Floats) -> Floats:
        """Keep the quiet period of each decreasing curve `_POLE` below the next whole age."""
        if self.lower[1] == self.upper[1]:
            return curves
        exponent, period = curves.T
        clear = np.minimum(period, np.floor(period) + 1 - _POLE)
        return np.column_stack([exponent, np.where(exponent < 0, clear, period)])

    def _rates(self, counts: Floats, totals: Floats) -> Floats:
        """The rate that minimises the loss, for each row of `totals`."""
        if self.poisson:
            return counts.sum(axis=-1) / totals.sum(axis=-1)
        return (counts * totals).sum(axis=-1) / (totals**2).sum(axis=-1)

    def _loss(self, counts: Floats, totals: Floats) -> Floats:
        """The deviance or the sum of squares, at the best rate."""
        with np.errstate(all="ignore"):
            expected = self._rates(counts, totals)[:, None] * totals
            if self.poisson:
                # This form avoids cancellation when the fit is close.
                ratio = expected / counts
                terms = 2 * np.where(counts > 0, counts * (ratio - 1 - np.log(ratio)), expected)
            else:
                terms = (expected - counts) ** 2
        loss = terms.sum(axis=1)
        return np.where(np.isnan(loss), np.inf, loss)

    def _minimise(
        self, counts: Floats, starts: Floats, lower: Floats, upper: Floats, tol: float
    ) -> tuple[Floats, Floats, Floats]:
        """Levenberg-Marquardt from each start, within its own bounds.

        A search ends when neither the predicted nor the actual gain exceeds `tol` times the loss.
        Returns the curves, their losses, and whether each search converged.
        """
        counts = np.broadcast_to(counts, (len(starts), len(self.stock)))
        curves, jacobian = starts.copy(), self.jacobian(starts)
        loss = self._loss(counts, jacobian[:, 0])
        damping = np.full(len(starts), 1e-4)
        rows = np.flatnonzero(np.isfinite(loss))
        halfway = loss
        for iteration in range(_MAX_ITER):
            if not len(rows):
                break
            if iteration == _MAX_ITER // 2:
                halfway = loss.copy()
            now, low, high = curves[rows], lower[rows], upper[rows]
            with np.errstate(all="ignore"):
                score, information = self._normal_equations(counts[rows], jacobian[rows])
                step = _bounded_step(score, information, damping[rows], low - now, high - now)
            trial = self._clear_of_poles(np.clip(now + step, low, high))
            trial_jacobian = self.jacobian(trial)
            gain = loss[rows] - (trial_loss := self._loss(counts[rows], trial_jacobian[:, 0]))
            predicted = (step * (2 * score - (information @ step[..., None])[..., 0])).sum(axis=1)
            better = gain > 0
            moved = rows[better]
            curves[moved], jacobian[moved] = trial[better], trial_jacobian[better]
            loss[moved] = trial_loss[better]
            damping[rows] *= np.where(gain > predicted / 4, 0.2, 8.0)
            done = np.maximum(predicted, gain) <= tol * loss[rows]
            rows = rows[~done & (np.abs(step).max(axis=1) > 1e-10)]
        # Next to a kink the steps can oscillate long after the loss has stopped falling.
        converged = np.ones(len(starts), bool)
        converged[rows] = halfway[rows] - loss[rows] <= 1e-5 * loss[rows]
        return curves, loss, converged

    def _normal_equations(self, counts: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """The Gauss-Newton score and information, of shapes (n_curves, 2) and (n_curves, 2, 2).

        They approximate minus half the gradient of the loss and half its Hessian. Under the Poisson
        loss this is Fisher scoring. The rate is profiled out by taking a Schur complement.
        """
        scaled = self._rates(counts, jacobian[:, 0])[:, None, None] * jacobian
        expected = scaled[:, :1]
        weighted = np.where(expected > 0, scaled / expected, 0) if self.poisson else scaled
        score = (weighted[:, 1:] * (counts[:, None] - expected)).sum(axis=2)
        full = weighted @ scaled.transpose(0, 2, 1)
        return score, full[:, 1:, 1:] - full[:, 1:, :1] * full[:, :1, 1:] / full[:, :1, :1]


def _all_pairs(exponents: Floats, periods: Floats) -> Floats:
    """The grid of curves, in which the exponent varies fastest."""
    return np.stack(np.meshgrid(exponents, periods), axis=-1).reshape(-1, 2)


def _bounded_step(
    score: Floats, information: Floats, damping: Floats, least: Floats, most: Floats
) -> Floats:
    """The damped step that minimises the quadratic model of the loss, from `least` to `most`.

    With two parameters the minimum is either the unconstrained one or on one of four edges, so all
    five candidates are compared.
    """
    diagonal = np.abs(information[:, [0, 1], [0, 1]]) * (1 + damping[:, None])
    cross = information[:, 0, 1:]
    determinant = diagonal.prod(axis=1, keepdims=True) - cross**2
    steps = [(diagonal[:, ::-1] * score - cross * score[:, ::-1]) / determinant]
    # On an edge, one parameter is held at its bound and the other is solved for.
    for held, free in ((0, 1), (1, 0)):
        for bound in (least, most):
            step = bound.copy()
            step[:, free] = (score[:, free] - cross[:, 0] * bound[:, held]) / diagonal[:, free]
            steps.append(step)
    options = np.clip(np.nan_to_num(np.stack(steps), nan=0.0), least, most)
    gain = (options * (2 * score - diagonal * options - cross * options[..., ::-1])).sum(axis=2)
    return options[np.nan_to_num(gain, nan=-np.inf).argmax(axis=0), np.arange(len(score))]
