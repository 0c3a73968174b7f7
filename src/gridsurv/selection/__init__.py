"""Model selection: cross-validation, backtests, and the automatic choice of a model."""

from ._comparison import BASELINE, compare_models
from .auto import AutoLifetime
from .backtests import (
    backtest_cohort,
    backtest_failures,
    forward_scorer,
    rolling_backtest,
    summarize_backtest,
)
