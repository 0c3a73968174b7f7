"""The base of all maximum-likelihood models. Its public names are those of `gridsurv.base`."""

from ._clusters import check_heterogeneity, cluster_robust
from ._design import Design, standardise
from ._estimator import MaximumLikelihoodEstimator, quantile_interval, stress_law_names
from ._fit import Fit, caveat_of, check_convergence, check_failure_count, fit_likelihood
from ._hazard_model import HazardModel, Parameter
from ._intervals import INTERVAL_METHODS
from ._likelihood import Likelihood, Parameterisation
from ._proportional_hazards import BLOCK, Baseline, HazardLikelihood, JetFunction
from ._ratio_test import likelihood_ratio_test
from ._summary import captioned, wald_summary
