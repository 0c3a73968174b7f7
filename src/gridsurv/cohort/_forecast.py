"""Forecasts of yearly failure counts from a ledger, which plans and backtests also use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from gridsurv._messages import listing, warn
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv._validation import check_choice, check_count, check_level
from gridsurv.base import EXTRAPOLATION_LIMIT, walk
from gridsurv.cohort._columns import read_amounts
from gridsurv.cohort._estimator import CohortFailureRegressor
from gridsurv.cohort._fit import age_curves
from gridsurv.cohort._ledger import FleetLedger, check_ledger
from gridsurv.cohort._stock import by_age, next_stock
from gridsurv.exceptions import ExtrapolationWarning, InputError, InputTypeError


def forecast_cohort(
    model: Any,
    ledger: FleetLedger,
    *,
    horizon: int,
    installed: Any = 0.0,
    replaced: Any = 0.0,
    interval: str = "count",
    past: str | None = None,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: RandomState = 0,
) -> pd.DataFrame:
    """The failures in each of the years after a ledger ends.

    Parameters
    ----------
    model : fitted CohortFailureRegressor
        Or a search that holds one.
    ledger : FleetLedger
        The fleet's yearly totals.
    horizon : int
        The number of years. With `past` it may be 0.
    installed, replaced : float, sequence, or dict or Series by year, default=0
        The amount added to the fleet, and the amount exchanged for new, oldest first, at the start
        of each year. One number holds for every year; a year missing from a mapping has none.
    interval : {"count", "curve"}, default="count"
        ``"count"`` is a prediction interval for the number of failures, which allows for parameter
        uncertainty, Poisson noise and overdispersion. ``"curve"`` is the narrower confidence
        interval for the expected number.
    past : {"fitted", "no_replacements"}, optional
        Adds rows for the ledger's own years: as they were, or as they would have been had nothing
        been replaced, in which case the forecast carries on from that older fleet.
    level : float, default=0.95
        The level of the interval.
    n_draws : int, default=1000
        The number of refits in the parametric bootstrap.
    random_state : int, Generator or None, default=0
        The seed or generator of the random draws.

    Returns
    -------
    DataFrame
        Indexed by year, with ``expected``, ``lower`` and ``upper``, and the ``median`` of the
        distribution that the interval is taken from.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": range(2020, 2025), "installed": 100, "failures": [1, 3, 6, 10, 15]}
    >>> ledger = gs.FleetLedger(pd.DataFrame(totals))
    >>> model = gs.CohortFailureRegressor(exponent=1, quiet_period=0).fit(*ledger.training_data())
    >>> gs.forecast_cohort(model, ledger, horizon=2, replaced={2026: 100})["expected"].round(1)
    year
    2025    20.0
    2026    19.0
    Name: expected, dtype: float64
    """
    regressor, level = fitted_regressor(model), check_level(level)
    check_choice(interval, "interval", ("count", "curve"))
    if past is not None:
        check_choice(past, "past", ("fitted", "no_replacements"))
    years = future_years(ledger, horizon, at_least=0 if past else 1)
    added = per_year(installed, "installed", years)
    exchanged = per_year(replaced, "replaced", years)

    history, closing = ledger._stock, ledger._closing
    if past == "no_replacements":
        history = ledger._stock_without_replacements()
        closing = np.maximum(history[-1] - (ledger._stock[-1] - closing), 0)
    stock = np.zeros((len(years), len(closing) + len(years)))
    for row, year in enumerate(years):
        if exchanged[row] > closing.sum() * (1 + 1e-9):
            raise InputError(
                f"replaced is {exchanged[row]:g} in {year}, but only {closing.sum():g} is in "
                "service. Check the units."
            )
        closing = next_stock(closing, added[row], exchanged[row])
        stock[row, : len(closing)] = closing[::-1]
    if past:
        stock = np.concatenate([by_age(history, stock.shape[1]), stock])
        years = np.concatenate([ledger._years, years])

    forecaster = CohortForecaster(regressor, n_draws, random_state)
    regressor._warn_if_unreliable()
    forecaster.warn_of_extrapolation(stock, years)
    columns = forecaster.columns(stock, level, interval)
    columns["median"] = forecaster.quantile(stock, 0.5, interval)
    forecast = pd.DataFrame(columns, index=pd.Index(years, name="year"))
    forecast.attrs.update(level=level, interval=interval, past=past)  # for a figure's legend
    return forecast


class CohortForecaster:
    """A fitted regressor with its parametric bootstrap, from which intervals are computed.

    The methods take a `stock` of shape (n_years, n_ages). `distributions` holds the distribution of
    the counts under each draw.
    """

    def __init__(self, regressor: CohortFailureRegressor, n_draws: int, seed: RandomState) -> None:
        self.regressor = regressor
        self._rates, self._curves, self.distributions = regressor._bootstrap(n_draws, seed)

    def rates_by_age(self, n_ages: int) -> tuple[Floats, Floats]:
        """Failures per unit: fitted, of shape (n_ages,), and drawn, of shape (n_ages, n_draws)."""
        drawn = self._rates * age_curves(self._curves, n_ages).T
        return self.regressor._rates_by_age(n_ages), drawn

    def columns(self, stock: Floats, level: float, interval: str = "count") -> dict[str, Floats]:
        """``expected``, ``lower`` and ``upper`` for each year, as in `forecast_cohort`."""
        expected = stock @ self.regressor._rates_by_age(stock.shape[1])
        tails = ((1 - level) / 2, (1 + level) / 2)
        lower, upper = (self.quantile(stock, q, interval) for q in tails)
        return {"expected": expected, "lower": lower, "upper": upper}

    def quantile(self, stock: Floats, q: float, interval: str) -> Floats:
        """A quantile of each year's count, or for ``"curve"`` of its expected number."""
        means = stock @ self.rates_by_age(stock.shape[1])[1]
        if interval == "count":
            return self.distributions.quantile(q, means)
        return np.quantile(means, q, axis=1)

    def warn_of_extrapolation(self, stock: Floats, years: Ints) -> None:
        """Warn if some of `stock` is far older than any that the curve was fitted to."""
        oldest = self.regressor._problem.stock.shape[1]
        if (far := stock[:, int(EXTRAPOLATION_LIMIT * oldest) :].any(axis=1)).any():
            warn(
                f"The forecast extrapolates from {years[far][0]} on: some stock is then over "
                f"{EXTRAPOLATION_LIMIT:g} times the oldest age in the training data, {oldest}, "
                "where the result rests on the curve's form alone. Use a shorter horizon.",
                ExtrapolationWarning,
                "extrapolation",
                age=float(np.flatnonzero(stock.any(axis=0))[-1] + 1),
                max_age=float(oldest),
            )


def fitted_regressor(model: Any) -> CohortFailureRegressor:
    """The regressor inside any searches, and pipelines with no other step."""
    path = walk(model)
    if path.transformers or not isinstance(path.estimator, CohortFailureRegressor):
        raise InputTypeError(
            "model must be a CohortFailureRegressor, or a search over one, with no step that "
            f"transforms the stock; got {type(model).__name__}."
        )
    check_is_fitted(path.estimator)
    return path.estimator


def future_years(ledger: FleetLedger, horizon: int, at_least: int = 1) -> Ints:
    """The `horizon` years after the ledger's last."""
    last = check_ledger(ledger)._years[-1]
    return last + 1 + np.arange(check_count(horizon, "horizon", at_least=at_least))


def per_year(values: Any, name: str, years: Ints, complete: bool = False) -> Floats:
    """One amount for each of `years`, from a number, a sequence or a mapping by year.

    A year that a mapping leaves out gets zero, or is an error if it must be `complete`.
    """
    if isinstance(values, Mapping | pd.Series):
        by_year = pd.Series(values, dtype=None if len(values) else float)
        if len(strays := by_year.index[~by_year.index.isin(years) | by_year.index.duplicated()]):
            raise InputError(
                f"{name} is labelled with {listing(strays)}, but its labels must be years of the "
                f"horizon ({listing(years)}), each once. Or give a list, one value per year."
            )
        if complete and len(absent := years[~np.isin(years, by_year.index)]):
            raise InputError(f"{name} is missing for {listing(absent)}. Give one for each year.")
        values = by_year.reindex(years, fill_value=0.0)
    elif np.ndim(values) == 0:
        values = [values] * len(years)
    elif np.shape(values) != years.shape:
        raise InputError(
            f"{name} must be one number, or one for each of the {len(years)} years of the horizon; "
            f"got shape {np.shape(values)}."
        )
    return read_amounts(values, name, years)
