"""The parameter values under which results are computed: the estimate, or draws."""

from collections.abc import Iterator

import numpy as np

from gridsurv._typing import RandomState
from gridsurv._validation import as_generator, check_count
from gridsurv.base import Lifetimes


class ParameterDraws:
    """A number of parameter draws, with one seed from which they can be made again.

    A fleet is processed in blocks and groups. The shared seed gives them all the same parameters.
    """

    def __init__(self, n_draws: int, random_state: RandomState) -> None:
        self.n_draws = check_count(n_draws, "n_draws")
        self._seed = int(as_generator(random_state).integers(2**63))

    def of(self, lifetimes: Lifetimes, stream: int = 0) -> Iterator[Lifetimes]:
        """`lifetimes` under each draw. The draws of another `stream` are independent."""
        return lifetimes.draws(self.n_draws, self._seed ^ stream)

    def for_costs(self, lifetimes: Lifetimes) -> Iterator[Lifetimes]:
        """What costs are averaged over: posterior draws, or else the point estimate alone."""
        return self.of(lifetimes) if lifetimes.is_posterior_predictive else iter([lifetimes])


def representative_draw(lifetimes: Lifetimes, age: float) -> Lifetimes:
    """The point estimate, or the one of 15 posterior draws with the median risk by `age`."""
    if not lifetimes.is_posterior_predictive:
        return lifetimes
    draws = list(lifetimes.draws(15, 0))
    risks = [evenly_spaced_subset(draw, 16).cdf([age]).sum() for draw in draws]
    return draws[np.argsort(risks)[len(draws) // 2]]


def evenly_spaced_subset(lifetimes: Lifetimes, size: int) -> Lifetimes:
    """Up to `size` assets at evenly spaced positions, including the first and the last."""
    return lifetimes.take(np.unique(np.linspace(0, len(lifetimes) - 1, size).astype(np.intp)))
