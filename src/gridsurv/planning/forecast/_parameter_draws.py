"""Which parameters a result is worked out under: the estimate, or draws from a posterior."""

from collections.abc import Iterator

import numpy as np

from gridsurv._typing import RandomState
from gridsurv._validation import as_generator
from gridsurv.base import Lifetimes


def typical(lifetimes: Lifetimes, age: float) -> Lifetimes:
    """One set of parameters: the estimate, or a posterior draw of middling risk by `age`."""
    if not lifetimes.is_posterior_predictive:
        return lifetimes
    draws = list(lifetimes.draws(15, 0))
    risks = [spread(draw, 16).cdf([age]).sum() for draw in draws]
    return draws[np.argsort(risks)[len(draws) // 2]]


def spread(lifetimes: Lifetimes, size: int) -> Lifetimes:
    """A few assets from all over a batch, with the first and the last."""
    return lifetimes.take(np.unique(np.linspace(0, len(lifetimes) - 1, size).astype(np.intp)))


def draw_seed(random_state: RandomState) -> int:
    """A seed with which the same parameter draws can be made again."""
    return int(as_generator(random_state).integers(2**63))


def versions(lifetimes: Lifetimes, n_draws: int, seed: int) -> Iterator[Lifetimes]:
    """What costs are averaged over: the estimate, or draws from a posterior.

    One seed gives the same parameters to every slice of a batch.
    """
    return (
        lifetimes.draws(n_draws, seed) if lifetimes.is_posterior_predictive else iter([lifetimes])
    )
