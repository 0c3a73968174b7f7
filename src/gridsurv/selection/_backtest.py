"""`backtest_failures`."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from gridsurv._dates import check_same_zones, read_dates, seconds_per
from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Floats, RandomState, Target
from gridsurv._validation import (
    as_frame,
    as_numbers,
    as_series,
    check_number,
    check_same_rows,
    check_weights,
    labels_of,
    refuse_rows,
    take_rows,
)
from gridsurv.base import Lifetimes, find_components, fit_weighted, lifetimes_of
from gridsurv.conditions import rewind_logs
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.planning.forecast import forecast_failures, increments, period_ends, read_column
from gridsurv.target import Records

_ROUNDING = 1e-9  # of an age, which is a difference of dates
# Of a period. Dates are whole days or years, and a year is taken as 365.25 days.
_SLACK = 0.02
_LONGEST_WATCH = 8.0  # times the oldest age at the cutoff; months taken for years give about 12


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
    X : DataFrame, array-like or None
        The whole register, as given to ``fit``.
    y : structured ndarray
        Its target today.
    installed : str or array-like of shape (n_assets,)
        Each asset's date of installation, or the column of `X` that holds it. Numbers will do if
        they are in the unit of the ages, as calendar years are.
    cutoff : date or float
        The moment to go back to.
    horizon : float, optional
        How far to forecast from there. By default, all whole periods until the records end.
    period : float, default=1
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the ages, where `installed` holds dates. The plural, such as ``"years"``, means
        the same.
    level, sample_weight, n_draws, random_state, verbose
        As in :func:`forecast_failures`.

    Returns
    -------
    DataFrame
        The result of :func:`forecast_failures`, with the ``observed`` failures of those assets;
        how many were ``removed`` or lost from sight while working; the failures that this
        ``averted`` according to the model; the running totals ``cumulative_observed`` and
        ``cumulative_averted``; and whether observed plus averted lie within the bounds, as
        ``within`` and ``cumulative_within``.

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
    X = X if (frame := as_frame(X)) is None else frame
    records, installed = Records.read(y), read_column(installed, X, "installed")
    check_same_rows(X=X, y=records, installed=installed, sample_weight=sample_weight)
    weights, labels = check_weights(sample_weight, len(records)), labels_of(X, y, installed)
    age = _ages_at(cutoff, installed, unit, labels)
    age = np.where(np.abs(age - records.time) <= _ROUNDING * records.time, records.time, age)
    watched = (records.time - age)[weights > 0].max()
    _warn_of_units(watched, age.max())
    ends = _periods(horizon, period, watched)
    # An asset that fails unseen between two inspections is working for all that is known by then.
    working = (age >= records.entry) & (records.time > age) & (weights > 0)
    if not len(rows := np.flatnonzero(working)):
        raise InputError(f"No asset was under observation at cutoff={cutoff}. Choose another.")
    if (unsure := working & (age - records.lower > _SLACK * period)).any():
        warn(
            f"A failure may have come before the cutoff in {describe_rows(unsure, labels)}. It "
            "counts as a later one, since it was found later. Put the cutoff on an inspection.",
            DataQualityWarning,
        )
    if isinstance(model, Lifetimes):
        source, assets = model.broadcast(len(records), "y")[rows], None
    else:
        known = np.flatnonzero((age >= records.entry) & (age > 0) | working)
        source = fit_weighted(
            _rewound_model(model, X, age, cutoff),
            take_rows(X, known),
            _rewound_target(records[known], age[known]),
            None if sample_weight is None else weights[known],
        )
        assets = take_rows(X, rows)
    named = pd.Series(age, labels).iloc[rows]
    forecast = forecast_failures(
        source, assets, age=named, horizon=ends[-1], period=period, level=level,
        sample_weight=weights[rows], n_draws=n_draws, random_state=random_state, verbose=verbose,
    )  # fmt: skip
    lifetimes = lifetimes_of(source, assets)
    return _compared(forecast, lifetimes.given(age[rows]), records[rows], age[rows], weights[rows])


def _ages_at(cutoff: Any, installed: Any, unit: str, labels: pd.Index | None) -> Floats:
    tick, column = seconds_per(unit), as_series(installed, "installed")
    if column.dtype.kind in "fiu":
        age = check_number(cutoff, "cutoff, like installed,") - as_numbers(column, "installed")
    else:
        start, moment = read_dates(column, "installed"), read_dates(cutoff, "cutoff")
        if len(moment.seconds) != 1 or np.isnan(moment.seconds[0]):
            raise InputError(f"cutoff must be one date; got {cutoff!r}.")
        check_same_zones(installed=start.aware, cutoff=moment.aware)
        age = (moment.seconds - start.seconds) / tick
    refuse_rows(~np.isfinite(age), "installed is missing", "Fill it in.", labels)
    return age


def _warn_of_units(watched: float, oldest: float) -> None:
    if watched > _LONGEST_WATCH * oldest > 0:
        warn(
            f"The records go on for {watched:.4g} after the cutoff, when the oldest asset was only "
            f"{oldest:.4g} old. If the ages in y are not in years, give installed as dates with "
            "unit=, or as numbers in the unit of the ages.",
            DataQualityWarning,
        )


def _periods(horizon: float | None, period: float, watched: float) -> Floats:
    """The ends of the periods, given that records go on for `watched` after the cutoff."""
    period = check_number(period, "period", above=0)
    if horizon is None:
        horizon = max(np.floor(watched / period + _SLACK), 1) * period
    ends = period_ends(horizon, period)
    if horizon > watched + _SLACK * ends[0]:
        raise InputError(
            f"The records end {watched:.4g} after the cutoff, which is short of the horizon of "
            f"{horizon:g}. Choose an earlier cutoff or a shorter horizon, and check the unit."
        )
    return ends


def _rewound_target(records: Records, age: Floats) -> Target:
    failed = records.event & (records.time <= age)
    mode = None if records.mode is None else np.where(failed, records.mode, np.array(None))
    time = np.minimum(records.time, age)
    lower = np.where(failed, records.lower, time)
    return Records(failed, time, records.entry, lower, mode).to_target()


def _rewound_model(model: Any, X: Any, age: Floats, cutoff: Any) -> Any:
    """An unfitted copy of `model` whose logs end at the cutoff."""
    model = clone(model)
    if find_components(model, FrozenEstimator):
        raise InputError(
            "model holds a FrozenEstimator, which would keep what it learned after the cutoff. "
            "Give the estimator itself."
        )
    return rewind_logs(model, X, age, cutoff)


def _compared(
    forecast: pd.DataFrame, lifetimes: Lifetimes, records: Records, age: Floats, weights: Floats
) -> pd.DataFrame:
    """The forecast beside the records of the assets that it was made for."""
    ends = forecast["end"].to_numpy()
    wait = (np.maximum(records.lower, age) + records.time) / 2 - age
    period = np.searchsorted(ends, wait - _ROUNDING * records.time)
    removed = ~records.event & (wait < ends[-1] - _SLACK * ends[0])
    counts = {
        name: np.bincount(period[chosen], weights[chosen], len(ends))[: len(ends)].astype(float)
        for name, chosen in (("observed", records.event), ("removed", removed))
    }
    counts["averted"] = np.zeros(len(ends))
    if removed.any():
        failed = lifetimes[removed].given(records.time[removed]).cdf(age[removed, None] + ends)
        counts["averted"] = weights[removed] @ increments(failed)
    result = forecast.assign(**counts)
    for name in ("observed", "averted"):
        result[f"cumulative_{name}"] = result[name].cumsum()
    for prefix in ("", "cumulative_"):
        total = (result[f"{prefix}observed"] + result[f"{prefix}averted"]).round()
        bounds = result[f"{prefix}lower"], result[f"{prefix}upper"]
        result[f"{prefix}within"] = total.between(*bounds)
    return result
