"""The base of all maximum-likelihood models. Its public names are those of `gridsurv.base`."""

from gridsurv.base.likelihood._design import standardise
from gridsurv.base.likelihood._estimator import (
    MaximumLikelihoodEstimator,
    describe_covariates,
    quantile_interval,
    stress_law_names,
)
from gridsurv.base.likelihood._fit import Fit, check_convergence, fit_likelihood
from gridsurv.base.likelihood._hazard_model import HazardModel, Parameter
from gridsurv.base.likelihood._intervals import INTERVAL_METHODS, wald_summary
from gridsurv.base.likelihood._likelihood import Likelihood, Parameterisation
from gridsurv.base.likelihood._proportional_hazards import (
    BLOCK,
    Baseline,
    HazardLikelihood,
    JetFunction,
)
from gridsurv.base.likelihood._ratio_test import likelihood_ratio_test
