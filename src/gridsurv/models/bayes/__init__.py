"""A Bayesian Weibull model whose life follows an inverse power law of one stress."""

from gridsurv.models.bayes._estimator import IPLWeibullBayes
from gridsurv.models.bayes._plot_data import life_stress_curve, posterior_density
