"""Fitting ``rate * (age - quiet_period) ** exponent`` to yearly totals, many fits at a time.

A curve is a row (exponent, quiet period); its best rate has a closed form. The loss has a kink at
each whole quiet period and may have a minimum between any two, so each such piece is searched.
Those searches, and a bootstrap's refits, are too many and too small to give to `maximise` singly.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import lambertw

from gridsurv._numerics import blocks
from gridsurv._typing import Floats

# At -1 the equivalent Weibull shape is zero; beyond 10 the curve is a wall at the oldest age.
EXPONENTS = (-0.9, 10.0)
_EXPONENT_GRID = np.concatenate([[-0.9], np.arange(-0.75, 4, 0.25), np.arange(4, 10.1, 0.5)])
_EDGE = 1e-6  # how close the quiet period comes to the end of a piece
# A falling curve has a pole at the quiet period. Next to a whole age, it would give that one age
# any rate at all and fit the noise, so it is kept this far away.
_POLE = 0.1
_MAX_ITER = 200
_BLOCK = 500
_ZOOMS, _SIDE = 8, 61


def age_curves(curves: Floats, n_ages: int) -> Floats:
    """``(age - quiet_period) ** exponent`` at ages 1 to `n_ages`, and 0 in the quiet period."""
    worn = np.arange(1, n_ages + 1) - curves[:, 1:]
    return np.power(worn, curves[:, :1], out=np.zeros(worn.shape), where=worn > 0)


@dataclass(frozen=True)
class CohortFit:
    """The best curve, and the others that were tried on the way."""

    rate: float
    curve: Floats
    expected: Floats
    loss: float
    converged: bool
    tried: Floats
    excess_loss: Floats  # of each curve tried, over the best


@dataclass(frozen=True)
class CohortProblem:
    """The stock by year and age, the loss, and the box in which curves are sought."""

    stock: Floats
    poisson: bool
    lower: Floats
    upper: Floats

    @classmethod
    def bounded(
        cls,
        stock: Floats,
        counts: Floats,
        poisson: bool,
        exponent: float | None,
        quiet_period: float | None,
    ) -> "CohortProblem":
        """Set the box. Each year must have some stock past the least quiet period."""
        oldest = stock.shape[1] - np.argmax(stock[:, ::-1] > 0, axis=1)
        # Under a Poisson law, a failure proves that something was past its quiet period.
        longest = (oldest[counts > 0].min() if poisson else oldest.max()) - _EDGE
        exponents = EXPONENTS if exponent is None else (exponent, exponent)
        periods = (0.0, longest) if quiet_period is None else (quiet_period, quiet_period)
        lower, upper = np.array([exponents, periods]).T
        return cls(np.ascontiguousarray(stock[:, : oldest.max()]), poisson, lower, upper)

    @property
    def n_parameters(self) -> int:
        return 1 + int((self.lower < self.upper).sum())

    def solve(self, counts: Floats) -> CohortFit:
        """The global optimum."""
        grid, totals = self._grid
        grid_loss = self._loss(counts, totals)
        by_period = grid_loss.reshape(len(self._periods), -1)
        starts = grid.reshape(*by_period.shape, 2)[np.arange(len(by_period)), by_period.argmin(1)]

        lower, upper = (np.tile(bound, (len(starts), 1)) for bound in (self.lower, self.upper))
        lower[:, 1] = upper[:, 1] = starts[:, 1]
        ridge, ridge_loss, _ = self._descend(counts, starts, lower, upper, tol=1e-6)
        optima, loss, converged = self._descend(counts, *self._pieces(ridge), tol=1e-12)

        best = loss.argmin()
        totals = self.totals(optima[best, None])
        rate = float(self._rates(counts, totals)[0])
        tried = np.concatenate([grid, ridge, optima])
        excess = np.concatenate([grid_loss, ridge_loss, loss]) - loss[best]
        return CohortFit(
            rate, optima[best], rate * totals[0], loss[best], converged[best], tried, excess
        )

    def refit(self, samples: Floats, fit: CohortFit) -> tuple[Floats, Floats]:
        """The rates and curves for rows of simulated counts, each from the best curve tried."""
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
            curves.append(self._descend(block, starts, lower, upper, tol=1e-4)[0])
            rates.append(self._rates(block, self.totals(curves[-1])))
        return np.concatenate(rates), np.concatenate(curves)

    def region(self, counts: Floats, fit: CohortFit, reach: float) -> tuple[Floats, Floats]:
        """Rates and curves that outline where the deviance is within `reach` of its least."""

        def scan(low: Floats, high: Floats, n: int) -> Floats:
            sides = map(np.unique, np.linspace(low, high, n).clip(self.lower, self.upper).T)
            grid = self._clear_of_poles(np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2))
            return grid[self._loss(counts, self.totals(grid)) <= fit.loss + reach]

        inside = fit.tried[fit.excess_loss <= reach]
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
        spare = np.maximum(fit.loss + reach - self._loss(counts, totals), 0)
        # Multiplying the best rate by r adds 2 n (r - 1 - log r), which Lambert's W inverts.
        level = -np.exp(-1 - 1e-14 - spare / (2 * counts.sum()))
        rates = [-lambertw(level, branch).real * self._rates(counts, totals) for branch in (0, -1)]
        return np.concatenate(rates), np.concatenate([inside, inside])

    def totals(self, curves: Floats) -> Floats:
        """Each curve's failures in each year, at a rate of 1."""
        return age_curves(curves, self.stock.shape[1]) @ self.stock.T

    def slopes(self, curves: Floats) -> Floats:
        """`totals` and its derivatives in the exponent and the quiet period, on axis 1."""
        worn = np.arange(1, self.stock.shape[1] + 1) - curves[:, 1:]
        worn[worn <= 0] = 1
        value = age_curves(curves, self.stock.shape[1])
        by_age = np.stack([value, value * np.log(worn), -curves[:, :1] * value / worn], axis=1)
        return (by_age.reshape(-1, worn.shape[1]) @ self.stock.T).reshape(len(curves), 3, -1)

    @cached_property
    def _periods(self) -> Floats:
        return np.arange(self.lower[1], self.upper[1] + _EDGE / 2, 0.5)

    @property
    def _grid(self) -> tuple[Floats, Floats]:
        exponents = _EXPONENT_GRID if self.lower[0] < self.upper[0] else self.lower[:1]
        grid = np.stack(np.meshgrid(exponents, self._periods), axis=-1).reshape(-1, 2)
        return grid, self.totals(grid)

    def _pieces(self, ridge: Floats) -> tuple[Floats, Floats, Floats]:
        """Starts and their boxes, within which the loss is smooth: rising curves, then falling."""
        boxes = []
        for exponents, gap in (((0, np.inf), _EDGE), ((-np.inf, 0), _POLE)):
            if exponents[0] <= self.upper[0] and self.lower[0] < exponents[1]:
                lower = np.column_stack([np.full(len(ridge), exponents[0]), np.floor(ridge[:, 1])])
                upper = np.column_stack([np.full(len(ridge), exponents[1]), lower[:, 1] + 1 - gap])
                lower, upper = (np.clip(b, self.lower, self.upper) for b in (lower, upper))
                boxes.append([np.clip(ridge, lower, upper), lower, upper])
        starts, lower, upper = np.concatenate(boxes, axis=1)
        return starts, lower, upper

    def _clear_of_poles(self, curves: Floats) -> Floats:
        if self.lower[1] == self.upper[1]:
            return curves
        exponent, period = curves.T
        clear = np.minimum(period, np.floor(period) + 1 - _POLE)
        return np.column_stack([exponent, np.where(exponent < 0, clear, period)])

    def _rates(self, counts: Floats, totals: Floats) -> Floats:
        if self.poisson:
            return counts.sum(axis=-1) / totals.sum(axis=-1)
        return (counts * totals).sum(axis=-1) / (totals**2).sum(axis=-1)

    def _loss(self, counts: Floats, totals: Floats) -> Floats:
        """The deviance or the sum of squares, at the best rate."""
        with np.errstate(all="ignore"):
            expected = self._rates(counts, totals)[:, None] * totals
            if self.poisson:
                # This form keeps its digits when the fit is close.
                ratio = expected / counts
                terms = 2 * np.where(counts > 0, counts * (ratio - 1 - np.log(ratio)), expected)
            else:
                terms = (expected - counts) ** 2
        loss = terms.sum(axis=1)
        return np.where(np.isnan(loss), np.inf, loss)

    def _descend(
        self, counts: Floats, starts: Floats, lower: Floats, upper: Floats, tol: float
    ) -> tuple[Floats, Floats, Floats]:
        """Levenberg-Marquardt from each start: the curves, their losses, and which settled."""
        counts = np.broadcast_to(counts, (len(starts), len(self.stock)))
        curves, slopes = starts.copy(), self.slopes(starts)
        loss = self._loss(counts, slopes[:, 0])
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
                pull, curvature = self._normal_equations(counts[rows], slopes[rows])
                step = _bounded_step(pull, curvature, damping[rows], low - now, high - now)
            trial = self._clear_of_poles(np.clip(now + step, low, high))
            trial_slopes = self.slopes(trial)
            gain = loss[rows] - (trial_loss := self._loss(counts[rows], trial_slopes[:, 0]))
            promised = (step * (2 * pull - (curvature @ step[..., None])[..., 0])).sum(axis=1)
            better = gain > 0
            moved = rows[better]
            curves[moved], slopes[moved] = trial[better], trial_slopes[better]
            loss[moved] = trial_loss[better]
            damping[rows] *= np.where(gain > promised / 4, 0.2, 8.0)
            settled = np.maximum(promised, gain) <= tol * loss[rows]
            rows = rows[~settled & (np.abs(step).max(axis=1) > 1e-10)]
        # Beside a kink the steps may go on dithering long after the loss has stopped falling.
        converged = np.ones(len(starts), bool)
        converged[rows] = halfway[rows] - loss[rows] <= 1e-5 * loss[rows]
        return curves, loss, converged

    def _normal_equations(self, counts: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """Gauss-Newton's right-hand side and matrix for the curve, with the rate projected out."""
        scaled = self._rates(counts, slopes[:, 0])[:, None, None] * slopes
        expected = scaled[:, :1]
        weighted = np.where(expected > 0, scaled / expected, 0) if self.poisson else scaled
        pull = (weighted[:, 1:] * (counts[:, None] - expected)).sum(axis=2)
        full = weighted @ scaled.transpose(0, 2, 1)
        return pull, full[:, 1:, 1:] - full[:, 1:, :1] * full[:, :1, 1:] / full[:, :1, :1]


def _bounded_step(
    pull: Floats, curvature: Floats, damping: Floats, least: Floats, most: Floats
) -> Floats:
    """The damped step for two parameters that minimises the quadratic model within its box."""
    own = np.abs(curvature[:, [0, 1], [0, 1]]) * (1 + damping[:, None])
    cross = curvature[:, 0, 1:]
    inside = (own[:, ::-1] * pull - cross * pull[:, ::-1]) / (own.prod(1, keepdims=True) - cross**2)
    # If that lies outside, the best step is on an edge: hold one parameter and solve for the other.
    steps = [inside]
    for held, free in ((0, 1), (1, 0)):
        for bound in (least, most):
            step = bound.copy()
            step[:, free] = (pull[:, free] - cross[:, 0] * bound[:, held]) / own[:, free]
            steps.append(step)
    options = np.clip(np.nan_to_num(np.stack(steps), nan=0.0), least, most)
    gain = (options * (2 * pull - own * options - cross * options[..., ::-1])).sum(axis=2)
    return options[np.nan_to_num(gain, nan=-np.inf).argmax(axis=0), np.arange(len(pull))]
