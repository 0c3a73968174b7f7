"""`rolling_backtest`: several models' forecasts from several past cutoffs, beside the naive one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from tqdm.auto import tqdm

from gridsurv._messages import listing, recorded_warnings, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_generator, check_count, check_level, check_number
from gridsurv.base import Lifetimes, RepairedLifetimes, as_repaired, find_components
from gridsurv.exceptions import DataQualityWarning, InputError, InputTypeError
from gridsurv.models import make_lifetimes
from gridsurv.planning.forecast import forecast_failures, period_ends
from gridsurv.selection import as_candidate
from gridsurv.selection.backtests._cutoffs import BacktestData, Cutoff
from gridsurv.selection.backtests._measures import (
    NAIVE,
    NAIVE_PERIODS,
    TOP_SHARES,
    captured_shares,
    indexed,
    naive_interval,
    with_count_measures,
)
from gridsurv.selection.backtests._single import require_follow_up, warn_of_cutoff, with_outcomes
from gridsurv.target import PERIOD_SLACK, Records, without_column

Row = dict[str, Any]

_INDEX = ["model", "horizon", "cutoff"]
_COUNTS = ["assets", "observed", "averted", "expected", "lower", "upper", "median"]
_MEASURES = ["within", "absolute_error", "interval_score", "log_likelihood", *TOP_SHARES]


def rolling_backtest(
    models: Any,
    X: Any,
    y: Any,
    *,
    installed: Any,
    horizon: Any,
    cutoffs: Any = None,
    period: float = 1,
    unit: str = "year",
    level: float = 0.95,
    length: Any = None,
    sample_weight: Any = None,
    n_draws: int = 1000,
    random_state: RandomState = 0,
    verbose: bool = False,
) -> pd.DataFrame:
    """Refit models at past cutoffs, and score their forecasts on what followed.

    At each cutoff, a fit sees the records and the sensor readings as they then stood, and forecasts
    the assets then in service. The **naive forecast** is always included, as the model ``"naive"``.
    It repeats the mean count of the last five periods, with the interval of a negative binomial
    count of size 5. It gives every asset the same constant hazard, and ranks the oldest first.

    With repeated failures, each model is conditioned on the assets' own records up to the cutoff,
    and the naive forecast ranks the assets by their past failures.

    Parameters
    ----------
    models : dict or estimator
        From a name to anything that :func:`compare_models` takes. They are copied, not changed.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The whole register. Its columns must hold nothing that was learned after a cutoff.
    y : target of shape (n_assets,)
        The outcomes, with all that is known today.
    installed : str or array-like of shape (n_assets,)
        Each asset's date of installation, or the column of `X` that holds it. Numbers will do if
        they are in the unit of the ages. A model gets that column only if one of its parameters
        names it, as those of `CalendarEffects` and `ConditionBinner` do, or if it chooses its
        columns with a ``ColumnTransformer``.
    horizon : float or list of float
        How far to forecast. With several, each cutoff has those that the records cover.
    cutoffs : list of dates or of floats, optional
        By default, up to eight evenly spaced starts of periods. They come after at least three
        periods, ten failures, and 15% of all the failures.
    period : float, default=1
        The length of a period, in the unit of the ages.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages, where `installed` holds dates.
    level : float, default=0.95
        The level of the prediction intervals.
    length : str or array-like of shape (n_assets,), optional
        Each asset's length, or the column of `X` that holds it. Assets are then ranked per unit of
        length, and ``top_5`` and ``top_20`` are for those shares of the total length.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    n_draws : int, default=1000
        The number of parameter draws.
    random_state : int or generator, default=0
        The seed or generator of the random draws.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        One row per ``model``, ``horizon`` and ``cutoff``. :func:`summarize_backtest` pools them.

        - ``assets`` in service, their ``observed`` failures within the horizon, and the failures
          that removals ``averted`` according to the model, which are added to the observed ones.
        - The forecast: ``expected``, ``lower``, ``upper`` and ``median``.
        - Whether the count lies ``within`` the interval, the ``absolute_error`` of ``expected``,
          and the ``interval_score``: the width plus ``2 / (1 - level)`` times any miss.
        - The held-out ``log_likelihood`` per asset, and ``top_5`` and ``top_20``: the shares of the
          failures that came from the riskiest 5% and 20% of assets.
        - ``warning`` and ``error``: what the model warned of, and why it has no forecast; or "".

    See Also
    --------
    backtest_failures : One model and one cutoff, period by period.
    gridsurv.evaluation.forward_scorer : The same test as a scorer, for searches.
    gridsurv.plotting.plot_backtest

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> installed, life = rng.uniform(1960, 2010, 2000), 60 * rng.weibull(3, 2000)
    >>> y = gs.make_target(np.minimum(life, 2024 - installed), life < 2024 - installed)
    >>> past = gs.rolling_backtest(
    ...     {"Weibull": gs.WeibullAFT()}, None, y, installed=installed, horizon=5, n_draws=100
    ... )
    >>> gs.summarize_backtest(past)[["forecasts", "held", "relative_error", "top_20"]].round(2)
                     forecasts  held  relative_error  top_20
    horizon model
    5.0     Weibull          8     8            0.64    0.42
            naive            8     8            1.00    0.42
    """
    data = BacktestData.read(X, y, installed, unit, sample_weight, length)
    models = _read_models(models)
    test = ForwardTest.read(horizon, period, level, n_draws, random_state)
    chosen = test.read_cutoffs(data, cutoffs)
    without = data
    if isinstance(installed, str):
        without = replace(data, X=without_column(data.X, installed))
    rows = []
    pairs = [(name, cutoff) for name in models for cutoff in chosen]
    for name, cutoff in tqdm(pairs, "Backtests", disable=not verbose):
        own = data if _asks_for(models[name], installed) else without
        rows += [r | {"model": name} for r in test.run(models[name], replace(cutoff, data=own))]
    table = test.table(rows, chosen)
    if len(failed := table[table["error"] != ""]):
        names = list(dict.fromkeys(failed.index.get_level_values("model")))
        message = (
            f"Some forecasts of {listing(names)} could not be made, and are left out of the "
            f"summary; see the column error. The first reason: {failed['error'].iloc[0]}"
        )
        warn(message, DataQualityWarning, "backtest_failed", models=names)
    return table


@dataclass(frozen=True)
class ForwardTest:
    """The settings of a backtest, which scores one model at one cutoff at a time."""

    horizons: Floats
    period: float
    level: float
    n_draws: int
    seed: int

    @classmethod
    def read(
        cls, horizon: Any, period: Any, level: Any, n_draws: Any, random_state: RandomState
    ) -> Self:
        """Check the user's arguments."""
        given = list(horizon) if np.ndim(horizon) and len(horizon) else [horizon]
        horizons = np.unique([check_number(one, "horizon", above=0) for one in given])
        for shorter in horizons[:-1]:
            period_ends(shorter, period, whole=True)
        period, seed = check_number(period, "period", above=0), as_generator(random_state)
        draws = check_count(n_draws, "n_draws"), int(seed.integers(2**31))
        return cls(horizons, period, check_level(level), *draws)

    def read_cutoffs(self, data: BacktestData, given: Any) -> list[Cutoff]:
        """The user's cutoffs in order of time, or else the default ones."""
        if given is None:
            cutoffs = data.default_cutoffs(self.horizons, self.period)
        else:
            moments = given if pd.api.types.is_list_like(given) else [given]
            by_time = {cutoff.time: cutoff for cutoff in map(data.at, moments)}
            cutoffs = [by_time[time] for time in sorted(by_time)]
        if not cutoffs:
            raise InputError(
                "There is no cutoff to test. A default one needs three periods and ten failures "
                "before it, and the horizon after it. Give cutoffs, or a shorter horizon.",
                code="no_cutoffs",
            )
        require_follow_up(cutoffs[0], self.horizons[-1], self.period)
        for cutoff in cutoffs:
            require_follow_up(cutoff, self.horizons[0], self.period)
            warn_of_cutoff(cutoff, self.period)
        return cutoffs

    def horizons_after(self, cutoff: Cutoff) -> Floats:
        """The horizons that the records cover."""
        return self.horizons[self.horizons <= cutoff.follow_up + PERIOD_SLACK * self.period]

    def run(self, model: Any, cutoff: Cutoff) -> list[Row]:
        """The rows of `score`, with the model's warnings and any error that stopped it."""
        with recorded_warnings() as caught:
            try:
                rows, error = self.score(model, cutoff), ""
            except (ValueError, TypeError) as reason:
                if getattr(reason, "code", None) == "frozen_estimator":
                    raise
                rows, error = [row for row, _ in self._outcomes(cutoff)], str(reason)
        texts = dict.fromkeys(str(warning.message) for warning in caught)
        return [row | {"warning": " ".join(texts), "error": error} for row in rows]

    def score(self, model: Any, cutoff: Cutoff, *, counts: bool = True) -> list[Row]:
        """Fit `model` at `cutoff`, and give a row for each horizon. The `counts` take longest."""
        fitted = cutoff.fit(as_candidate(model))
        age, weights = cutoff.age[cutoff.rows, None], cutoff.data.weights[cutoff.rows]
        lifetimes, lengths = cutoff.lifetimes(fitted).extended(), cutoff.data.lengths[cutoff.rows]
        risk_between = lifetimes.compute_hazard_between
        if (repaired := as_repaired(lifetimes)) is not None:
            risk_between = repaired.compute_expected_count
        forecasts = self._forecasts(lifetimes, cutoff) if counts else None
        rows = []
        for row, outcomes in self._outcomes(cutoff):
            risk = risk_between(age, age + row["horizon"])[:, 0] / lengths
            row |= captured_shares(risk, outcomes.counts, weights, lengths)
            if lifetimes.has_density:
                values = lifetimes.log_likelihood(outcomes)
                row["log_likelihood"] = np.average(values, weights=weights)
            if forecasts is not None:
                totals = forecasts.iloc[np.abs(forecasts["end"] - row["horizon"]).argmin()]
                row |= {name: totals[f"cumulative_{name}"] for name in _COUNTS[2:]}
            rows.append(row)
        return rows

    def _forecasts(self, lifetimes: Lifetimes, cutoff: Cutoff) -> pd.DataFrame:
        age, weights = cutoff.age[cutoff.rows], cutoff.data.weights[cutoff.rows]
        options: Row = {"horizon": self.horizons_after(cutoff)[-1], "period": self.period}
        options |= {"level": self.level, "n_draws": self.n_draws, "random_state": self.seed}
        forecast = forecast_failures(lifetimes, age=age, sample_weight=weights, **options)
        return with_outcomes(forecast, lifetimes, cutoff)

    def _outcomes(self, cutoff: Cutoff) -> Iterator[tuple[Row, Records]]:
        """For each horizon, the start of its row, and the working assets' records up to it."""
        weights = cutoff.data.weights[cutoff.rows]
        for horizon in self.horizons_after(cutoff):
            outcomes = cutoff.outcomes(horizon, self.period)
            row = {"horizon": horizon, "cutoff": cutoff.time, "assets": weights.sum()}
            yield row | {"observed": weights @ outcomes.counts}, outcomes

    def _naive(self, cutoff: Cutoff) -> Iterator[Row]:
        rate = cutoff.recent_rate(NAIVE_PERIODS * self.period)
        age, weights = cutoff.age[cutoff.rows], cutoff.data.weights[cutoff.rows]
        lengths, risk = cutoff.data.lengths[cutoff.rows], age
        scales = weights @ lengths / max(rate, 1e-200) / lengths
        constant = make_lifetimes("weibull", shape=1, scale=scales)
        if cutoff.data.records.log is not None:
            constant, risk = RepairedLifetimes(constant), cutoff.past.counts / lengths
        for row, outcomes in self._outcomes(cutoff):
            lower, upper = naive_interval(expected := rate * row["horizon"], self.level)
            row |= {"model": NAIVE, "averted": 0.0, "expected": expected}
            row |= {"lower": lower, "upper": upper, "median": naive_interval(expected, 0.0)[0]}
            values = np.where(
                outcomes.event & (rate == 0), -np.inf, constant.log_likelihood(outcomes)
            )
            row |= {
                "log_likelihood": np.average(values, weights=weights),
                "warning": "",
                "error": "",
            }
            yield row | captured_shares(risk, outcomes.counts, weights, lengths)

    def table(self, rows: list[Row], cutoffs: list[Cutoff]) -> pd.DataFrame:
        """The result of `rolling_backtest`, from the models' rows."""
        rows = rows + [row for cutoff in cutoffs for row in self._naive(cutoff)]
        table = pd.DataFrame(rows, columns=[*_INDEX, *_COUNTS, *_MEASURES, "warning", "error"])
        table = table.iloc[np.lexsort([table["horizon"], pd.factorize(table["model"])[0]])]
        table["cutoff"] = cutoffs[0].data.calendar.moments(table["cutoff"].to_numpy())
        table = with_count_measures(table.astype(dict.fromkeys(_COUNTS, float)), self.level)
        table.attrs["level"] = self.level
        return indexed(table, _INDEX)


def _read_models(models: Any) -> Mapping[Any, Any]:
    if hasattr(models, "fit"):
        return {"model": models}
    if not isinstance(models, Mapping) or not models:
        message = "models must be a dict of at least one model, such as {'AFT': WeibullAFT()}."
        raise InputTypeError(message, argument="models")
    if NAIVE in models:
        raise InputError(f"The name {NAIVE!r} is reserved for the naive forecast. Use another.")
    return models


def _asks_for(model: Any, column: Any) -> bool:
    """Whether a parameter of `model` names `column`, or the model chooses its own columns."""
    if not isinstance(column, str):
        return True
    return column in find_components(model, str) or bool(find_components(model, ColumnTransformer))
