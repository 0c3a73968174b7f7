"""Proportional hazards sums over whole typical years, at a cost independent of age."""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import bernoulli, factorial

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.binning._timeline import WEEKS

_N_TERMS = 8  # of the Euler-Maclaurin series


def whole_year_sums(
    start: Floats,
    end: Floats,
    stop: Floats,
    weeks: Ints,
    which: Ints,
    shape: float,
    tables: list[Floats],
) -> list[Floats]:
    """The sums of `TimelineSpans.weighted` from the ages `start` to `end`, in years.

    `weeks` holds the rows of the `tables` for each typical year, and `which` each asset's year.

    With ``F(t) = (t / stop) ** shape`` and time in years, the Euler-Maclaurin formula gives
    the integral of a periodic ``A`` with respect to ``F`` between two year boundaries as
    ``sum_j c_j (F^(j)(end) - F^(j)(start))``. Here ``c_j`` is the integral over one year of
    ``A B_j / j!``, with the Bernoulli polynomial ``B_j``, and ``F^(j)(t)`` is
    ``shape (shape - 1) ... (shape - j + 1) F(t) / t ** j``. `kernels` holds those differences
    and their derivatives in `shape`, with axes (derivative, asset, j).
    """
    bernoulli_weights, falling = _series_coefficients()
    factors = np.array([[p.deriv(k)(shape) for p in falling] for k in range(len(tables))])
    kernels = np.zeros((len(tables), len(stop), _N_TERMS))
    for age, sign in ((end, 1), (start, -1)):
        log_age = np.log(age / stop)[:, None]
        inverse_powers = age[:, None] ** -np.arange(float(_N_TERMS))
        power = sign * np.exp(shape * log_age) * inverse_powers
        kernels[0] += factors[0] * power
        if len(tables) > 1:
            kernels[1] += (factors[1] + factors[0] * log_age) * power
            second = factors[2] + (2 * factors[1] + factors[0] * log_age) * log_age
            kernels[2] += second * power
    pairs = zip(kernels, tables, strict=True)
    return [np.einsum("nj,njc->nc", k, (bernoulli_weights @ t[weeks])[which]) for k, t in pairs]


@cache
def _series_coefficients() -> tuple[Floats, list[Polynomial]]:
    """The integrals of ``B_j / j!`` over each week (j, week), and the falling factorials."""
    numbers = Polynomial(bernoulli(_N_TERMS) / factorial(np.arange(_N_TERMS + 1)))
    phase = np.linspace(0, 1, WEEKS + 1)
    integrals = [
        np.diff(Polynomial(numbers.coef[j::-1] / factorial(np.arange(j + 1)))(phase))
        for j in range(1, _N_TERMS + 1)
    ]
    falling = [Polynomial.fromroots(np.arange(j)) for j in range(1, _N_TERMS)]
    return np.array(integrals), [Polynomial([1.0]), *falling]
