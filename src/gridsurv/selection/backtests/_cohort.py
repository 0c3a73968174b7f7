"""Rolling-origin backtests of forecasts from a ledger, compared with two naive forecasts."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from tqdm.auto import tqdm

from gridsurv._messages import listing, warn
from gridsurv._typing import RandomState
from gridsurv._validation import as_generator, check_count, check_level
from gridsurv.cohort import CohortForecaster, FleetLedger, check_ledger, fitted_regressor
from gridsurv.exceptions import IdentifiabilityWarning, InputError, InputTypeError
from gridsurv.selection.backtests._measures import naive_interval, with_count_measures


def backtest_cohort(
    model: Any,
    ledger: FleetLedger,
    *,
    horizon: int = 1,
    min_years: int = 10,
    window: int = 5,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: RandomState = 0,
    verbose: bool = False,
) -> pd.DataFrame:
    """Refit at the end of each past year, and compare its forecasts with what then happened.

    A forecast knows the installations and removals of the years ahead, but not their failures.

    Parameters
    ----------
    model : CohortFailureRegressor
        Or a search over one. It is cloned, so it need not be fitted.
    ledger : FleetLedger
        The fleet's yearly totals.
    horizon : int, default=1
        Each origin forecasts up to this many years ahead.
    min_years : int, default=10
        The known counts before the first forecast, from the first year with a failure.
    window : int, default=5
        The number of known counts in the recent mean.
    level : float, default=0.95
        The level of the prediction intervals.
    n_draws : int, default=1000
        The number of refits in the parametric bootstrap of each forecast.
    random_state : int or generator, default=0
        The seed or generator of the random draws.
    verbose : bool, default=False
        Shows a progress bar.

    Returns
    -------
    DataFrame
        A row for each ``origin`` (the last year fitted) and later ``year`` with a known count:
        the years ``ahead``, the ``observed`` count, the model's ``expected``, ``lower`` and
        ``upper``, the naive ``last_year`` and ``recent_mean``, and whether that fit's age curve
        was ``determined``. Then come the predictive ``median``;
        ``naive_lower`` and ``naive_upper``, the interval about the
        recent mean, and the model's ``within``, ``absolute_error`` and ``interval_score``, all as
        in :func:`rolling_backtest`. :func:`summarize_backtest` pools them.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": range(2020, 2025), "installed": 100, "failures": [1, 3, 6, 10, 15]}
    >>> model = gs.CohortFailureRegressor(exponent=1, quiet_period=0)
    >>> past = gs.backtest_cohort(model, gs.FleetLedger(pd.DataFrame(totals)), min_years=3)
    >>> forecasts = past[["expected", "last_year", "recent_mean"]]
    >>> forecasts.sub(past["observed"], axis=0).abs().mean().round(1).to_dict()
    {'expected': 0.0, 'last_year': 4.5, 'recent_mean': 8.3}
    """
    if isinstance(model, FrozenEstimator):
        raise InputTypeError(
            "model is frozen, so it has seen the later years, and the backtest would flatter it. "
            "Pass the estimator inside the FrozenEstimator."
        )
    X, y = check_ledger(ledger).training_data()
    horizon, window = check_count(horizon, "horizon"), check_count(window, "window")
    min_years = check_count(min_years, "min_years", at_least=3)
    level, rng = check_level(level), as_generator(random_state)
    years, counts = y.index.to_numpy(), y.to_numpy()
    first = int(np.argmax(counts > 0)) + min_years
    ends = [end for end in range(first, len(y)) if years[end] - years[end - 1] <= horizon]
    if not ends:
        raise InputError(
            f"No count is left to forecast within horizon={horizon} after the first "
            f"min_years={min_years}: from its first failure the ledger has "
            f"{len(y) - first + min_years} known counts. Lower min_years or raise horizon."
        )
    parts = []
    for end in tqdm(ends, desc="Origins", disable=not verbose):
        origin = years[end - 1]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IdentifiabilityWarning)  # given once, below
            regressor = fitted_regressor(clone(model).fit(X.iloc[:end], y.iloc[:end]))
        later = (years > origin) & (years <= origin + horizon)
        forecaster, stock = CohortForecaster(regressor, n_draws, rng), X.to_numpy()[later]
        part = {
            "origin": origin,
            "year": years[later],
            "ahead": years[later] - origin,
            "observed": counts[later],
            **forecaster.columns(stock, level),
            "last_year": counts[end - 1],
            "recent_mean": counts[:end][-window:].mean(),
            "determined": regressor.determined_,
            "median": forecaster.quantile(stock, 0.5, "count"),
        }
        parts.append(pd.DataFrame(part))
    table = pd.concat(parts, ignore_index=True)
    if len(flagged := table.loc[~table["determined"], "origin"].unique()):
        message = (
            f"The yearly totals did not determine the age curve at {len(flagged)} of {len(ends)} "
            f"origins ({listing(flagged)}). Those forecasts are kept, but are less reliable; see "
            "the column determined."
        )
        warn(message, IdentifiabilityWarning, "undetermined_age_curve", origins=flagged)
    table["naive_lower"], table["naive_upper"] = naive_interval(table["recent_mean"], level)
    table.attrs["level"] = level
    return with_count_measures(table, level)
