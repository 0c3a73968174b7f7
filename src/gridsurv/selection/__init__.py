"""Model selection: cross-validated comparison and backtests."""

from gridsurv.selection._backtest import backtest_failures
from gridsurv.selection._cohort_backtest import backtest_cohort
from gridsurv.selection._comparison import BASELINE, compare_models
