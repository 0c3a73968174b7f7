"""The public core, on which every model is built."""

from gridsurv.base._categories import indicator_name
from gridsurv.base._covariates import Covariates, as_histories, read_covariates, require_static
from gridsurv.base._diagnostics import (
    Finding,
    check_rounding,
    count_failures,
    require_failures,
    require_spread,
    require_survival,
)
from gridsurv.base._estimator import (
    EXTRAPOLATION_LIMIT,
    LifetimeEstimator,
    TrainingData,
    check_exposure,
    check_rows,
)
from gridsurv.base._fit_statistics import Residuals, default_bins
from gridsurv.base._history import History, HistoryColumn, HistoryElement, Moments, Spans
from gridsurv.base._lifetimes import Lifetimes, mode_shares
from gridsurv.base._pipelines import (
    ModelPath,
    find_components,
    fit_weighted,
    lifetime_path,
    lifetimes_of,
    predict_lifetimes,
    replace_components,
    walk,
)
from gridsurv.base._storage import Stored, new_stored_object
from gridsurv.base._uncertainty import NormalUncertainty
from gridsurv.base.likelihood import (
    HazardModel,
    Likelihood,
    MaximumLikelihoodEstimator,
    Parameter,
    Parameterisation,
    likelihood_ratio_test,
    wald_summary,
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
    "TrainingData",
    "likelihood_ratio_test",
    "predict_lifetimes",
    "walk",
]
