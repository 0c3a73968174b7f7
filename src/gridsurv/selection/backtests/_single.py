"""`backtest_failures`: a forecast made from a past cutoff, beside what then happened."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Floats, Ints, RandomState
from gridsurv._validation import check_number
from gridsurv.base import Lifetimes, as_repaired
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.planning.forecast import forecast_failures, increments, period_ends
from gridsurv.selection.backtests._cutoffs import ROUNDING, BacktestData, Cutoff
from gridsurv.target import PERIOD_SLACK

# Follow-up of more than this many times the oldest age at the cutoff suggests a wrong unit. Ages in
# months that are taken for years give about 12.
_MAX_FOLLOW_UP = 8.0


def backtest_failures(
    model: Any,
    X: Any,
    y: Any,
    *,
    installed: Any,
    cutoff: Any,
    horizon: float | None = None,
    period: float = 1,
    unit: str = "year",
    level: float = 0.95,
    sample_weight: Any = None,
    n_draws: int = 1000,
    random_state: RandomState = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Rewind a register to an earlier date, refit, forecast, and compare with what happened.

    The fit sees the records and the sensor readings as they stood at `cutoff`. The forecast is for
    the assets then in service and under observation. Columns of `X` are taken as they are, so they
    must hold nothing that was learned later.

    Parameters
    ----------
    model : estimator or Lifetimes
        A copy is fitted, so it need not be fitted itself. A `Lifetimes`, of one asset or of each
        row of `y`, is tested as it is.
    X : DataFrame, array-like of shape (n_assets, n_features) or None
        The whole register, as given to ``fit``.
    y : target of shape (n_assets,)
        The register's target, with all that is known today.
    installed : str or array-like of shape (n_assets,)
        Each asset's date of installation, or the column of `X` that holds it. Numbers will do if
        they are in the unit of the ages, as calendar years are.
    cutoff : date or float
        The past date from which to forecast.
    horizon : float, optional
        How far to forecast from there. By default, all whole periods until the records end.
    period : float, default=1
        The length of each period, in the unit of the ages.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages, where `installed` holds dates. The plural, such as ``"years"``, means
        the same.
    level : float, default=0.95
        The level of the prediction intervals.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.
    n_draws : int, default=1000
        The number of parameter draws.
    random_state : int or generator, optional
        The seed or generator of the random draws.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    DataFrame
        The result of :func:`forecast_failures`, with the ``observed`` failures of those assets;
        how many were ``removed`` or otherwise censored; the failures that this
        ``averted`` according to the model; the running totals ``cumulative_observed`` and
        ``cumulative_averted``; and whether observed plus averted lie in the prediction interval,
        as ``within`` and ``cumulative_within``.

    See Also
    --------
    rolling_backtest : Several models and cutoffs, beside the naive forecast.

    Examples
    --------
    >>> import numpy as np
    >>> import gridsurv as gs
    >>> rng = np.random.default_rng(0)
    >>> installed, life = rng.uniform(1960, 2010, 2000), 60 * rng.weibull(3, 2000)
    >>> y = gs.make_target(np.minimum(life, 2024 - installed), life < 2024 - installed)
    >>> result = gs.backtest_failures(
    ...     gs.WeibullAFT(), None, y, installed=installed, cutoff=2021, random_state=0
    ... )
    >>> result[["expected", "lower", "upper", "observed"]].round(1)
            expected  lower  upper  observed
    period
    1           26.3     17     37      21.0
    2           26.9     17     38      22.0
    3           27.5     18     39      33.0
    """
    data = BacktestData.read(X, y, installed, unit, sample_weight)
    past, period = data.at(cutoff), check_number(period, "period", above=0)
    warn_of_cutoff(past, period)
    if horizon is None:
        horizon = max(np.floor(past.follow_up / period + PERIOD_SLACK), 1) * period
    require_follow_up(past, horizon, period)
    rows = past.rows
    if isinstance(model, Lifetimes):
        model, assets = model.broadcast(len(data.records), "y")[rows], None
    else:
        model, assets = past.fit(model), past.assets
    options: dict[str, Any] = {"horizon": horizon, "period": period, "level": level}
    options |= {"n_draws": n_draws, "random_state": random_state, "verbose": verbose}
    age = pd.Series(past.age, data.labels).iloc[rows]
    lifetimes = past.lifetimes(model)
    options |= {"past": past.past if lifetimes.has_repeated_failures else None}
    forecast = forecast_failures(
        model, assets, age=age, sample_weight=data.weights[rows], **options
    )
    return with_outcomes(forecast, lifetimes, past)


def warn_of_cutoff(cutoff: Cutoff, period: float) -> None:
    """Warn if the unit seems wrong, or if the cutoff falls within the intervals of failures."""
    data, follow_up, oldest = cutoff.data, cutoff.follow_up, cutoff.age.max()
    if follow_up > _MAX_FOLLOW_UP * oldest > 0:
        message = (
            f"The records go on for {follow_up:.4g} after the cutoff, when the oldest asset was "
            f"only {oldest:.4g} old. If the ages in y are not in years, give installed as dates "
            "with unit=, or as numbers in the unit of the ages."
        )
        warn(message, DataQualityWarning, "unit_mismatch", follow_up=follow_up, oldest_age=oldest)
    unsure = cutoff.working & (cutoff.age - data.records.lower > PERIOD_SLACK * period)
    if unsure.any():
        message = (
            f"A failure may have come before the cutoff in {describe_rows(unsure, data.labels)}. "
            "It counts as a later one, since it was found later. Put the cutoff on an inspection."
        )
        warn(message, DataQualityWarning, "interval_spans_cutoff", n_rows=int(unsure.sum()))


def require_follow_up(cutoff: Cutoff, horizon: float, period: float) -> None:
    """Raise unless the records go on for the whole horizon after the cutoff."""
    slack = PERIOD_SLACK * period_ends(horizon, period)[0]
    if horizon > (follow_up := cutoff.follow_up) + slack:
        message = (
            f"The records end {follow_up:.4g} after the cutoff, which is short of the horizon of "
            f"{horizon:g}. Choose an earlier cutoff or a shorter horizon, and check the unit."
        )
        raise InputError(message, code="horizon_too_long", follow_up=follow_up)


def with_outcomes(forecast: pd.DataFrame, lifetimes: Lifetimes, cutoff: Cutoff) -> pd.DataFrame:
    """The forecast with the observed outcomes of the assets that it was made for.

    The forecast assumes that every asset stays in service. One that was censored within the horizon
    could not be seen to fail afterwards, so the model's probability of that is counted as averted.
    """
    data, rows, ends = cutoff.data, cutoff.rows, forecast["end"].to_numpy()
    age, weights = cutoff.age[rows], data.weights[rows]
    records, repaired = data.records[rows].given(age), as_repaired(lifetimes)

    def by_period(assets: Ints, ages: Floats) -> Floats:
        period = np.searchsorted(ends, ages - age[assets] - ROUNDING * records.time[assets])
        return np.bincount(period, weights[assets], len(ends))[: len(ends)].astype(float)

    left_early = records.time - age < ends[-1] - PERIOD_SLACK * ends[0]
    removed = np.flatnonzero(left_early & (~records.event | (repaired is not None)))
    counts = {"observed": by_period(*records.each_failure())}
    counts |= {"removed": by_period(removed, records.time[removed]), "averted": np.zeros(len(ends))}
    if len(removed):
        exits, stops = records.time[removed], age[removed, None] + ends
        if repaired is None:
            missed = lifetimes.given(age)[removed].given(exits).cdf(stops)
        else:
            stops = np.maximum(stops, exits[:, None])
            missed = repaired.take(removed).compute_expected_count(exits[:, None], stops)
        counts["averted"] = weights[removed] @ increments(missed)
    result = forecast.assign(**counts)
    for name in ("observed", "averted"):
        result[f"cumulative_{name}"] = result[name].cumsum()
    for prefix in ("", "cumulative_"):
        total = (result[f"{prefix}observed"] + result[f"{prefix}averted"]).round()
        bounds = result[f"{prefix}lower"], result[f"{prefix}upper"]
        result[f"{prefix}within"] = total.between(*bounds)
    medians = ["median", "cumulative_median"]  # last, as in every forecast
    return result[[*result.columns.drop(medians), *medians]]
