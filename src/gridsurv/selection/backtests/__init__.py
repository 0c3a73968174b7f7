"""Forecasts that are made from past cutoffs, and scored on what followed."""

from ._cohort import backtest_cohort
from ._cutoffs import BacktestData, Cutoff
from ._forward_scorer import ForwardScorer, forward_scorer
from ._measures import NAIVE, forecast_rows, summarize_backtest
from ._rolling import ForwardTest, rolling_backtest
from ._single import backtest_failures
