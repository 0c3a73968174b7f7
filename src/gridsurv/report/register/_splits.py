"""The forecast split by a column of the register, and by failure mode."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.io.parsing import key
from gridsurv.report.page import (
    Block,
    Expression,
    PageTable,
    gs,
    intervals,
    joined,
    label,
    number,
    picture,
)
from gridsurv.report.register._analysis import RegisterAnalysis
from gridsurv.selection.auto import uses_conditions

_MOST_PLOTTED, _MOST_MODES = 7, 6
_DRAWS = 300
_FAILURES_PER_COVARIATE = 10  # that each mode needs, or else all are fitted by age alone
_BLANK = "(blank)"
_TRENDS = {"wear-out": "rises", "infant mortality": "falls", "steady": "no clear trend"}


def forecast_by(study: RegisterAnalysis, column: str) -> pd.DataFrame:
    """The forecast for each value of a column."""
    groups = study.per_asset(column).astype("string").fillna(_BLANK)
    study.job.script.comment("The same forecast for each group")
    options = study.forecast_options | {"n_draws": _DRAWS, "by": groups.rename("group")}
    forecast = gs.forecast_failures(study.fitted, **options)
    return study.job.script.let("forecast_by", forecast).value


def groups_section(study: RegisterAnalysis, column: str, forecast: pd.DataFrame) -> list[Block]:
    totals = _totals(forecast)
    groups = study.per_asset(column).value.astype("string").fillna(_BLANK).to_numpy()
    sizes = pd.Series(study.assets.sample_weight[study.alive.value]).groupby(groups).sum()
    columns = {
        label(column, 30): map(label, totals.index),
        "In service": map(number, sizes[totals.index]),
    }
    blocks: list[Block] = [
        f"The failures expected within {counted(study.horizon, study.unit)}. They add up to the "
        "fleet's, but the ranges do not.",
        PageTable(columns | _total_columns(study, totals)),
    ]
    # Columns with a role, such as the series or the length, reach the model under other names.
    used = [*study.model["columns"].columns, *study.assets.account.columns.values()]
    if key(column) not in map(key, used):
        blocks.append(
            f"The model does not use {label(column)}, so the groups differ here only through their "
            "assets' ages and other columns."
        )
    return blocks + _running_totals(study, forecast)


def with_common_modes(y: np.ndarray, modes: list[str]) -> np.ndarray:
    """The target with all other failure modes as one."""
    y = y.copy()
    y["mode"][y["event"] & ~np.isin(y["mode"], modes)] = "(all others)"
    return y


@dataclass(frozen=True)
class FailureModes:
    """The fit of each failure mode, and its forecast if any asset is in service."""

    table: pd.DataFrame
    forecast: pd.DataFrame | None
    has_covariates: bool


def fit_modes(study: RegisterAnalysis) -> FailureModes | None:
    """Fit competing risks, if the register has several modes of failure."""
    y, script = study.target, study.job.script
    if "mode" not in y.value.dtype.names or len(counts := _failures_by_mode(study, y)) < 2:
        return None
    script.comment("Each failure mode")
    if len(counts) > _MOST_MODES:
        common = counts.drop("unknown", errors="ignore").nlargest(_MOST_MODES - 1).index.tolist()
        y = script.let("y_modes", script.define(with_common_modes, "import numpy as np")(y, common))
        counts = _failures_by_mode(study, y)
    is_plain = not (
        uses_conditions(study.model) or study.assets.length or study.name == "weibull-frailty"
    )
    n_covariates = study.model[:-1].transform(study.X[:1]).shape[1] if is_plain else 0
    has_covariates = 0 < _FAILURES_PER_COVARIATE * n_covariates <= counts.min()
    model = _mode_model(study, has_covariates)
    try:
        with warnings.catch_warnings(action="ignore"):  # the table's notes have those of the modes
            model = script.let("modes", model.fit(study.columns, y, **_weights(study, model.value)))
            table = (model.estimator_ if study.calendar else model)[-1].mode_table()
            table, forecast = script.let("mode_table", table).value, None
            if study.forecast is not None:
                options = study.forecast_options | {"n_draws": _DRAWS, "by_mode": True}
                forecast = script.let("by_mode", gs.forecast_failures(model, **options)).value
    except ValueError as error:
        study.job.warn(f"The failure modes could not be fitted separately: {error}")
        return None
    # The fit leaves out any waves of failures, and the counts do not.
    return FailureModes(table.assign(failures=counts), forecast, has_covariates)


def _failures_by_mode(study: RegisterAnalysis, y: Expression) -> pd.Series:
    failed = y.value["event"] & (study.assets.sample_weight > 0)
    names = pd.Series(y.value["mode"][failed]).fillna("unknown")
    return pd.Series(study.assets.sample_weight[failed]).groupby(names).sum()


def _mode_model(study: RegisterAnalysis, has_covariates: bool) -> Expression:
    """The chosen model, or the one by age alone, with competing risks as its last step."""
    study.job.script.imports.add("from sklearn.base import clone")
    candidate = study.fitted.candidates_[study.name if has_covariates else "weibull"]
    model = Expression("clone", clone)(candidate).set_params(model=gs.FailureModeModel())
    if (calendar := study.calendar) is None:
        return model
    return gs.CalendarEffects(
        model, **{n: v for n, v in calendar.get_params(False).items() if n != "estimator"}
    )


def _weights(study: RegisterAnalysis, model: Any) -> dict[str, Any]:
    """The counts as arguments of ``fit``, for each step that takes them."""
    steps = [name for name, step in getattr(model, "steps", []) if step != "passthrough"]
    names = ["sample_weight"] if study.calendar else [f"{name}__sample_weight" for name in steps]
    return dict.fromkeys(names, study.counts)


def modes_section(study: RegisterAnalysis, modes: FailureModes) -> list[Block]:
    table, forecast = modes.table, modes.forecast
    basis = "with the covariates" if modes.has_covariates else "by age alone"
    text = f"Each mode has a Weibull fit of its own, {basis}, and the modes compete."
    if forecast is not None:
        table = table.loc[(totals := _totals(forecast)).index]
        text += (
            f" Together they give {number(totals['cumulative_expected'].sum())} failures within "
            f"{counted(study.horizon, study.unit)}, against "
            f"{number(study.forecast['expected'].sum())} from the model above. Use that one for "
            "the total, and these for the mix."
        )
    columns: dict[str, Any] = {
        "Mode": map(label, table.index),
        "So far": map(number, table["failures"]),
        "Rate with age": [_TRENDS.get(name, "unknown") for name in table["class"]],
    }
    blocks: list[Block] = [
        text,
        PageTable(columns | ({} if forecast is None else _total_columns(study, totals))),
    ]
    if doubtful := [label(name) for name, note in table["note"].items() if note]:
        blocks.append(
            f"The fit is in doubt for {joined(doubtful)}: see the notes in the table of modes."
        )
    return blocks + ([] if forecast is None else _running_totals(study, forecast))


def _totals(forecast: pd.DataFrame) -> pd.DataFrame:
    """The last period of each group, with the most failures first."""
    last = forecast.groupby(level=0, sort=False).tail(1).droplevel("period")
    return last.sort_values("cumulative_expected", ascending=False, kind="stable")


def _total_columns(study: RegisterAnalysis, totals: pd.DataFrame) -> dict[str, Any]:
    expected = map(number, totals["cumulative_expected"])
    return {"Expected": expected, study.job.range_title: intervals(totals, "cumulative_")}


def _running_totals(study: RegisterAnalysis, forecast: pd.DataFrame) -> list[Block]:
    if forecast.index.get_level_values(0).nunique() > _MOST_PLOTTED:
        return []
    shown = forecast.rename(lambda name: label(name, 25), level=0)
    return [
        picture(
            "The running totals.", plotting.plot_forecast, shown, cumulative=True, unit=study.unit
        )
    ]
