"""The confidence intervals that refit a model: profile likelihood and bootstrap."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import warn
from gridsurv._numerics import Profile, Quantity
from gridsurv._typing import Bools, Floats, RandomState
from gridsurv._validation import as_generator, check_count
from gridsurv.base import Covariates
from gridsurv.base.likelihood._likelihood import Likelihood
from gridsurv.exceptions import IdentifiabilityWarning

INTERVAL_METHODS = ("wald", "profile", "bootstrap")
_LOG_LIMIT = 700.0  # beyond which the exponential overflows
_FEWEST_FAILURES_TO_BOOTSTRAP = 20


def profile_rows(
    likelihood: Likelihood, best: Floats, errors: Floats, logged: Bools, kind: str, level: float
) -> Floats:
    """Profile-likelihood intervals (n_rows, 2) for the summary, with positive rows as logs.

    `best` holds the solver's parameters at the maximum, and `errors` the rows' Wald standard
    errors, which only guide the search.
    """
    parameterisation, lower, upper = likelihood.parameterisation, likelihood.lower, likelihood.upper
    profile = Profile(likelihood.derivatives, best, lower, upper)
    values, jacobian = parameterisation.estimates(best, kind)
    bounds = values[:, None] + np.outer(errors, [-1, 1])  # which stays for rows that are fixed
    for row, position in enumerate(parameterisation.positions(len(best)).tolist()):
        if lower[position] == upper[position] or not np.isfinite(values[row]):
            continue
        # The search gives up, and calls the bound infinite, where the parameter meets its own
        # bound, or else a hundred standard errors or solver's units away.
        unit = abs(jacobian[row, position])
        step = errors[row] if np.isfinite(errors[row]) else unit
        sides = np.sign(jacobian[row, position]) * np.array([-1, 1])
        limits = values[row] + 100 * max(unit, step) * sides
        for side, end in enumerate((lower[position], upper[position])):
            if np.isfinite(end):
                moved = np.where(np.arange(len(best)) == position, end, best)
                limits[side] = parameterisation.estimates(moved, kind)[0][row]
        if logged[row]:
            limits = limits.clip(min(-_LOG_LIMIT, values[row]), max(_LOG_LIMIT, values[row]))
        constraint = likelihood._row_constraint(row, kind, position)
        quantity = Quantity(values[row], step, position, constraint, (limits.min(), limits.max()))
        bounds[row] = profile.bounds(quantity, level)
    return bounds


def profile_quantiles(
    likelihood: Likelihood, best: Floats, assets: Covariates, q: float, level: float
) -> Floats:
    """Profile-likelihood intervals (n_assets, 2) for the log of each asset's `q` quantile."""
    parameterisation, lower, upper = likelihood.parameterisation, likelihood.lower, likelihood.upper
    profile = Profile(likelihood.derivatives, best, lower, upper)
    position = next(p for p in parameterisation.positions(len(best)) if lower[p] < upper[p])
    lifetimes = parameterisation.lifetimes(best, assets)
    bounds = np.full((len(assets), 2), np.nan)
    with np.errstate(divide="ignore"):
        estimates, later = np.log([lifetimes.quantile(p) for p in (q, 1 - (1 - q) ** 1.2)])
    for row in np.flatnonzero(np.isfinite(estimates) & np.isfinite(later)):
        constraint = likelihood._quantile_constraint(q, assets.take(np.array([row])), position)
        # The first step moves the age as far as a fifth more cumulative hazard would.
        estimate, step = estimates[row], later[row] - estimates[row]
        quantity = Quantity(estimate, step, position, constraint, (estimate - 200, estimate + 200))
        bounds[row] = profile.bounds(quantity, level)
    return bounds


def bootstrap(
    likelihood: Likelihood,
    best: Floats,
    statistic: Callable[[Floats], Floats],
    level: float,
    n_draws: int,
    random_state: RandomState,
) -> Floats:
    """Efron's bias-corrected percentile intervals (k, 2) for the k values of `statistic`.

    Each refit gives every asset an exponential random weight (the fractional-random-weight
    bootstrap). Unlike resampled rows, such weights never leave a sample without failures.
    """
    if (n_failures := likelihood.n_failures) < _FEWEST_FAILURES_TO_BOOTSTRAP:
        message = (
            f"With {n_failures:g} failures the bootstrap is too narrow: its confidence intervals "
            "miss the true value too often. Use method='profile'."
        )
        warn(message, IdentifiabilityWarning, "bootstrap_too_narrow", n_failures=n_failures)
    rng, values, n_failed = as_generator(random_state), [], 0
    for _ in range(check_count(n_draws, "n_draws", at_least=50)):
        # The sum of `weight` unit exponentials is gamma, so counts act as repeated rows.
        resampled = likelihood.reweighted(rng.gamma(likelihood.data.weights))
        optimum = resampled.solve(best, tol=1e-6)
        values.append(statistic(optimum.parameters))
        n_failed += not optimum.converged
    if n_failed:
        message = (
            f"{n_failed} of {n_draws} bootstrap refits did not converge. Their last estimates "
            "were used, so the confidence intervals may be wrong. Use method='profile', or a "
            "simpler model."
        )
        warn(message, ConvergenceWarning, "bootstrap_not_converged", n_failed=n_failed)
    draws = np.sort(values, axis=0).T
    below = (draws < statistic(best)[:, None]).sum(axis=1)
    bias = ndtri((below + 0.5) / (n_draws + 1))
    shares = ndtr(2 * bias[:, None] + ndtri((1 + level) / 2) * np.array([-1, 1]))
    ranks = np.clip(np.round(shares * (n_draws + 1)).astype(int) - 1, 0, n_draws - 1)
    return np.take_along_axis(draws, ranks, axis=1)
