"""The normal approximation to the uncertainty of fitted parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv.exceptions import IdentifiabilityWarning


@dataclass(frozen=True)
class NormalUncertainty:
    """Parameters ``mean + factor @ e`` for standard normal ``e``.

    `caveat` is warned at each use, where the fit found the approximation to be unsound.
    """

    mean: Floats
    factor: Floats
    caveat: str | None = None

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """`n` parameter vectors, one per row."""
        self._warn()
        return self.mean + rng.standard_normal((n, self.factor.shape[1])) @ self.factor.T

    def interval(self, hazard: Callable[[Floats], Floats], level: float) -> tuple[Floats, Floats]:
        """Lower and upper bounds on `hazard(parameters)`, by the delta method on its log."""
        self._warn()
        centre = hazard(self.mean)
        variance = np.zeros_like(centre)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for direction in self.factor.T:
                step = 1e-4 / max(1.0, np.abs(direction).max())
                above, below = (hazard(self.mean + s * direction) for s in (step, -step))
                slope = np.log(above / below) / (2 * step)
                variance += np.where(np.isfinite(slope), slope, 0.0) ** 2
            margin, log_centre = ndtri((1 + level) / 2) * np.sqrt(variance), np.log(centre)
            return np.exp(log_centre - margin), np.exp(log_centre + margin)

    def _warn(self) -> None:
        if self.caveat:
            warn(self.caveat, IdentifiabilityWarning)
