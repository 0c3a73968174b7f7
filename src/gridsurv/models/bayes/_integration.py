"""Computing the posterior of the inverse power law Weibull model by nested quadrature.

Let ``a``, ``b`` and ``s`` be the coordinates (see `Prior`) of the shape, the stress parameter and
the scale. The posterior factorises into three one-dimensional densities, each of which is, up to a
constant, the integral of the one before::

    p(s | a, b)  ~  prior(s) * likelihood(a, b, s)
    p(b | a)     ~  prior(b) * integral of the first line over s
    p(a)         ~  prior(a) * integral of the second line over b

Every integral is a Gauss-Legendre rule on a range that is found anew for each value of the outer
variables, so the nodes follow a posterior that is narrow, curved or strongly correlated. The
quantiles of the same three densities fill the table of `Posterior`.

Only the likelihood's statistics depend on the number of assets, and they are needed at thousands of
*pairs* ``(a, b)``. For a large register, a pilot fit on a subsample first locates the posterior.
The statistics of all the assets are then computed on a small Chebyshev grid there, and interpolated
to the pairs. If the posterior turns out to reach the edge of that grid, it is computed directly.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, ndtr

from gridsurv._numerics import ChebyshevPatch, Densities, locate_densities
from gridsurv._typing import Floats, Ints
from gridsurv.exceptions import InputError
from gridsurv.models.bayes._likelihood import AssetBatch, PowerLawLikelihood
from gridsurv.models.bayes._posterior import SCORES, Posterior
from gridsurv.models.bayes._priors import Prior, Priors

_PROBABILITIES = ndtr(SCORES)
# The limits for a shape that its prior does not bound, and the cut for a negligible tail to zero.
_MIN_LOG_SHAPE, _MAX_LOG_SHAPE, _CUT_LOG_SHAPE = np.log([1e-9, 1e3, 1e-2])
# A pilot fit uses at most about this many failures, and as many survivors.
_PILOT_SIZE = 400
_SHAPE_REMEDY = "Give shape_prior a plausible range, for example shape_prior=(1, 6)."


def fit_posterior(batches: Sequence[AssetBatch], priors: Priors) -> Posterior:
    """Compute the posterior, or raise `InputError` if it is improper."""
    quadrature = _NestedQuadrature(batches, priors)
    likelihood = quadrature.likelihood
    # A flat prior on the log scale needs a failure to bound it above, and survival to do so below.
    remedy = (
        "so the posterior is improper. Give scale_prior a range for the life at the reference "
        "stress, as in scale_prior=(10, 100), and give shape_prior a range too."
    )
    if not (priors.scale.proper or likelihood.n_failures):
        message = f"y has no failures and gives only a lower bound on the scale, {remedy}"
        raise InputError(message, code="no_failures")
    if not (priors.scale.proper or likelihood.has_survival):
        message = f"Every asset failed before it was first seen working, {remedy}"
        raise InputError(message, code="no_survivors")
    if likelihood.n_records > 4 * _PILOT_SIZE:
        # The posterior of a subsample can be improper although that of all the assets is not.
        with suppress(ValueError):
            quadrature.fit_patch(_NestedQuadrature(_subsample(batches), priors).solve())
    return quadrature.solve()


def quadrature_error(prior: Prior, low: float, high: float) -> float:
    """The largest error in probability when the quadrature is applied to a prior alone.

    The prior is restricted to the values from `low` to `high`. Its quantiles by quadrature are
    compared with its own distribution function, which reveals jumps, gaps and spikes.
    """
    ends = np.clip(prior.coordinate(np.array([low, high])), *prior.limits())
    density = locate_densities(lambda _, x: prior.log_density(x), ends[:1], ends[1:], 40)
    probabilities = _PROBABILITIES[10:-10]
    cdf = prior.cdf(prior.value(np.r_[ends, density.quantiles(probabilities, 256)[0]]))
    # Far out in a tail, the distribution function has too few significant digits for a comparison.
    if cdf[1] - cdf[0] < 1e-9:
        return 0.0
    return float(np.abs((cdf[2:] - cdf[0]) / (cdf[1] - cdf[0]) - probabilities).max())


def _subsample(batches: Sequence[AssetBatch]) -> list[AssetBatch]:
    """A systematic sample of the survivors and of the failures, for the pilot fit.

    The survivors are reweighted to restore their ratio to the failures. The failures are not, so
    the pilot's posterior is wider than that of all the assets, and should contain it.
    """
    counts = sum(np.bincount(batch.records.event, minlength=2) for batch in batches)
    strides = np.ceil(np.maximum(counts, 1) / _PILOT_SIZE).astype(int)
    samples = []
    for batch in batches:
        groups = [np.flatnonzero(batch.records.event == e)[:: strides[e]] for e in (0, 1)]
        sample = batch[np.concatenate(groups)]
        factors = np.where(sample.records.event, 1.0, strides[0] / strides[1])
        samples.append(replace(sample, weights=sample.weights * factors))
    return samples


def _bounding_box(table: Floats, trim: int) -> tuple[Floats, Floats]:
    """The lowest and the highest pair in a posterior's table, less `trim` scores at each end."""
    pairs = table[trim:-trim, trim:-trim, 0, :2]
    return pairs.min(axis=(0, 1)), pairs.max(axis=(0, 1))


class _NestedQuadrature:
    """The three nested integrals: over the shape, then the stress parameter, then the scale.

    An array `pairs` has the shape (n_pairs, 2), and holds the coordinates of the shape and of the
    stress parameter. The corners of a box are such pairs too. `_limits` holds the lower and the
    upper corner that the priors allow, and `_box` those of the region that is being integrated.
    """

    def __init__(self, batches: Sequence[AssetBatch], priors: Priors) -> None:
        self._priors, sums = priors, np.array([1e-300, 0.0, 0.0])
        for batch in batches:
            records = batch.records
            # Centring on the failures decorrelates the intercept from the other parameters. The
            # survivors decide only if nothing has failed.
            weights = batch.weights * (records.event + 1e-9)
            stress = batch.stress.mean_and_std(records.entry, records.time)[0]
            sums += [weights.sum(), weights @ stress, weights @ np.log(records.time)]
        self._centre, self._log_unit = sums[1:] / sums[0]
        self.likelihood = PowerLawLikelihood(batches, self._centre, self._log_unit)
        low, high = priors.shape.limits() if priors.shape.proper else (-np.inf, _MAX_LOG_SHAPE)
        shape_limits = low if priors.shape.low > 0 else _MIN_LOG_SHAPE, high
        self._limits = np.column_stack([shape_limits, priors.stress.limits()])
        self._scale_limits = priors.scale.limits()
        self._patch: ChebyshevPatch | None = None

    def fit_patch(self, pilot: Posterior) -> None:
        """Interpolate the statistics on a box around `pilot`, if that is accurate enough."""
        low, high = _bounding_box(pilot.table, trim=2)
        margin = (high - low) / 4
        box = np.maximum(low - margin, self._limits[0]), np.minimum(high + margin, self._limits[1])
        for order in (14, 28):
            patch = ChebyshevPatch.fit(self._exact_statistics, *box, order)
            if patch.errors().max() < 1e-3:
                self._patch = patch
                return

    def solve(self) -> Posterior:
        """Integrate within the patch, or within the priors' limits if the patch is too small."""
        priors, patch = self._priors, self._patch
        self._box = np.array(self._limits if patch is None else [patch.low, patch.high])
        shapes, inverse_index, truncated = self._shape_density(), np.inf, False
        # A tail of the shape needs a check only if the box reaches the prior's limit on that side.
        reaches_low, reaches_high = self._box[:, 0] == self._limits[:, 0]
        if reaches_high and not priors.shape.proper:
            self._check_large_shapes(shapes)
        if reaches_low and priors.shape.low > 0:
            truncated = self._mean_is_truncated(shapes)
        elif reaches_low and (inverse_index := self._small_shape_power(shapes)) <= 0:
            self._box[0, 0] = _CUT_LOG_SHAPE
            shapes, inverse_index = self._shape_density(), np.inf
        table = self._tabulate(shapes)
        if patch is not None and self._reaches_patch_edge(table):
            self._patch = None
            return self.solve()
        # At large scales, r failures make the likelihood fall as scale ** -(r * shape).
        scale_index = priors.shape.low * self.likelihood.n_failures + priors.scale.tail_index()
        tails = scale_index, inverse_index, truncated
        return Posterior(priors, table, self._log_unit, self._centre, *tails)

    def _tabulate(self, shapes: Densities) -> Floats:
        """The table of conditional quantiles, as `Posterior` describes it."""
        n, log_shape = len(SCORES), shapes.quantiles(_PROBABILITIES, 2048)[0]
        stress = self._stress_densities(log_shape).quantiles(_PROBABILITIES, 512)
        pairs = np.column_stack([np.repeat(log_shape, n), stress.ravel()])
        log_scale = self._scale_densities(pairs).quantiles(_PROBABILITIES, 96)
        shape, origin = self._intercept_line(pairs)
        intercept = origin[:, None] - shape[:, None] * log_scale
        return np.column_stack([np.repeat(pairs, n, axis=0), intercept.ravel()]).reshape(n, n, n, 3)

    def _reaches_patch_edge(self, table: Floats) -> bool:
        """Whether the posterior is cut off by an edge of the box that is no limit of the priors."""
        corners = np.array(_bounding_box(table, trim=3))
        near = np.abs(corners - self._box) < 0.02 * (corners[1] - corners[0])
        return bool((near & (self._box != self._limits)).any())

    def _check_large_shapes(self, shapes: Densities) -> None:
        """Raise if the posterior under a flat prior has not vanished at the largest shape."""
        if self._log_marginal(np.r_[_MAX_LOG_SHAPE])[0] - shapes.log_integral()[0] > np.log(1e-6):
            message = (
                "The data put no upper limit on the shape, so the posterior is improper. That "
                "happens if nothing has failed, or if no asset is known to have outlived a "
                f"failure, after adjusting for stress. {_SHAPE_REMEDY}"
            )
            raise InputError(message, code="improper_posterior", parameter="shape")

    def _mean_is_truncated(self, shapes: Densities) -> bool:
        """Whether shapes between the prior's lower bound and the table matter for the mean life.

        A Weibull mean has the factor ``gamma(1 + 1 / shape)``, which can outweigh a tiny density.
        """
        edge = self._limits[0, 0]
        log_density = self._log_marginal(np.r_[edge + 1e-9])[0] - shapes.log_integral()[0]
        matters = log_density + gammaln(1 + 1 / self._priors.shape.low) > np.log(0.01)
        return bool(matters and shapes.quantiles(_PROBABILITIES[1:2], 256)[0, 0] > edge + 0.01)

    def _small_shape_power(self, shapes: Densities) -> float:
        """The power ``m`` with which the density of the log shape behaves as ``shape**m`` near 0.

        ``1 / shape`` has finite moments below the order ``m``. Unless ``m`` is positive, the
        posterior is strictly improper. That is tolerated if the tail down to the smallest shape
        would hold under 0.1% of the mass, and the caller then cuts it off. Otherwise this raises.
        """
        edge = self._limits[0, 0]
        at_edge, inside = self._log_marginal(edge + np.r_[1e-9, 1]) - shapes.log_integral()
        power = np.inf if at_edge < -1e200 else round(inside - at_edge, 2)
        if power <= 0 and at_edge + np.log(-edge) > np.log(1e-3):
            message = (
                "The data do not rule out a shape near zero, so the posterior is improper. That "
                "happens with few failures, if every asset is left-truncated or every failure is "
                f"left-censored. {_SHAPE_REMEDY}"
            )
            raise InputError(message, code="improper_posterior", parameter="shape")
        return power

    def _shape_density(self) -> Densities:
        """The marginal posterior of the log shape, as a batch of one density."""
        low, high = self._box[:, :1]
        return locate_densities(lambda _, x: self._log_marginal(x[0])[None], low, high, 48)

    def _log_marginal(self, log_shape: Floats) -> Floats:
        """The log of the unnormalised marginal posterior at each log shape."""
        log_prior = self._priors.shape.log_density(log_shape)
        return log_prior + self._stress_densities(log_shape).log_integral()

    def _stress_densities(self, log_shape: Floats) -> Densities:
        """The posterior of the stress parameter's coordinate, given each log shape."""

        def log_density(rows: Ints, x: Floats) -> Floats:
            pairs = np.column_stack([np.repeat(log_shape[rows], x.shape[1]), x.ravel()])
            if self.likelihood.is_gamma and not self._priors.scale.proper:
                # The closed form is over the intercept, and 1 / shape is the Jacobian from it.
                log_integral = self.likelihood.log_integral(self._statistics(pairs))
                log_integral -= np.log(self._priors.shape.value(pairs[:, 0]))
            else:
                log_integral = self._scale_densities(pairs).log_integral()
            return log_integral.reshape(x.shape) + self._priors.stress.log_density(x)

        low, high = np.repeat(self._box[:, 1:], len(log_shape), axis=1)
        return locate_densities(log_density, low, high, 40)

    def _scale_densities(self, pairs: Floats) -> Densities:
        """The posterior of the log scale, given each pair."""
        statistics, prior = self._statistics(pairs), self._priors.scale
        shape, origin = self._intercept_line(pairs)

        def log_density(rows: Ints, x: Floats) -> Floats:
            intercept = origin[rows, None] - shape[rows, None] * x
            return self.likelihood(statistics[rows], intercept) + prior.log_density(x)

        high, low = ((origin - end) / shape for end in self.likelihood.intercept_limits(statistics))
        if prior.proper:
            # Start from the prior's range, and extend it towards the likelihood within the support.
            support = np.clip(prior.coordinate([prior.low, prior.high]), -700, 700)
            prior_low, prior_high = self._scale_limits
            low = np.maximum(np.clip(low, prior_low - 30, prior_low), support[0])
            high = np.minimum(np.clip(high, prior_high, prior_high + 30), support[1])
        return locate_densities(log_density, low, high, 40)

    def _intercept_line(self, pairs: Floats) -> tuple[Floats, Floats]:
        """Each pair's ``shape`` and ``origin`` in ``intercept = origin - shape * log(scale)``."""
        shape, alpha = self._priors.shape_and_alpha(pairs)
        return shape, alpha * self._centre + shape * self._log_unit

    def _statistics(self, pairs: Floats) -> Floats:
        return self._exact_statistics(pairs) if self._patch is None else self._patch(pairs)

    def _exact_statistics(self, pairs: Floats) -> Floats:
        return self.likelihood.statistics(*self._priors.shape_and_alpha(pairs))
