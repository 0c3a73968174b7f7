"""Which parameters a result is worked out under: the estimate, or draws from a posterior."""

from collections.abc import Iterator

import numpy as np

from gridsurv._typing import RandomState
from gridsurv._validation import as_generator
from gridsurv.base._lifetimes import Lifetimes, Survivors
from gridsurv.models.bayes._predictive import Predictive


def is_predictive(lifetimes: Lifetimes) -> bool:
    """Whether the curves are already an average over a posterior, and not those of one estimate."""
    return isinstance(unconditioned(lifetimes), Predictive)


def unconditioned(lifetimes: Lifetimes) -> Lifetimes:
    """The batch on which ``given`` was called."""
    while isinstance(lifetimes, Survivors):
        lifetimes = lifetimes._base
    return lifetimes


def typical(lifetimes: Lifetimes, age: float) -> Lifetimes:
    """One set of parameters: the estimate, or a posterior draw of middling risk by `age`."""
    if not is_predictive(lifetimes):
        return lifetimes
    draws = list(lifetimes.draws(15, 0))
    risks = [spread(draw, 16).cdf([age]).sum() for draw in draws]
    return draws[np.argsort(risks)[len(draws) // 2]]


def spread(lifetimes: Lifetimes, size: int) -> Lifetimes:
    """A few assets from all over a batch, with the first and the last."""
    return lifetimes._take(np.unique(np.linspace(0, len(lifetimes) - 1, size).astype(np.intp)))


def draw_seed(random_state: RandomState) -> int:
    """A seed with which the same parameter draws can be made again."""
    return int(as_generator(random_state).integers(2**63))


def versions(lifetimes: Lifetimes, n_draws: int, seed: int) -> Iterator[Lifetimes]:
    """What costs are averaged over: the estimate, or draws from a posterior.

    One seed gives the same parameters to every slice of a batch.
    """
    return lifetimes.draws(n_draws, seed) if is_predictive(lifetimes) else iter([lifetimes])
