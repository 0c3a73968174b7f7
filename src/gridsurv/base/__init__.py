"""The public core, on which every model is built."""

from ._callers import called_from
from ._categories import indicator_name
from ._covariates import Covariates, as_histories, require_static
from ._diagnostics import (
    Finding,
    check_few_failures,
    check_rounding,
    count_failures,
    require_failures,
    require_spread,
    require_survival,
    warn_of_fractional_weights,
    warn_of_ignored_truncation,
)
from ._estimator import (
    EXTRAPOLATION_LIMIT,
    LifetimeEstimator,
    LifetimePredictor,
    TrainingData,
    check_exposure,
    check_rows,
)
from ._feature_selection import column_importances, hide_from_selectors
from ._fit_statistics import Residuals, default_bins
from ._history import History, HistoryColumn, HistoryElement, Moments, Spans
from ._lifetimes import Lifetimes, check_row_labels, labelled, mode_shares
from ._pipelines import (
    ModelPath,
    find_components,
    lifetime_path,
    lifetimes_of,
    predict_lifetimes,
    replace_components,
    walk,
)
from ._repaired import RepairedLifetimes, as_repaired, log1p_ratio
from ._storage import Stored, new_stored_object
from ._uncertainty import NormalUncertainty
from ._weights import fit_weighted
from .likelihood import (
    HazardModel,
    Likelihood,
    MaximumLikelihoodEstimator,
    Parameter,
    Parameterisation,
    likelihood_ratio_test,
)

__all__ = [
    "Covariates",
    "HazardModel",
    "LifetimeEstimator",
    "Lifetimes",
    "Likelihood",
    "MaximumLikelihoodEstimator",
    "ModelPath",
    "NormalUncertainty",
    "Parameter",
    "Parameterisation",
    "RepairedLifetimes",
    "TrainingData",
    "likelihood_ratio_test",
    "predict_lifetimes",
    "walk",
]
