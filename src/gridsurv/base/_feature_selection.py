"""What scikit-learn's feature selectors need from a model: one importance per column of ``X``.

`SelectFromModel` and `RFE` match ``coef_`` to the columns by position, and turn to
``feature_importances_`` only if there is no ``coef_``. But time-varying covariates come first in
``coef_``, and a history or a categorical column has several entries. So where ``coef_`` does not
line up with the columns, the selectors alone are told that there is none.
"""

import sys
from typing import Any

import numpy as np

from gridsurv._messages import listing
from gridsurv._typing import Floats
from gridsurv.base._callers import called_from, frames_within
from gridsurv.base._categories import indicator_name
from gridsurv.exceptions import InputError


def column_importances(model: Any, coef: Floats, n_stresses: int) -> dict[str, float | None]:
    """The size of each column's effect, or None for a column that has no coefficient."""
    static = dict(zip(model.coef_names_[n_stresses:], coef[n_stresses:], strict=True))
    sizes: dict[str, float | None] = {}
    for name in _columns(model):
        if name in model.categories_:
            # The range of the levels' effects does not depend on which is the reference.
            names = [indicator_name(name, level) for level in model.categories_[name]]
            effects = [static[own] for own in names if own in static]
            sizes[name] = float(np.ptp([0.0, *effects])) if effects else None
        else:
            sizes[name] = abs(static[name]) if name in static else None
    if n_stresses and len(others := [name for name in sizes if sizes[name] is None]) == 1:
        sizes[others[0]] = float(np.abs(coef[:n_stresses]).sum())
    return sizes


def hide_from_selectors(model: Any, coef: Floats, n_stresses: int) -> None:
    """Raise if a selector is reading ``model.coef_``, and would match it to the wrong columns."""
    if not called_from(sys._getframe(2), "sklearn.feature_selection"):
        return
    if not n_stresses and list(model.coef_names_) == _columns(model):
        return
    sizes = column_importances(model, coef, n_stresses)
    if unranked := [name for name, size in sizes.items() if size is None]:
        raise InputError(
            f"{type(model).__name__} has no coefficient for column {listing(unranked)} of X, so "
            "the columns cannot be ranked. Use SequentialFeatureSelector or compare_models.",
            code="unranked_columns",
            columns=unranked,
        )
    raise AttributeError(
        "coef_ does not have one entry per column of X, which has a history or a categorical "
        "column. Name feature_importances_ in importance_getter instead."
    )


def refuse_r2_of_target(y: Any) -> None:
    """Raise if `RFECV` is fitting, and is about to take the R² of a censored target.

    Unlike other tools it does not default to the estimator's ``score``, and would fail with an
    error about dtypes.
    """
    if (selection := sys.modules.get("sklearn.feature_selection")) is None:
        return
    if not getattr(getattr(y, "dtype", None), "names", None):
        return
    for frame in frames_within(sys._getframe(), "gridsurv", "sklearn"):
        if called_from(frame, "sklearn.feature_selection"):
            caller = frame.f_locals.get("self")
            if isinstance(caller, selection.RFECV) and caller.scoring is None:
                raise InputError(
                    "RFECV scores by R² unless told otherwise, and censored ages have none. Pass "
                    "scoring=gridsurv.evaluation.scorer('log_likelihood').",
                    code="scoring_needed",
                )


def _columns(model: Any) -> list[str]:
    default = [f"x{j}" for j in range(model.n_features_in_)]
    return list(getattr(model, "feature_names_in_", default))
