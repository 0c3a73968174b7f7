"""`forward_scorer`: validation forward in time, as a scorer for searches and comparisons."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridsurv._typing import Floats, RandomState
from gridsurv._validation import check_choice
from gridsurv.evaluation import WeightedScorer
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.selection import as_candidate
from gridsurv.selection.backtests._cutoffs import BacktestData, Cutoff
from gridsurv.selection.backtests._measures import TOP_SHARES, summarize_backtest
from gridsurv.selection.backtests._rolling import ForwardTest

# Each metric's sign, which is negative for an error.
_SIGNS = {"log_likelihood": 1, "absolute_error": -1, "interval_score": -1} | dict.fromkeys(
    TOP_SHARES, 1
)


def forward_scorer(
    *,
    installed: str,
    horizon: float,
    cutoffs: Any = None,
    metric: str = "log_likelihood",
    period: float = 1,
    unit: str = "year",
    level: float = 0.95,
    length: str | None = None,
    n_draws: int = 1000,
    random_state: RandomState = 0,
) -> "ForwardScorer":
    """A scorer that refits a model at past cutoffs, and scores what followed each.

    A splitter cannot validate forward in time, since the same asset is on both sides of a cutoff
    and its record must be cut there. So this scorer ignores the fit that it is handed, and fits
    clones of it as :func:`~gridsurv.rolling_backtest` does. Use it with ``cv=AllRows()``.

    Parameters
    ----------
    installed : str
        The column of ``X`` that holds the dates of installation. The model gets all of ``X``, as it
        does in the search's own fit, so it must use or drop that column.
    horizon : float
        How far after each cutoff to score.
    cutoffs : list of dates or of floats, optional
        As in :func:`~gridsurv.rolling_backtest`.
    metric : {"log_likelihood", "absolute_error", "interval_score", "top_5", "top_20"}
        A column of :func:`~gridsurv.summarize_backtest`. Errors and interval scores are negated, so
        that higher is better.
    period : float, default=1
        The length of a period, in the unit of the ages.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages, where `installed` holds dates.
    level : float, default=0.95
        The level of the prediction intervals.
    length : str, optional
        The column of ``X`` that holds the lengths, for a ranking per unit of length.
    n_draws : int, default=1000
        The number of parameter draws.
    random_state : int or generator, default=0
        The seed or generator of the random draws.

    Returns
    -------
    callable
        ``(model, X, y, sample_weight=None) -> float``. Under metadata routing it asks for
        ``sample_weight``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn.model_selection import GridSearchCV
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> installed, life = rng.uniform(1960, 2010, 1000), 60 * rng.weibull(3, 1000)
    >>> y = gs.make_target(np.minimum(life, 2024 - installed), life < 2024 - installed)
    >>> search = GridSearchCV(
    ...     gs.CalendarEffects(gs.WeibullAFT(), installed="installed"),
    ...     {"estimator__shape": [1, 3]},
    ...     scoring=forward_scorer(installed="installed", horizon=5, cutoffs=[2014, 2019]),
    ...     cv=gs.evaluation.AllRows(),
    ... )
    >>> search.fit(pd.DataFrame({"installed": installed}), y).best_params_
    {'estimator__shape': 3}
    """
    if not isinstance(installed, str):
        message = "installed must name a column of X, so that it follows the rows that are scored."
        raise InputTypeError(message, argument="installed")
    test = ForwardTest.read(horizon, period, level, n_draws, random_state)
    if len(test.horizons) > 1:
        raise InputError("A scorer has one horizon. Give a dict of scorers for several.")
    cutoffs = list(cutoffs) if np.iterable(cutoffs) and not isinstance(cutoffs, str) else cutoffs
    metric = check_choice(metric, "metric", _SIGNS)
    return ForwardScorer(metric, installed, cutoffs, unit, test, length)


@dataclass(eq=False)
class ForwardScorer(WeightedScorer):
    """A metric of a backtest, as returned by :func:`forward_scorer`."""

    metric: str
    installed: str
    cutoffs: Any
    unit: str
    _test: ForwardTest
    length: str | None = None

    def __call__(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return self.sign * self.measure(model, X, y, sample_weight)

    @property
    def sign(self) -> int:
        """1 if higher values of the metric are better, and -1 if lower ones are."""
        return _SIGNS[self.metric]

    def measure(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The value of the metric. Errors are not negated."""
        cutoffs, counts = self._read(X, y, sample_weight), self.sign < 0
        rows = [row for at in cutoffs for row in self._test.score(model, at, counts=counts)]
        # A summary leaves out rows without a forecast, which these metrics may not need.
        rows = [{"model": "model", "expected": 0.0} | row for row in rows]
        return float(summarize_backtest(self._test.table(rows, cutoffs))[self.metric].iloc[0])

    def log_likelihoods(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> Floats:
        """Each row's log-likelihood, scaled so that their weighted mean is the score."""
        cutoffs, test = self._read(X, y, sample_weight), self._test
        weights = cutoffs[0].data.weights
        values = np.zeros(len(weights))
        for cutoff in cutoffs:
            lifetimes = cutoff.lifetimes(cutoff.fit(as_candidate(model)))
            outcomes = cutoff.outcomes(test.horizons[0], test.period)
            values[cutoff.rows] += lifetimes.extended().log_likelihood(outcomes)
        return values * weights.sum() / sum(weights @ cutoff.working for cutoff in cutoffs)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> list[Cutoff]:
        data = BacktestData.read(X, y, self.installed, self.unit, sample_weight, self.length)
        return self._test.read_cutoffs(data, self.cutoffs)
