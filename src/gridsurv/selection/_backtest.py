"""`backtest_failures`: a forecast made from a past cutoff, beside what then happened."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from gridsurv import _validation
from gridsurv._dates import check_same_zones, read_dates, seconds_per
from gridsurv._messages import describe_rows, warn
from gridsurv._typing import Floats, RandomState, Target
from gridsurv.base import Lifetimes, find_components, fit_weighted, lifetimes_of
from gridsurv.conditions import rewind_logs
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.planning.forecast import forecast_failures, increments, period_ends, read_column
from gridsurv.target import Records

# The relative rounding error of an age, which is a difference of dates.
_ROUNDING = 1e-9
# The tolerance as a share of a period, since calendar years are not exactly 365.25 days.
_SLACK = 0.02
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
    X : DataFrame, array-like or None
        The whole register, as given to ``fit``.
    y : structured ndarray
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
    level, sample_weight, n_draws, random_state, verbose
        As in :func:`forecast_failures`.

    Returns
    -------
    DataFrame
        The result of :func:`forecast_failures`, with the ``observed`` failures of those assets;
        how many were ``removed`` or otherwise censored; the failures that this
        ``averted`` according to the model; the running totals ``cumulative_observed`` and
        ``cumulative_averted``; and whether observed plus averted lie in the prediction interval,
        as ``within`` and ``cumulative_within``.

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
    X = X if (frame := _validation.as_frame(X)) is None else frame
    records, installed = Records.read(y), read_column(installed, X, "installed")
    _validation.check_same_rows(X=X, y=records, installed=installed, sample_weight=sample_weight)
    weights = _validation.check_weights(sample_weight, len(records))
    labels = _validation.labels_of(X, y, installed)
    age = _ages_at(cutoff, installed, unit, labels)
    age = np.where(np.abs(age - records.time) <= _ROUNDING * records.time, records.time, age)
    follow_up = (records.time - age)[weights > 0].max()
    _warn_of_units(follow_up, age.max())
    horizon = _read_horizon(horizon, period, follow_up)
    # An asset that fails between two inspections counts as working until the second one.
    working = (age >= records.entry) & (records.time > age) & (weights > 0)
    if not len(rows := np.flatnonzero(working)):
        message = f"No asset was under observation at cutoff={cutoff}. Choose another."
        raise InputError(message, code="no_assets_at_cutoff", cutoff=cutoff)
    if (unsure := working & (age - records.lower > _SLACK * period)).any():
        message = (
            f"A failure may have come before the cutoff in {describe_rows(unsure, labels)}. It "
            "counts as a later one, since it was found later. Put the cutoff on an inspection."
        )
        warn(message, DataQualityWarning, "interval_spans_cutoff", n_rows=int(unsure.sum()))
    if isinstance(model, Lifetimes):
        model, assets = model.broadcast(len(records), "y")[rows], None
    else:
        model = _rewound_model(model, X, age, cutoff)
        known = np.flatnonzero((age >= records.entry) & (age > 0) | working)
        past = _validation.take_rows(X, known), _rewound_target(records[known], age[known])
        model = fit_weighted(model, *past, None if sample_weight is None else weights[known])
        assets = _validation.take_rows(X, rows)
    options: dict[str, Any] = {"horizon": horizon, "period": period, "level": level}
    options |= {"n_draws": n_draws, "random_state": random_state, "verbose": verbose}
    named = pd.Series(age, labels).iloc[rows]
    forecast = forecast_failures(model, assets, age=named, sample_weight=weights[rows], **options)
    lifetimes = lifetimes_of(model, assets).given(age[rows])
    return _with_outcomes(forecast, lifetimes, records[rows], age[rows], weights[rows])


def _ages_at(cutoff: Any, installed: Any, unit: str, labels: pd.Index | None) -> Floats:
    """Each asset's age at the cutoff, which is negative if it was installed later."""
    unit_length, column = seconds_per(unit), _validation.as_series(installed, "installed")
    if column.dtype.kind in "fiu":
        cutoff = _validation.check_number(cutoff, "cutoff, like installed,")
        age = cutoff - _validation.as_numbers(column, "installed")
    else:
        start, moment = read_dates(column, "installed"), read_dates(cutoff, "cutoff")
        if len(moment.seconds) != 1 or np.isnan(moment.seconds[0]):
            raise InputError(f"cutoff must be one date; got {cutoff!r}.", argument="cutoff")
        check_same_zones(installed=start.aware, cutoff=moment.aware)
        age = (moment.seconds - start.seconds) / unit_length
    _validation.refuse_rows(~np.isfinite(age), "installed is missing", "Fill it in.", labels)
    return age


def _warn_of_units(follow_up: float, oldest: float) -> None:
    if follow_up > _MAX_FOLLOW_UP * oldest > 0:
        message = (
            f"The records go on for {follow_up:.4g} after the cutoff, when the oldest asset was "
            f"only {oldest:.4g} old. If the ages in y are not in years, give installed as dates "
            "with unit=, or as numbers in the unit of the ages."
        )
        warn(message, DataQualityWarning, "unit_mismatch", follow_up=follow_up, oldest_age=oldest)


def _read_horizon(horizon: float | None, period: float, follow_up: float) -> float:
    """The checked horizon, given that the records go on for `follow_up` after the cutoff."""
    period = _validation.check_number(period, "period", above=0)
    if horizon is None:
        horizon = max(np.floor(follow_up / period + _SLACK), 1) * period
    ends = period_ends(horizon, period)
    if horizon > follow_up + _SLACK * ends[0]:
        message = (
            f"The records end {follow_up:.4g} after the cutoff, which is short of the horizon of "
            f"{horizon:g}. Choose an earlier cutoff or a shorter horizon, and check the unit."
        )
        raise InputError(message, code="horizon_too_long", follow_up=follow_up)
    return ends[-1]


def _rewound_target(records: Records, age: Floats) -> Target:
    """The target as it stood at the cutoff, with every later outcome censored at `age`."""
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


def _with_outcomes(
    forecast: pd.DataFrame, lifetimes: Lifetimes, records: Records, age: Floats, weights: Floats
) -> pd.DataFrame:
    """The forecast with the observed outcomes of the assets that it was made for.

    The forecast assumes that every asset stays in service. One that was censored within the horizon
    could not be seen to fail afterwards, so the model's probability of that is counted as averted.
    """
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
    medians = ["median", "cumulative_median"]  # last, as in every forecast
    return result[[*result.columns.drop(medians), *medians]]
