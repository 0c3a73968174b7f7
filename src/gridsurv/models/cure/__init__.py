"""The Weibull mixture cure model, in which only a share of the assets can fail."""

from ._estimator import WeibullCure
