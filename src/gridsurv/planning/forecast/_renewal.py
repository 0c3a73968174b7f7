"""Failures of the assets that replace failed ones: the renewal equation on a grid of steps.

Arrays of chances have shape ``(n_modes, n_assets, n_steps)``, with one mode unless split.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from gridsurv._typing import Floats
from gridsurv.base import Lifetimes, mode_shares
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast._fleet import UNKNOWN_REMEDY
from gridsurv.planning.forecast._parameter_draws import spread, typical

FINE, COARSE = 0.025, 0.12  # the most that a new asset's chance of having failed rises in a step
PROBES = np.array([0.13, 0.37, 0.71, 1.0])  # shares of the horizon at which sites are compared
_MOST_STEPS = 2048
_DAMPING = 1e-5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
# The first step's mean is taken in the cube root of age, as a falling hazard is infinite at zero.
_FIRST_NODES, _FIRST_WEIGHTS = ((1 + _NODES) / 2) ** 3, 1.5 * _WEIGHTS * ((1 + _NODES) / 2) ** 2


@dataclass(frozen=True)
class Modes:
    """The failure modes to tell apart; `roughly` is enough to compare parameter draws."""

    names: list[Any]
    roughly: bool = False


def failed_by(
    lifetimes: Lifetimes, age: Floats, waits: Floats, modes: Modes | None = None
) -> Floats:
    """The chance that assets which work at `age` have failed after each of `waits`."""
    now = age[:, None]
    if modes is None:
        return -np.expm1(-lifetimes.compute_hazard_between(now, now + waits))[None]
    if modes.roughly:
        steps = np.union1d(waits, waits.max() * (np.arange(1, 12) / 12) ** 2)
        shares = mode_shares(lifetimes, now + np.append(0.0, steps[:-1]), now + steps)
        failed = np.cumsum(increments(failed_by(lifetimes, age, steps)) * shares, axis=-1)
        return failed[..., np.searchsorted(steps, waits)]
    incidence = lifetimes.compute_incidence(now, now + waits)
    return np.array([incidence[mode] for mode in modes.names])


def increments(cumulative: Floats) -> Floats:
    """Differences along the last axis, from zero. Rounding cannot make them negative."""
    return np.maximum(np.diff(cumulative, prepend=0.0), 0.0)


def steps_per_period(new: Lifetimes, ends: Floats, rise: float) -> int:
    """How many steps a period needs for the lives of the `new` assets to be resolved."""
    new = typical(spread(new, 16), ends[-1])
    most = max(_MOST_STEPS // len(ends), 1)
    steps = min(int(np.ceil(1 / rise / len(ends))), most)
    while True:
        waits = Grid(ends, steps).waits
        chances = increments(_known(failed_by(new, np.zeros(len(new)), waits)))[0]
        # Early failures are averaged with care, so the first step may hold more.
        excess = max(chances[:, 0].max() / 4, chances[:, 1:].max(initial=0)) / rise
        if excess <= 1 or steps == most:
            break
        steps = min(int(np.ceil(steps * max(excess, 1.25))), most)
    if chances[:, 0].max() > 0.9:
        raise InputError(
            f"New assets fail within {waits[0]:.3g}, which is too soon to follow their renewals "
            f"over a horizon of {ends[-1]:g}. Check that it is in the unit of the ages."
        )
    return steps


def _known(chances: Floats) -> Floats:
    if np.isnan(chances).any():
        raise InputError(
            f"The life of a new asset is unknown within the horizon. {UNKNOWN_REMEDY}, or look "
            "less far ahead."
        )
    return chances


@dataclass(frozen=True)
class Grid:
    """Equal steps, `per_period` of them in each period. The last is cut at the horizon."""

    ends: Floats
    per_period: int

    @property
    def step(self) -> float:
        return float(self.ends[0] / self.per_period)

    def __len__(self) -> int:
        return int(np.ceil(self.ends[-1] / self.step * (1 - 1e-9)))

    @property
    def waits(self) -> Floats:
        """The end of each step."""
        return np.minimum(self.step * np.arange(1, len(self) + 1), self.ends[-1])

    @property
    def shares(self) -> Floats:
        """How much of each step lies within the horizon."""
        return increments(self.waits) / self.step

    @property
    def starts(self) -> np.ndarray:
        """The first step of each period."""
        return np.arange(len(self.ends)) * self.per_period

    def by_period(self, values: Floats) -> Floats:
        """Sums over the steps of each period."""
        return np.add.reduceat(values, self.starts, axis=-1)


def new_asset_chances(
    new: Lifetimes, grid: Grid, modes: Modes | None = None, n_steps: int | None = None
) -> tuple[Floats, Floats]:
    """The chance that a new asset fails 0, 1, ... steps after the step of its installation.

    The first result is for one installed as that step begins. The second, the kernel of the renewal
    equation, is for one installed at any moment within it.
    """
    halves = np.arange(1, 2 * (n_steps or len(grid)) + 1) / 2
    waits = np.minimum(grid.step * np.append(_FIRST_NODES, halves), grid.ends[-1])
    failed = _known(failed_by(new, np.zeros(len(new)), waits, modes))
    first, middle, end = failed[..., :5], failed[..., 5::2], failed[..., 6::2]
    mean = (4 * middle + end) / 6
    mean[..., 1:] += end[..., :-1] / 6
    mean[..., 0] = np.minimum(first @ _FIRST_WEIGHTS, 1 - 1e-6)
    return increments(end), increments(mean)


class Series:
    """Power series with `n` terms, as spectra on which products and quotients are pointwise.

    Damping keeps the terms beyond `n` from wrapping round. Results hold to about 1e-10.
    """

    def __init__(self, n: int) -> None:
        self._size = fft.next_fast_len(2 * n, real=True)
        self._damping = _DAMPING ** (np.arange(n) / n)

    def spectrum(self, terms: Floats) -> Any:
        return fft.rfft(terms * self._damping, self._size)

    def terms(self, spectrum: Any) -> Floats:
        return fft.irfft(spectrum, self._size)[..., : len(self._damping)] / self._damping


def later_failures(first: Floats, kernel: Floats) -> Floats:
    """Expected failures per step of all the successors of assets that fail as in `first`."""
    series = Series(first.shape[-1])
    spectrum = series.spectrum(kernel)
    echoes = spectrum / (1 - spectrum.sum(axis=0))
    return np.maximum(series.terms(series.spectrum(first.sum(axis=0)) * echoes), 0.0)


def later_failures_by_date(
    first: Floats, new: Lifetimes, grid: Grid, modes: Modes | None
) -> Floats:
    """`later_failures` on sites where a new asset's life depends on when it is installed."""
    later = np.zeros(first.shape)
    for j in range(len(grid)):
        successor = new.compute_renewed(np.full(len(new), (j + 0.5) * grid.step))
        kernel = new_asset_chances(successor, grid, modes, len(grid) - j)[1]
        installed = (first + later)[..., j].sum(axis=0) / (1 - kernel[..., 0].sum(axis=0))
        later[..., j:] += installed[:, None] * kernel
    return later


def depends_on_date(new: Lifetimes, horizon: float) -> bool:
    """Whether assets installed later on these sites would live differently."""
    ages, new = (
        horizon * PROBES[:2],
        typical(spread(new.compute_renewed(np.zeros(len(new))), 64), horizon),
    )
    now, later = new.cumulative_hazard(ages), new.renewed(horizon * 0.6180).cumulative_hazard(ages)
    return not np.allclose(now, later, rtol=1e-9, atol=0)


def factorial_moments(first: Floats, kernel: Floats, sites: np.ndarray, grid: Grid) -> list[Floats]:
    """``E[N]``, ``E[N(N-1)]`` and ``E[N(N-1)(N-2)]`` of the failures on each asset's site.

    `kernel` has one row per kind of site. The last axis holds each period, then the running totals.
    """
    series, steps = Series(len(grid)), np.arange(len(grid))
    spectrum = series.spectrum(kernel)
    echoes = spectrum / (1 - spectrum.sum(axis=0))
    later = series.terms(series.spectrum(first.sum(axis=0)) * echoes[:, sites])
    failures = first + np.maximum(later, 0.0) * grid.shares
    last = np.append(grid.starts[1:], len(grid)) - 1
    steps_left = last[steps // grid.per_period] - steps
    mean, source = grid.by_period(failures), series.spectrum(failures)
    moments = [np.concatenate([mean, mean.cumsum(axis=-1)], axis=-1)]
    # Each failure is paired with the one, or the two, that follow it within the window.
    for followers in (2 * echoes, 6 * echoes**2):
        within = series.terms(followers).cumsum(axis=-1)[..., steps_left][:, sites]
        running = series.terms(source * followers[:, sites]).cumsum(axis=-1)[..., last]
        moments.append(np.concatenate([grid.by_period(failures * within), running], axis=-1))
    return moments
