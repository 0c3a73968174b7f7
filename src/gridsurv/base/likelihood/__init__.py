"""The base of all maximum-likelihood models."""

from gridsurv.base.likelihood._design import standardise
from gridsurv.base.likelihood._proportional_hazards import BLOCK, Clock, HazardLikelihood, Term
from gridsurv.base.likelihood._ratio_test import likelihood_ratio_test
