"""Recurrent events: the power-law process with frailty, and the mean cumulative function."""

from ._baseline import AgeRateBaseline
from ._estimator import RecurrentWeibull
from ._mean_cumulative import mean_cumulative_function
