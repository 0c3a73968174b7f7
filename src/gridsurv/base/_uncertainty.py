"""The normal approximation to the uncertainty of fitted parameters."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gridsurv._messages import warn
from gridsurv._typing import Band, Floats
from gridsurv.exceptions import IdentifiabilityWarning


@dataclass(frozen=True)
class NormalUncertainty:
    """A multivariate normal distribution for the parameters of a `Lifetimes`.

    Parameters
    ----------
    mean : ndarray of shape (n_parameters,)
        The estimates, as ``Lifetimes.with_parameters`` takes them.
    factor : ndarray of shape (n_parameters, rank)
        A matrix such that ``factor @ factor.T`` is their covariance, such as its Cholesky factor.
    caveat : str, optional
        A warning to raise at each use, if the fit found the approximation to be unsound.

    See Also
    --------
    Lifetimes : Uses this for its parameter draws and confidence bands.

    References
    ----------
    - Meeker, W. Q. and Escobar, L. A. (1998), *Statistical Methods for Reliability Data*, Wiley.
    """

    mean: Floats
    factor: Floats
    caveat: str | None = None

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw `n` parameter vectors, one per row.

        Parameters
        ----------
        n : int
            The number of draws.
        rng : numpy.random.Generator
            The source of the random draws.

        Returns
        -------
        ndarray of shape (n, n_parameters)
            Independent draws from the normal distribution.
        """
        self._warn()
        return self.mean + rng.standard_normal((n, self.factor.shape[1])) @ self.factor.T

    def interval(self, function: Callable[[Floats], Floats], level: float) -> Band:
        """Confidence bounds for a positive `function` of the parameters.

        The delta method is applied to its log, with central differences along each column of
        `factor`.

        Parameters
        ----------
        function : callable
            From a vector of shape (n_parameters,) to an array of positive values.
        level : float
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of the shape of the function's result
            Pointwise bounds, which are symmetric on the log scale.
        """
        self._warn()
        centre = function(self.mean)
        variance = np.zeros_like(centre)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            for direction in self.factor.T:
                step = 1e-4 / max(1.0, np.abs(direction).max())
                above, below = (function(self.mean + s * direction) for s in (step, -step))
                slope = np.log(above / below) / (2 * step)
                variance += np.where(np.isfinite(slope), slope, 0.0) ** 2
            margin, log_centre = ndtri((1 + level) / 2) * np.sqrt(variance), np.log(centre)
            return np.exp(log_centre - margin), np.exp(log_centre + margin)

    def _warn(self) -> None:
        if self.caveat:
            warn(self.caveat, IdentifiabilityWarning, "unreliable_uncertainty")
