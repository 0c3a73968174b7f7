"""A Bayesian Weibull model whose life follows an inverse power law of one stress."""

from ._estimator import IPLWeibullBayes
from ._plot_data import life_stress_curve, posterior_density
