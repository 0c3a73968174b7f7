"""A few assets under many parameter draws, as one batch of lifetimes.

With few assets, the time goes into NumPy's overhead for each call, which a longer batch shares out.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridsurv._numerics import slices
from gridsurv._typing import Floats, Ints
from gridsurv.base import Lifetimes

_ROWS_PER_STACK = 64


@dataclass(frozen=True, eq=False, repr=False)
class StackedDraws(Lifetimes):
    """The rows of all the `parts`, one part after another."""

    parts: list[Lifetimes]

    @cached_property
    def _offsets(self) -> Ints:
        return np.cumsum([0, *map(len, self.parts)])

    def __len__(self) -> int:
        return int(self._offsets[-1])

    def in_each_part(self, rows: Ints) -> Ints:
        """The positions in the stack of each part's own `rows`."""
        return (self._offsets[:-1, None] + rows).ravel()

    def take(self, rows: Ints) -> Self:
        owner = np.searchsorted(self._offsets, rows, "right") - 1
        own = rows - self._offsets[owner]
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        runs = zip(owner[starts], np.split(own, starts[1:]), strict=False)
        return type(self)([self.parts[part].take(run) for part, run in runs])

    def compute_cumulative_hazard(self, ages: Floats) -> Floats:
        return np.concatenate([p.compute_cumulative_hazard(a) for p, a in self._split(ages)])

    def compute_log_hazard(self, ages: Floats) -> Floats:
        return np.concatenate([p.compute_log_hazard(a) for p, a in self._split(ages)])

    def compute_remaining_life(self, age: Floats) -> Floats:
        return np.concatenate([p.compute_remaining_life(a) for p, a in self._split(age)])

    def _split(self, values: Floats) -> Iterable[tuple[Lifetimes, Floats]]:
        return zip(self.parts, np.split(values, self._offsets[1:-1]), strict=True)


def stack_draws(draws: Iterable[Lifetimes], n_assets: int) -> list[StackedDraws]:
    """Gather the draws into stacks that are long enough, if each will hold `n_assets` rows."""
    parts, size = list(draws), max(_ROWS_PER_STACK // n_assets, 1)
    return [StackedDraws(parts[block]) for block in slices(len(parts), size)]
