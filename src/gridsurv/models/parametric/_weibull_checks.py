"""What a Weibull fit must tell its user: before it starts, and about where it stopped."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from gridsurv._messages import listing, warn
from gridsurv._numerics import Optimum
from gridsurv._typing import Bools
from gridsurv.base import TrainingData
from gridsurv.exceptions import IdentifiabilityWarning, InputError
from gridsurv.models.parametric._weibull_likelihood import WeibullProblem


def check_finite_estimate(data: TrainingData, shape: float | None) -> None:
    """Refuse records whose likelihood has no maximum, whatever the covariates."""
    records = data.records
    if (records.lower == records.entry).all():
        raise InputError(
            "Every asset failed before it was first seen working, so the data only say that life "
            "is short and no finite estimate exists. Add the survivors."
        )
    if (
        shape is None
        and records.lower.max() <= records.time.take(np.flatnonzero(records.event)).min()
    ):
        n_failures = int(records.event.sum())
        where = "The only failure is" if n_failures == 1 else f"All {n_failures} failures may be"
        raise InputError(
            f"{where} at the greatest age reached, {records.lower.max():g} (n_samples="
            f"{len(records)}), so the shape has no finite estimate. Fix it from experience, "
            "as in shape=3."
        )


def diagnose(
    problem: WeibullProblem, optimum: Optimum, flat: Bools, names: list[str]
) -> tuple[Bools, str | None]:
    """Warn of what the fit could not determine.

    Returns which of (scale, shape, covariates) that is, and a caveat for bands and draws.
    """
    coordinates, labels = problem.coordinates, np.array(names, dtype=object)
    for columns, fault, remedy in (
        (problem.constant, "is constant", "Drop it."),
        (
            problem.left_out & ~problem.constant,
            "duplicates earlier columns, or a combination of them",
            "Drop it, use OneHotEncoder(drop='first'), or set alpha above 0.",
        ),
    ):
        if columns.any():
            warn(
                f"Covariate {listing(labels[columns])} {fault}, so its effect cannot be "
                f"estimated and its coefficient is set to 0. {remedy}",
                IdentifiabilityWarning,
            )
    loose = optimum.running_away | (flat & optimum.converged)
    columns, shape = loose[coordinates.covariates], optimum.parameters[0]
    at_limit = problem.lower[0] < problem.upper[0] and shape in (problem.lower[0], problem.upper[0])
    problems = []
    if at_limit:
        cause = "the covariates fit the failures almost exactly, or all are at nearly one age"
        if shape < 1:
            cause = "the hazard seems to fall faster than a Weibull hazard can"
        problems.append(
            f"The shape stopped at its limit of {shape:g}: {cause}. Fix the shape, use fewer "
            "covariates, or add failures."
        )
    if columns.any():
        problems.append(
            f"The coefficient of {listing(labels[columns])} runs away: no finite value fits best. "
            "Usually a category has no failures. Merge it with another, or set alpha above 0."
        )
    elif loose.any() and not at_limit:
        problems.append(
            "The data do not determine both shape and scale. Fix the shape, as in shape=3."
        )
    for text in problems:
        warn(text, IdentifiabilityWarning)
    if not optimum.converged:
        warn(
            f"The fit stopped after {optimum.n_iter} steps without converging, so its estimates "
            "are not reliable. Raise max_iter, set alpha above 0, or fix the shape.",
            ConvergenceWarning,
        )
    unknown_shape = at_limit or bool(loose[0])
    # The scale belongs to covariates of zero, which is unknown if that category runs away too.
    drift = coordinates.natural(optimum.parameters)[1][0] @ optimum.step
    unknown_scale = (unknown_shape and shape < 1) or (
        bool(loose.any()) and (bool(flat.any()) or not columns.any() or abs(drift * shape) > 1e-3)
    )
    caveat = f"Bands and draws from this fit are unsound. {problems[0]}" if problems else None
    return np.r_[unknown_scale, unknown_shape, columns | problem.left_out], caveat
