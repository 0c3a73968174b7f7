"""Bayesian Weibull life under one stress, by the inverse power law."""

from gridsurv.models.bayes._estimator import IPLWeibullBayes
from gridsurv.models.bayes._posterior import NAMES
from gridsurv.models.bayes._priors import Prior
