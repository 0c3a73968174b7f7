"""The renewal equation, which counts the failures of the assets that replace failed ones.

A *site* holds one asset at a time. When that asset fails, a new *successor* takes its place, so the
failures on a site form a delayed renewal process. Time from now is cut into equal steps. Let
``f[j]`` be the probability that the present asset fails in step ``j``, and the *kernel* ``k[j]``
the probability that a successor fails ``j`` steps after the step of its installation. The expected
failures per step solve the discrete renewal equation ``m = f + m * k``, where ``*`` is convolution.
In terms of generating functions that is ``M = F / (1 - K)``, which `PowerSeries` evaluates by FFT.

Arrays of probabilities have shape ``(n_modes, n_assets, n_steps)``. There is one mode unless the
forecast is split by failure mode. A failure of any mode renews the whole asset.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import fft

from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes, mode_shares
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast._deduplicate import PROBES
from gridsurv.planning.forecast._fleet import unknown_age_remedy
from gridsurv.planning.forecast._parameter_draws import evenly_spaced_subset, representative_draw

_FINE, _COARSE = 0.025, 0.12  # the greatest probability that a new asset fails within one step
_MAX_STEPS = 2048
_DAMPING = 1e-5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# The first step is integrated in the cube root of age, as a decreasing hazard is infinite at zero.
_FIRST_NODES, _FIRST_WEIGHTS = ((1 + _NODES) / 2) ** 3, 1.5 * _WEIGHTS * ((1 + _NODES) / 2) ** 2


@dataclass(frozen=True)
class ModeSplit:
    """The competing failure modes by which a forecast is split.

    With `approximate`, the failures in each of a few intervals are shared out in proportion to the
    cause-specific cumulative hazards. That is much quicker than integrating the cumulative
    incidence, and accurate enough for comparing parameter draws.
    """

    names: list[Any]
    approximate: bool = False


def failed_by(
    lifetimes: Lifetimes, age: Floats, waits: Floats, modes: ModeSplit | None = None
) -> Floats:
    """The probability of failure within each of `waits`, given survival to `age`.

    With `modes` it is the cumulative incidence of each. The shape is (n_modes, n_assets, n_waits).
    """
    now = age[:, None]
    if modes is None:
        return -np.expm1(-lifetimes.compute_hazard_between(now, now + waits))[None]
    if modes.approximate:
        steps = np.union1d(waits, waits.max() * (np.arange(1, 12) / 12) ** 2)
        shares = mode_shares(lifetimes, now + np.append(0.0, steps[:-1]), now + steps)
        failed = np.cumsum(increments(failed_by(lifetimes, age, steps)) * shares, axis=-1)
        return failed[..., np.searchsorted(steps, waits)]
    incidence = lifetimes.compute_incidence(now, now + waits)
    return np.array([incidence[mode] for mode in modes.names])


def increments(cumulative: Floats) -> Floats:
    """Differences along the last axis, starting from zero, and never negative through rounding."""
    return np.maximum(np.diff(cumulative, prepend=0.0), 0.0)


def _new_asset_cdf(new: Lifetimes, ages: Floats, modes: ModeSplit | None = None) -> Floats:
    """`failed_by` from age zero. Raise if the model does not cover `ages`."""
    failed = failed_by(new, np.zeros(len(new)), ages, modes)
    if np.isnan(failed).any():
        raise InputError(
            f"The life of a new asset is unknown within the horizon. {unknown_age_remedy(new)}, or "
            "look less far ahead.",
            code="unknown_ages",
        )
    return failed


@dataclass(frozen=True)
class TimeGrid:
    """Equal steps of time from now, with `per_period` of them in each period.

    `ends` holds the ends of the periods. The last step is cut at the horizon, ``ends[-1]``.
    """

    ends: Floats
    per_period: int

    @classmethod
    def resolving(cls, new: Lifetimes, ends: Floats, coarse: bool = False) -> Self:
        """A grid so fine that a `new` asset is unlikely to fail within any one step."""
        limit = _COARSE if coarse else _FINE
        new = representative_draw(evenly_spaced_subset(new, 16), ends[-1])
        max_steps = max(_MAX_STEPS // len(ends), 1)
        grid = cls(ends, min(int(np.ceil(1 / limit / len(ends))), max_steps))
        while True:
            by_step = increments(_new_asset_cdf(new, grid.waits))[0]
            # The first step has a quadrature rule of its own, so it may hold more.
            excess = max(by_step[:, 0].max() / 4, by_step[:, 1:].max(initial=0)) / limit
            if excess <= 1 or grid.per_period == max_steps:
                break
            grid = cls(ends, min(int(np.ceil(grid.per_period * max(excess, 1.25))), max_steps))
        if by_step[:, 0].max() > 0.9:
            raise InputError(
                f"New assets fail within {grid.step:.3g}, too soon to follow their renewals over "
                f"a horizon of {ends[-1]:g}. Check that it is in the unit of the ages."
            )
        return grid

    @property
    def step(self) -> float:
        return float(self.ends[0] / self.per_period)

    def __len__(self) -> int:
        return int(np.ceil(self.ends[-1] / self.step * (1 - 1e-9)))

    @property
    def waits(self) -> Floats:
        """The time from now to the end of each step."""
        return np.minimum(self.step * np.arange(1, len(self) + 1), self.ends[-1])

    @property
    def fractions(self) -> Floats:
        """The fraction of each step that lies within the horizon."""
        return increments(self.waits) / self.step

    @property
    def starts(self) -> np.ndarray:
        """The index of the first step of each period."""
        return np.arange(len(self.ends)) * self.per_period

    def by_period(self, values: Floats) -> Floats:
        """Sums over the steps of each period, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def kernels(
        self, new: Lifetimes, modes: ModeSplit | None = None, n_steps: int | None = None
    ) -> tuple[Floats, Floats]:
        """The probability that a `new` asset fails 0, 1, ... steps after the step of installation.

        Returns
        -------
        from_start : ndarray of shape (n_modes, n_assets, n_steps)
            For an asset installed as the step begins, as in a planned replacement. These are the
            increments of the distribution function.
        kernel : ndarray of shape (n_modes, n_assets, n_steps)
            For one installed at a uniformly distributed moment of the step, as after a failure.
            These are the increments of the distribution function's mean over each step, which is
            found by Gauss-Legendre quadrature in the first step and by Simpson's rule in the rest.
        """
        halves = np.arange(1, 2 * (n_steps or len(self)) + 1) / 2
        waits = np.minimum(self.step * np.append(_FIRST_NODES, halves), self.ends[-1])
        failed = _new_asset_cdf(new, waits, modes)
        first, middle, end = failed[..., :5], failed[..., 5::2], failed[..., 6::2]
        mean = (4 * middle + end) / 6
        mean[..., 1:] += end[..., :-1] / 6
        mean[..., 0] = np.minimum(first @ _FIRST_WEIGHTS, 1 - 1e-6)
        return increments(end), increments(mean)


class PowerSeries:
    """Power series with `n` terms, as spectra on which products and quotients are pointwise.

    The FFT evaluates a series on a circle in the complex plane. A quotient has infinitely many
    terms, and those beyond the FFT's length wrap round onto the first. So the circle has the radius
    ``_DAMPING ** (1 / n)``, which damps that aliasing to about 1e-10.
    """

    def __init__(self, n: int) -> None:
        self._size = fft.next_fast_len(2 * n, real=True)
        self._damping = _DAMPING ** (np.arange(n) / n)

    def spectrum(self, terms: Floats) -> Any:
        """The values on the circle of the series whose coefficients lie along the last axis."""
        return fft.rfft(terms * self._damping, self._size)

    def terms(self, spectrum: Any) -> Floats:
        """The inverse of `spectrum`."""
        return fft.irfft(spectrum, self._size)[..., : len(self._damping)] / self._damping


def _renewal_resolvent(kernel_spectrum: Any) -> Any:
    """The spectrum of the expected failures of each mode, 0, 1, ... steps after any failure.

    For mode ``m`` it is ``K_m / (1 - K)``, where ``K`` is the sum of the kernels of all modes.
    """
    return kernel_spectrum / (1 - kernel_spectrum.sum(axis=0))


def successor_failures(first: Floats, kernel: Floats) -> Floats:
    """The expected failures per step of all successors of assets that fail as in `first`."""
    series = PowerSeries(first.shape[-1])
    resolvent = _renewal_resolvent(series.spectrum(kernel))
    return np.maximum(series.terms(series.spectrum(first.sum(axis=0)) * resolvent), 0.0)


def successor_failures_by_date(
    first: Floats, new: Lifetimes, grid: TimeGrid, modes: ModeSplit | None
) -> Floats:
    """`successor_failures` where time-varying covariates give each step its own kernel.

    The equation is then no convolution. It is solved by forward substitution, in a time that is
    quadratic in the number of steps.
    """
    later = np.zeros(first.shape)
    for j in range(len(grid)):
        successor = new.compute_renewed(np.full(len(new), (j + 0.5) * grid.step))
        kernel = grid.kernels(successor, modes, len(grid) - j)[1]
        # The divisor counts the successors that fail again within the same step.
        installed = (first + later)[..., j].sum(axis=0) / (1 - kernel[..., 0].sum(axis=0))
        later[..., j:] += installed[:, None] * kernel
    return later


def depends_on_date(new: Lifetimes, horizon: float) -> bool:
    """Whether the lifetime distribution of a successor depends on its date of installation."""
    ages, new = horizon * PROBES[:2], new.compute_renewed(np.zeros(len(new)))
    new = representative_draw(evenly_spaced_subset(new, 64), horizon)
    now, later = new.cumulative_hazard(ages), new.renewed(horizon * 0.6180).cumulative_hazard(ages)
    return not np.allclose(now, later, rtol=1e-9, atol=0)


def factorial_moments(first: Floats, kernel: Floats, sites: Ints, grid: TimeGrid) -> list[Floats]:
    """``E[N]``, ``E[N(N-1)]`` and ``E[N(N-1)(N-2)]`` of the failures on each asset's site.

    ``N(N-1)`` counts the ordered pairs of failures in a window, and ``N(N-1)(N-2)`` the ordered
    triples. The process starts afresh at each failure. So with ``m`` the expected failures per
    step, ``r`` the renewal resolvent and ``e`` the last step of the window, ::

        E[N(N-1)]      = 2 sum_j m[j] sum_{i <= e - j} r[i]
        E[N(N-1)(N-2)] = 6 sum_j m[j] sum_{i <= e - j} (r * r)[i]

    where ``j`` runs over the steps of the window.

    Parameters
    ----------
    first : ndarray of shape (n_modes, n_assets, n_steps)
        The probability that the present asset fails in each step.
    kernel : ndarray of shape (n_modes, n_site_groups, n_steps)
    sites : ndarray of shape (n_assets,)
        The row of `kernel` that applies to each asset's successors.
    grid : TimeGrid

    Returns
    -------
    list of three ndarrays of shape (n_modes, n_assets, 2 * n_periods)
        The windows are the single periods, and then the spans from now to the end of each.
    """
    series, steps = PowerSeries(len(grid)), np.arange(len(grid))
    resolvent = _renewal_resolvent(series.spectrum(kernel))
    later = series.terms(series.spectrum(first.sum(axis=0)) * resolvent[:, sites])
    failures = first + np.maximum(later, 0.0) * grid.fractions
    last = np.append(grid.starts[1:], len(grid)) - 1
    steps_left = last[steps // grid.per_period] - steps
    mean, source = grid.by_period(failures), series.spectrum(failures)
    moments = [np.concatenate([mean, mean.cumsum(axis=-1)], axis=-1)]
    for followers in (2 * resolvent, 6 * resolvent**2):
        within = series.terms(followers).cumsum(axis=-1)[..., steps_left][:, sites]
        running = series.terms(source * followers[:, sites]).cumsum(axis=-1)[..., last]
        moments.append(np.concatenate([grid.by_period(failures * within), running], axis=-1))
    return moments
