"""Model selection: cross-validated comparison and backtests."""

from ._backtest import backtest_failures
from ._cohort_backtest import backtest_cohort
from ._comparison import BASELINE, compare_models
