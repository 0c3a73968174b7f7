"""The log-likelihood of a baseline hazard that static covariates multiply."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeAlias

import numpy as np

from gridsurv._numerics import Jet, blocks, log1mexp
from gridsurv._typing import Floats, Ints
from gridsurv.base import TrainingData
from gridsurv.base.likelihood._likelihood import Likelihood, Parameterisation

# Sums run over this many assets at a time, so that their temporaries stay in the cache.
BLOCK = 2**13
# Assets with histories share work within a block, which gains more than the cache does.
_BLOCK_WITH_HISTORY = 2**18

# From the baseline's parameters to one value per asset, with its gradient and Hessian.
JetFunction: TypeAlias = Callable[[Floats], Jet]


class Baseline(Protocol):
    """A baseline hazard. It prepares the assets `rows` once, for many parameter values."""

    def log_cumulative_hazard(self, rows: Ints, start: Floats, stop: Floats) -> JetFunction:
        """The log of the hazard accumulated over ``(start, stop]``, which is not empty."""

    def log_hazard(self, rows: Ints, age: Floats) -> JetFunction:
        """The log hazard at ages above zero."""


@dataclass(frozen=True)
class _Block:
    """Assets that enter the likelihood through the same function of their log hazard."""

    kind: str  # "survived", "interval" or "exact"
    rows: Ints
    design: Floats  # (n_slopes, n_rows)
    weights: Floats
    baseline: JetFunction
    offset: Floats | float  # the log exposure

    def contribution(self, log_hazard: Floats) -> tuple[float, Floats, Floats | None]:
        """The block's sum, and each asset's first and second derivative in its log hazard."""
        if self.kind == "exact":
            return float(self.weights @ log_hazard), self.weights, None
        if self.kind == "survived":
            loss = -self.weights * np.exp(log_hazard)
            return loss.sum(), loss, loss
        # Beyond these limits the probability is the hazard itself, or one, to the last digit.
        hazard = np.exp(np.clip(log_hazard, -40, 6.5))
        slope = hazard / np.expm1(hazard)
        total = self.weights @ np.where(log_hazard < -40, log_hazard, log1mexp(hazard))
        return float(total), self.weights * slope, self.weights * slope * (1 - slope - hazard)


class HazardLikelihood(Likelihood):
    """The likelihood of the hazard ``exposure * exp(slopes @ x) * baseline(age)``.

    With H the cumulative hazard and h the hazard, every asset contributes
    ``-(H(lower) - H(entry))`` for the ages at which it was seen working, which also allows for
    left truncation. An exact failure adds ``log h(time)``, and an interval-censored one
    ``log(1 - exp(-(H(time) - H(lower))))``.

    The solver's parameters are the baseline's, and then the slopes. `design` has one row per
    slope and one column per asset.
    """

    def __init__(
        self,
        parameterisation: Parameterisation,
        data: TrainingData,
        start: Floats,
        design: Floats,
        baseline: Baseline,
    ) -> None:
        super().__init__(parameterisation, data, start)
        self._n_slopes, self._blocks = len(design), list(_split(data, design, baseline))

    def reweighted(self, weights: Floats) -> Self:
        other = super().reweighted(weights)
        other._blocks = [replace(block, weights=weights[block.rows]) for block in self._blocks]
        return other

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        k = len(parameters) - self._n_slopes
        value, gradient = 0.0, np.zeros(len(parameters))
        hessian = np.zeros((len(parameters), len(parameters)))
        for block in self._blocks:
            jet, design = block.baseline(parameters[:k]), block.design
            log_hazard = parameters[k:] @ design + jet.value + block.offset
            total, slope, curvature = block.contribution(log_hazard)
            # The chain rule, from each asset's log hazard to the parameters.
            value += total
            gradient[:k] += jet.gradient @ slope
            gradient[k:] += design @ slope
            hessian[:k, :k] += (jet.hessian.reshape(k * k, -1) @ slope).reshape(k, k)
            if curvature is not None:
                weighted = jet.gradient * curvature
                hessian[:k, :k] += weighted @ jet.gradient.T
                hessian[:k, k:] += weighted @ design.T
                hessian[k:, k:] += (design * curvature) @ design.T
        hessian[k:, :k] = hessian[:k, k:].T
        return value, gradient, hessian

    def by_cluster(self, parameters: Floats, clusters: Ints) -> tuple[Floats, Floats]:
        """The gradient (n_clusters, k) and Hessian (n_clusters, k, k) of each cluster's terms."""
        size, k = len(parameters), len(parameters) - self._n_slopes
        gradients = np.zeros((clusters.max() + 1, size))
        hessians = np.zeros((len(gradients), size, size))
        for block in self._blocks:
            jet = block.baseline(parameters[:k])
            log_hazard = parameters[k:] @ block.design + jet.value + block.offset
            _, slope, curvature = block.contribution(log_hazard)
            chain, own = np.vstack([jet.gradient, block.design]), clusters[block.rows]
            order = np.argsort(own, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(own[order])) + 1):
                cluster, part = own[rows[0]], chain[:, rows]
                gradients[cluster] += part @ slope[rows]
                hessians[cluster, :k, :k] += jet.hessian[:, :, rows] @ slope[rows]
                if curvature is not None:
                    hessians[cluster] += (part * curvature[rows]) @ part.T
        return gradients, hessians


def _split(data: TrainingData, design: Floats, baseline: Baseline) -> Iterator[_Block]:
    """The terms of the likelihood, in blocks of one kind."""
    records = data.records
    for kind, chosen, ages in (
        ("survived", records.lower > records.entry, (records.entry, records.lower)),
        ("interval", records.interval, (records.lower, records.time)),
        ("exact", records.exact, (records.time,)),
    ):
        prepare: Callable[..., JetFunction] = (
            baseline.log_hazard if kind == "exact" else baseline.log_cumulative_hazard
        )
        for rows in blocks(
            np.flatnonzero(chosen), BLOCK if data.history is None else _BLOCK_WITH_HISTORY
        ):
            # Consecutive rows need no copies.
            consecutive = rows[-1] - rows[0] == len(rows) - 1
            own: Ints | slice = slice(rows[0], rows[-1] + 1) if consecutive else rows
            columns = design[:, own] if consecutive else design.take(rows, axis=1)
            function = prepare(rows, *(age[own] for age in ages))
            offset = 0.0 if data.exposure is None else np.log(data.exposure[own])
            yield _Block(kind, rows, columns, data.weights[own], function, offset)
