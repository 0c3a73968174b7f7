"""The posterior of the inverse power law Weibull model, by three nested quadratures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, ndtr

from gridsurv._numerics import Densities, Patch, resolve
from gridsurv._typing import Floats, Ints
from gridsurv.exceptions import InputError
from gridsurv.models.bayes._likelihood import Assets, PowerLawLikelihood
from gridsurv.models.bayes._posterior import SCORES, Posterior
from gridsurv.models.bayes._priors import Prior, Priors

_SHARES = ndtr(SCORES)
# Where the search for a shape with no bounds ends, and where a negligible tail to zero is cut.
_LEAST_SHAPE, _MOST_SHAPE, _CUT_SHAPE = np.log([1e-9, 1e3, 1e-2])
# A larger register is first located from this many failures and as many survivors.
_PILOT = 400
_SHAPE_REMEDY = "Give shape_prior a range from experience, as in shape_prior=(1, 6)."


def fit_posterior(batches: Sequence[Assets], priors: Priors) -> Posterior:
    """The posterior, or a ValueError if it is improper."""
    problem = _Problem(batches, priors)
    problem.check_scale()
    if problem.likelihood.n_terms > 4 * _PILOT:
        # A sample may leave the posterior improper where all the assets do not.
        with suppress(ValueError):
            problem.focus(_Problem(_thinned(batches), priors).solve())
    return problem.solve()


def prior_error(prior: Prior, low: float, high: float) -> float:
    """The error in probability with which the quadrature follows a prior between two values."""
    ends, shares = np.clip(prior.coordinate(np.array([low, high])), *prior.reach()), _SHARES[10:-10]
    densities = resolve(lambda _, x: prior.log_density(x), ends[:1], ends[1:], 40)
    below = prior.cdf(prior.value(np.r_[ends, densities.quantiles(shares, 256)[0]]))
    # Far out in a tail the distribution function has no digits left to check against.
    if below[1] - below[0] < 1e-9:
        return 0.0
    return float(np.abs((below[2:] - below[0]) / (below[1] - below[0]) - shares).max())


def _thinned(batches: Sequence[Assets]) -> list[Assets]:
    """Evenly spaced assets, weighted to hold what at most `_PILOT` failures would."""
    counts = sum(np.bincount(b.records.event, minlength=2) for b in batches)
    strides = np.ceil(np.maximum(counts, 1) / _PILOT).astype(int)
    thinned = []
    for batch in batches:
        groups = [np.flatnonzero(batch.records.event == e)[:: strides[e]] for e in (0, 1)]
        sample = batch[np.concatenate(groups)]
        factors = np.where(sample.records.event, 1.0, strides[0] / strides[1])
        thinned.append(replace(sample, weights=sample.weights * factors))
    return thinned


class _Problem:
    """Shape outermost, then the stress parameter, then the log scale; each in its coordinate."""

    def __init__(self, batches: Sequence[Assets], priors: Priors) -> None:
        self._priors, sums = priors, np.array([1e-300, 0.0, 0.0])
        for batch in batches:
            records = batch.records
            # The level is least tied to the other parameters among the failures.
            weights = batch.weights * (records.event + 1e-9)
            stress = batch.stress.moments(records.entry, records.time)[0]
            sums += [weights.sum(), weights @ stress, weights @ np.log(records.time)]
        self._centre, self._log_unit = sums[1:] / sums[0]
        self.likelihood = PowerLawLikelihood(batches, self._centre, self._log_unit)
        shape = priors.shape.reach()
        if priors.shape.low == 0:
            shape[0] = _LEAST_SHAPE
        self._limits = np.array([shape if priors.shape.proper else [shape[0], _MOST_SHAPE]])
        self._limits = np.vstack([self._limits, priors.stress.reach()])
        self._scale_reach = priors.scale.reach()
        self._patch: Patch | None = None

    def check_scale(self) -> None:
        """Refuse records that leave a flat prior on the log scale without an end."""
        if self._priors.scale.proper:
            return
        remedy = (
            "so the posterior is improper. Give scale_prior a range for the life at the reference "
            "stress, as in scale_prior=(10, 100), and shape_prior one too."
        )
        if not self.likelihood.n_failures:
            raise InputError(f"y has no failures, which only says that life is long, {remedy}")
        if not self.likelihood.seen_working:
            raise InputError(f"Every asset failed before it was first seen working, {remedy}")

    def focus(self, pilot: Posterior) -> None:
        """Sum the assets at a few points where `pilot` lies, and interpolate from those."""
        inner = pilot.table[2:-2, 2:-2, 0, :2].reshape(-1, 2)
        low, high = inner.min(axis=0), inner.max(axis=0)
        low, high = low - (high - low) / 4, high + (high - low) / 4
        low, high = np.maximum(low, self._limits[:, 0]), np.minimum(high, self._limits[:, 1])
        for order in (14, 28):
            patch = Patch.fit(self._summed, low, high, order)
            if patch.errors().max() < 1e-3:
                self._patch = patch
                return

    def solve(self) -> Posterior:
        """Integrate, within the patch if the posterior turns out to lie inside it."""
        limits = self._limits
        if self._patch is not None:
            limits = np.column_stack([self._patch.low, self._patch.high])
        self._box = limits.copy()
        shapes = self._shapes()
        inverse_order, hidden_tail = np.inf, False
        if self._box[0, 1] == self._limits[0, 1]:
            self._check_large_shapes(shapes)
        if self._box[0, 0] == self._limits[0, 0]:
            inverse_order, hidden_tail = self._small_shapes(shapes)
            if self._box[0, 0] != limits[0, 0]:
                shapes = self._shapes()
        table = self._table(shapes)
        if self._patch is not None and self._touches_patch(table):
            self._patch = None
            return self.solve()
        priors = self._priors
        scale_order = priors.shape.low * self.likelihood.n_failures + priors.scale.tail_index()
        return Posterior(
            priors, table, self._log_unit, self._centre, scale_order, inverse_order, hidden_tail
        )

    def _table(self, shapes: Densities) -> Floats:
        first = shapes.quantiles(_SHARES, 2048)[0]
        second = self._stresses(first).quantiles(_SHARES, 512)
        pairs = np.column_stack([np.repeat(first, len(SCORES)), second.ravel()])
        log_scale = self._scales(pairs).quantiles(_SHARES, 96)
        table = np.empty((len(pairs), len(SCORES), 3))
        table[..., :2] = pairs[:, None]
        shape, origin = self._level_line(pairs)
        table[..., 2] = origin[:, None] - shape[:, None] * log_scale
        return table.reshape(*(len(SCORES),) * 3, 3)

    def _touches_patch(self, table: Floats) -> bool:
        inner = table[3:-3, 3:-3, 0, :2].reshape(-1, 2)
        ends = np.column_stack([inner.min(axis=0), inner.max(axis=0)])
        near = np.abs(ends - self._box) < 0.02 * np.diff(ends)
        return bool((near & (self._box != self._limits)).any())

    def _check_large_shapes(self, shapes: Densities) -> None:
        if self._priors.shape.proper:
            return
        if self._log_marginal(np.array([_MOST_SHAPE]))[0] - shapes.log_integral()[0] > np.log(1e-6):
            raise InputError(
                "The data put no upper limit on the shape, so the posterior is improper. That "
                "happens with no failures, or when no asset need have outlived one, allowing for "
                f"stress. {_SHAPE_REMEDY}"
            )

    def _small_shapes(self, shapes: Densities) -> tuple[float, bool]:
        """The power at which the density of the log shape fades, and `Posterior.hidden_tail`."""
        prior, edge = self._priors.shape, self._limits[0, 0]
        at_edge, inside = self._log_marginal(np.array([edge + 1e-9, edge + 1])) - (
            shapes.log_integral()
        )
        if prior.low > 0:
            unseen = shapes.quantiles(_SHARES[1:2], 256)[0, 0] > edge + 0.01
            return np.inf, bool(unseen and at_edge + gammaln(1 + 1 / prior.low) > np.log(0.01))
        if at_edge < -1e200:
            return np.inf, False
        if (power := round(inside - at_edge, 2)) > 0:
            return power, False
        if at_edge + np.log(-edge) > np.log(1e-3):
            raise InputError(
                "The data do not rule out a shape near zero, so the posterior is improper. That "
                "happens with few failures when no asset was watched from new, or no failure has a "
                f"known lower age. {_SHAPE_REMEDY}"
            )
        self._box[0, 0] = _CUT_SHAPE
        return np.inf, False

    def _shapes(self) -> Densities:
        low, high = self._box[0, :, None]
        return resolve(lambda _, x: self._log_marginal(x[0])[None], low, high, 48)

    def _log_marginal(self, log_shape: Floats) -> Floats:
        return self._priors.shape.log_density(log_shape) + self._stresses(log_shape).log_integral()

    def _stresses(self, log_shape: Floats) -> Densities:
        def log_density(rows: Ints, x: Floats) -> Floats:
            pairs = np.column_stack([np.repeat(log_shape[rows], x.shape[1]), x.ravel()])
            if self.likelihood.is_gamma and not self._priors.scale.proper:
                integral = self.likelihood.log_integral(self._statistics(pairs))
                integral -= np.log(self._priors.shape.value(pairs[:, 0]))
            else:
                integral = self._scales(pairs).log_integral()
            return integral.reshape(x.shape) + self._priors.stress.log_density(x)

        low, high = np.repeat(self._box[1, :, None], len(log_shape), axis=1)
        return resolve(log_density, low, high, 40)

    def _scales(self, pairs: Floats) -> Densities:
        statistics, prior = self._statistics(pairs), self._priors.scale
        shape, origin = self._level_line(pairs)

        def log_density(rows: Ints, x: Floats) -> Floats:
            level = origin[rows, None] - shape[rows, None] * x
            return self.likelihood(statistics[rows], level) + prior.log_density(x)

        high, low = ((origin - level) / shape for level in self.likelihood.reach(statistics))
        if prior.proper:
            # The posterior lies with the prior, with the likelihood, or between them.
            bounds = np.clip(prior.coordinate(np.array([prior.low, prior.high])), -700, 700)
            least, most = self._scale_reach
            low = np.maximum(np.clip(low, least - 30, least), bounds[0])
            high = np.minimum(np.clip(high, most, most + 30), bounds[1])
        return resolve(log_density, low, high, 40)

    def _level_line(self, pairs: Floats) -> tuple[Floats, Floats]:
        """The shape, and the level at a log scale of zero."""
        shape = self._priors.shape.value(pairs[:, 0])
        return shape, self._priors.alpha(shape, pairs[:, 1]) * self._centre + shape * self._log_unit

    def _statistics(self, pairs: Floats) -> Floats:
        return self._summed(pairs) if self._patch is None else self._patch(pairs)

    def _summed(self, pairs: Floats) -> Floats:
        shape = self._priors.shape.value(pairs[:, 0])
        return self.likelihood.statistics(shape, self._priors.alpha(shape, pairs[:, 1]))
