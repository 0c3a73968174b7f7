"""The measures by which forecasts from past cutoffs are judged, and their summary."""

import numpy as np
import pandas as pd
from scipy.special import nbdtrik

from gridsurv._typing import Floats, Ints
from gridsurv._validation import require_columns
from gridsurv.evaluation import capture_curve
from gridsurv.exceptions import InputTypeError

NAIVE = "naive"
NAIVE_PERIODS = 5
# The naive interval is that of a negative binomial count of this size, whose coefficient of
# variation is at least 0.45. That is about how much real fleets' counts vary about a recent mean.
_NAIVE_SIZE = 5
TOP_SHARES = {"top_5": 0.05, "top_20": 0.2}


def naive_interval(mean: Floats | float, level: float) -> tuple[Floats, Floats]:
    """The prediction interval that goes with a naive forecast of `mean`."""
    p = _NAIVE_SIZE / (_NAIVE_SIZE + np.maximum(mean, 1e-9))
    lower, upper = (np.ceil(nbdtrik(q, _NAIVE_SIZE, p)) for q in ((1 - level) / 2, (1 + level) / 2))
    return lower, upper


def with_count_measures(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """Add ``within``, ``absolute_error`` and ``interval_score`` to forecasts and their outcomes.

    The interval score is the width, plus ``2 / (1 - level)`` times any miss.
    It is a proper score: neither a wider nor a narrower interval than the true one gains.
    """
    total = table["observed"] + table.get("averted", 0.0)
    miss = (table["lower"] - total.round()).clip(0) + (total.round() - table["upper"]).clip(0)
    return table.assign(
        within=miss == 0,
        absolute_error=(table["expected"] - total).abs(),
        interval_score=table["upper"] - table["lower"] + 2 / (1 - level) * miss,
    )


def captured_shares(
    risk: Floats, counts: Ints, weights: Floats, lengths: Floats
) -> dict[str, float]:
    """The shares of the failures on the riskiest part of the fleet's length."""
    if not weights @ counts or np.isnan(risk).any():
        return dict.fromkeys(TOP_SHARES, np.nan)
    curve = capture_curve(risk, counts, length=lengths, sample_weight=weights)
    return {name: float(np.interp(share, curve.index, curve)) for name, share in TOP_SHARES.items()}


def summarize_backtest(backtest: pd.DataFrame) -> pd.DataFrame:
    """Pool the forecasts of a backtest, and compare each model with the naive forecast.

    Parameters
    ----------
    backtest : DataFrame
        From :func:`rolling_backtest` or :func:`backtest_cohort`, or the ``backtest_`` of an
        :class:`AutoLifetime`. A selection of its rows will do.

    Returns
    -------
    DataFrame
        One row per ``horizon`` and ``model``. For a cohort, the horizon is the single year that
        lies so far ahead.

        - ``forecasts`` and ``held``: how many were made, and how many of their prediction intervals
          held the count. ``coverage`` is the share.
        - ``absolute_error`` and ``interval_score``: their means. Lower is better.
        - ``relative_error`` and ``relative_score``: the same, over those of the naive forecast at
          the same cutoffs. Below 1 the model is the better.
        - For a register, the mean ``log_likelihood`` per asset, and ``top_5`` and ``top_20``: the
          shares of all the failures that came from the riskiest 5% and 20% of assets.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": range(2020, 2025), "installed": 100, "failures": [1, 3, 6, 10, 15]}
    >>> model = gs.CohortFailureRegressor(exponent=1, quiet_period=0)
    >>> past = gs.backtest_cohort(model, gs.FleetLedger(pd.DataFrame(totals)), min_years=3)
    >>> gs.summarize_backtest(past)[["forecasts", "held", "absolute_error"]].round(1)
                   forecasts  held  absolute_error
    horizon model
    1       model          2     2             0.0
            naive          2     0             8.3
    """
    table = forecast_rows(backtest)
    naive = table[table["model"] == NAIVE].set_index(["horizon", "cutoff"])
    rows = []
    for horizon, forecasts in table.groupby("horizon"):
        for model, part in forecasts.groupby("model", sort=False):
            part = part.dropna(subset="expected")
            same = naive.reindex(pd.MultiIndex.from_frame(part[["horizon", "cutoff"]]))
            rows.append({"horizon": horizon, "model": model} | _pool(part, same))
    return indexed(pd.DataFrame(rows), ["horizon", "model"])


def indexed(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """``table.set_index(names)``, for a table that has the models in the user's order.

    The levels take that order too. Otherwise pandas warns of an unsorted index at each lookup.
    """
    codes, levels = zip(*(pd.factorize(table[n], sort=n != "model") for n in names), strict=True)
    return table.drop(columns=names).set_axis(pd.MultiIndex(levels, codes, names=names))


def forecast_rows(backtest: pd.DataFrame) -> pd.DataFrame:
    """A backtest of either kind, as a flat table with a row for each model, horizon and cutoff."""
    if not isinstance(backtest, pd.DataFrame):
        raise InputTypeError(
            "backtest must be a DataFrame, the result of rolling_backtest or backtest_cohort; got "
            f"{type(backtest).__name__}."
        )
    if "recent_mean" not in backtest:
        table = backtest.reset_index()
        require_columns(table, ["model", "horizon", "cutoff", "interval_score"], "backtest")
        return table
    require_columns(backtest, ["origin", "ahead", "naive_lower", "naive_upper"], "backtest")
    own = backtest.rename(columns={"ahead": "horizon", "origin": "cutoff"})
    naive = own.assign(expected=own["recent_mean"], lower=own["naive_lower"])
    naive = with_count_measures(naive.assign(upper=own["naive_upper"]), backtest.attrs["level"])
    return pd.concat([own.assign(model="model"), naive.assign(model=NAIVE)], ignore_index=True)


def _pool(part: pd.DataFrame, naive: pd.DataFrame) -> dict[str, float]:
    """One row of the summary, from a model's forecasts and the naive ones at the same cutoffs."""
    row: dict[str, float] = {"forecasts": len(part), "held": int(part["within"].sum())}
    row |= {"coverage": part["within"].mean()}
    row |= {name: part[name].mean() for name in ("absolute_error", "interval_score")}
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, measure in (("error", "absolute_error"), ("score", "interval_score")):
            row[f"relative_{name}"] = np.divide(row[measure], naive[measure].mean())
        if "log_likelihood" in part:
            weighted = {"log_likelihood": "assets"} | dict.fromkeys(TOP_SHARES, "observed")
            for name, weight in weighted.items():
                total = (part[name] * part[weight])[part[weight] > 0].sum(skipna=False)
                row[name] = np.divide(total, part[weight].sum())
    return row
