"""The report on a register of assets."""

from ._checks import failures_only
from ._covariates import temperature_law
from ._page import register_report
from ._request import PlanRequest, RegisterRequest, ThermalRequest
