"""The analysis behind ``gridsurv report``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted, listing
from gridsurv._validation import refuse_rows
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import Account
from gridsurv.io.readers import Assets, late_records_warning
from gridsurv.planning.replacement import ReplacementPlan
from gridsurv.report import _model_selection as _models
from gridsurv.report._covariates import (
    Contrast,
    numeric_covariates,
    round_number,
    stress_contrast,
    stress_laws,
)
from gridsurv.report._formatting import joined, label, number
from gridsurv.report._job import Job
from gridsurv.report._life_quantiles import typical_lives
from gridsurv.report._script import Term, call, gs, member

_OLDEST_IN_YEARS = 150
_IDENTIFIER = re.compile(
    r"^is an identifier.*(ref|reference|id|no|nr|number|tag)\.?$", re.IGNORECASE
)
_DRAWS_WITH_CONDITIONS = 400  # each is an integral over every history


@dataclass(frozen=True)
class Request:
    """What the user asked for. The dicts hold the keywords of the library's functions."""

    path: str
    reading: dict[str, Any] = field(default_factory=dict)
    conditions: Sequence[str] = ()
    conditions_reading: dict[str, Any] = field(default_factory=dict)
    stresses: dict[str, str] = field(default_factory=dict)
    model: str | None = None
    horizon: float | None = None
    period: float | None = None
    costs: dict[str, Any] = field(default_factory=dict)
    yearly_discount: float = 0.0


@dataclass
class Study:
    """The results. Those from `horizon` on need assets in service."""

    request: Request
    assets: Assets
    accounts: list[Account]
    unit: str
    X: pd.DataFrame
    contrasts: dict[str, Contrast]
    ranking: pd.DataFrame | None
    name: str
    model: Any
    parameters: pd.DataFrame
    lives: pd.DataFrame | None = None
    horizon: float = np.nan
    period: float = np.nan
    forecast: pd.DataFrame | None = None
    risk: pd.DataFrame | None = None
    rivals: dict[str, float] = field(default_factory=dict)
    plan: ReplacementPlan | None = None

    def names(self, table: pd.DataFrame) -> list[str]:
        """What to call the assets in a table's index."""
        prefix = "" if "id" in self.assets.account.columns else "line "
        return [prefix + label(name, 40) for name in table.index]


def study_register(job: Job, request: Request) -> Study:
    """Read, compare, fit and forecast."""
    script = job.script
    script.comment("Read")
    with job.stage("assets"):
        read = gs("io.read_assets", request.path, **request.reading, weighted=True)
        assets = script.let("assets", read)
        unit = _check_register(job, assets.value)
    X, accounts, log = member(assets, "X"), [assets.value.account], None
    if request.conditions:
        with job.stage("conditions"):
            paths, options = request.conditions, request.conditions_reading
            both = gs("io.read_conditions", paths, **options, return_account=True)
            log, more = script.let("log, accounts", both).value
            log, accounts = Term("log", log), accounts + more
    with job.stage("analysis"):
        X = script.let("X", X if log is None else call(member(assets, "located"), log))
        needs_log = log is not None and (request.model or "aft").startswith(("aft", "ph"))
        if log is not None and needs_log:
            _check_series(assets.value, X.value["series"], log.value)
        y, counts = script.let("y", member(assets, "y")), None
        if (assets.value.sample_weight != 1).any():
            counts = script.let("counts", member(assets, "sample_weight"))
        X, contrasts = numeric_covariates(job, assets.value, X)
        data, covariates, binner = _models.Training(X, y, counts), list(contrasts), None
        if log is not None:
            binner = _binner(job, log, request.stresses, unit)
            laws = binner.value.stresses
            contrasts = {name: stress_contrast(name, laws[name]) for name in laws} | contrasts
        script.comment("Compare and fit")
        models = _models.candidates(job, data, covariates, binner)
        ranking = _models.compare(job, data, models, needs_log)
        name, model = _models.fit_best(job, data, models, ranking, request.model)
        if set(covariates) & set(getattr(model.value[-1], "coef_names_", [])):
            _note_covariates(job, assets.value, named="covariates" in request.reading)
        summary = member(Term("model[-1]", model.value[-1]), "summary")
        parameters = script.let("parameters", call(summary, level=job.level)).value
        study = Study(
            request, assets.value, accounts, unit, X.value, contrasts, ranking, name,
            model.value, parameters,
        )  # fmt: skip
        try:
            study.lives = typical_lives(job, data, model, _groups(assets.value, study))
        except ValueError as error:
            job.warn(f"The model gives no typical life: {error}")
        if (assets.value.in_service & (data.weights > 0)).any():
            fleet = _look_ahead(job, study, data, model)
            study.rivals = _models.rivals(job, data, models, ranking, name, fleet)
        elif request.costs:
            job.warn("No asset is in service, so there is nothing to plan.")
    return study


def _check_register(job: Job, assets: Assets) -> str:
    """Say what puts the whole answer in doubt. Returns the unit of the ages."""
    if not assets.sample_weight @ assets.y["event"]:
        raise InputError(
            "The register has no failures, so it cannot say how long assets last. If it records "
            "them, name that column with failed=."
        )
    if assets.unit is None:
        if (oldest := assets.y["time"].max()) > _OLDEST_IN_YEARS:
            raise InputError(
                f"The register does not state the unit of its ages, which reach {number(oldest)}. "
                "Give it, as in unit='hour' or unit='day'."
            )
        job.warn("The register does not state the unit of its ages. Years were assumed; see unit=.")
    unit = assets.unit or "year"
    if text := failures_only(assets):
        job.alert(text)
    if late_records_warning(assets):
        job.alert(f"{Path(assets.account.path).name}: {late_records_warning(assets)}")
    named = [name for name, why in assets.account.unused.items() if _IDENTIFIER.search(why + name)]
    if named and "id" not in assets.account.columns:
        job.warn(f"Assets go by their line in the file. To name them, pass id={named[0]!r}.")
    job.assumptions.append(f"Ages are in {unit}s.")
    if "entry" in (assets.y.dtype.names or ()) or "observed_from" in assets.dates:
        job.assumptions.append("Failures were recorded only once each asset was being observed.")
    else:
        job.assumptions.append("The register holds every failure since the first installation.")
    if (~assets.in_service & ~assets.y["event"]).any():
        job.assumptions.append(
            "Assets removed while working were no nearer to failing than others."
        )
    if "mode" in assets.account.columns:
        job.assumptions.append("Failures of all modes are counted together.")
    return unit


def _check_series(assets: Assets, series: pd.Series, log: ConditionLog) -> None:
    """Every model of the conditions would fail, and the answer would quietly do without them."""
    column = "The identifier" if assets.series is None else f"Column {assets.series.name!r}"
    for bad, problem in (
        (series.isna(), "is empty"),
        (~series.isin(log.series), f"holds {listing(series[~series.isin(log.series)].unique())}"),
    ):
        remedy = f"Give each asset one of the series in the conditions: {listing(log.series)}."
        refuse_rows(bad.to_numpy(), f"{column} {problem}", remedy, series.index)


def _note_covariates(job: Job, assets: Assets, named: bool) -> None:
    names = joined(map(label, assets.X), 20)
    job.assumptions.append(f"Each asset's {names} did not change during its life.")
    if not named:
        job.warn(
            f"The model uses {names}, as found in the register. A column that depends on how long "
            "the asset lived, such as a count of operations or a last inspection score, makes the "
            "answer wrong. Name the right ones with covariates=."
        )


def _groups(assets: Assets, study: Study) -> list[str]:
    """The columns of sites and categories that the model tells apart."""
    used = list(getattr(study.model[-1], "coef_names_", []))
    categories = [n for n in assets.X if any(name.startswith(f"{n} = ") for name in used)]
    return ["series"] * (study.model["bin"] != "passthrough") + categories


def _binner(job: Job, log: Term, stresses: dict[str, str], unit: str) -> Term:
    clock = {"start": "installed", "unit": unit}
    if not log.value.is_dated:
        clock = {"bin_width": Term("None", None)}  # type: ignore[dict-item]
        job.assumptions.append(f"The times in the log are the assets' ages, in {unit}s.")
    job.assumptions.append(
        "Outside the readings, and so in the future, each site has its own typical conditions."
    )
    laws = stress_laws(job, log.value, stresses)
    binner = gs("ConditionBinner", log, series="series", stresses=laws, **clock)
    return job.script.let("binner", binner)


def _look_ahead(job: Job, study: Study, data: _models.Training, model: Term) -> dict[str, Any]:
    """Add the forecast, the risks and any plan. Returns the arguments that describe the fleet."""
    script, request, yearly = job.script, study.request, study.unit == "year"
    usual = 5.0 if yearly else round_number(study.assets.y["time"].max() / 10)
    study.horizon = horizon = request.horizon or usual
    study.period = request.period or (min(1.0, horizon) if yearly else horizon / 5)
    script.comment("Look ahead, for the assets still in service")
    alive = Term("assets.in_service", study.assets.in_service)
    if not data.weights.all():
        alive = Term(f"{alive.source} & (counts > 0)", alive.value & (data.weights > 0))
    rows = script.let("alive", alive).value
    X = Term("X[alive]", data.X.value[rows])
    age = script.let("age", Term("y['time'][alive]", data.y.value["time"][rows]))
    counts = None if data.counts is None else Term("counts[alive]", data.weights[rows])
    fleet = {"X": X, "age": age, "horizon": horizon, "period": study.period}
    fleet |= {"sample_weight": counts, "random_state": job.seed}
    draws = _DRAWS_WITH_CONDITIONS if study.model["bin"] != "passthrough" else None
    forecast = gs(
        "forecast_failures", model, **fleet, level=job.level, n_draws=draws, verbose=job.verbose
    )
    study.forecast = script.let("forecast", forecast).value
    cost = request.costs.get("failure_cost")
    risk = gs("risk_table", model, X, age=age, horizon=horizon, failure_cost=cost, level=job.level)
    study.risk = script.let("risk", risk).value
    if counts is not None:
        study.risk["count"] = script.let("risk['count']", counts).value
    job.assumptions.append(
        "Assets fail independently, and the future is like the past. The ranges allow for chance "
        "and for the uncertain fit, but not for storms, bad batches or a wrong model."
    )
    if "as_of" in study.assets.dates and study.assets.dates["as_of"][rows].nunique() > 1:
        job.warn(
            "The assets in service were last seen on different dates. Each is forecast from its "
            "own, so the totals are not those of one span of the calendar."
        )
    if request.costs:
        rate = np.log1p(request.yearly_discount) * seconds_per(study.unit) / YEAR
        options = fleet | request.costs | {"discount_rate": rate or None, "verbose": job.verbose}
        study.plan = script.let("plan", gs("plan_replacements", model, **options)).value
        job.assumptions.append(
            f"A planned replacement costs {request.costs['planned_cost']:,.10g}, and a failure "
            f"{cost:,.10g} in all. Costs are discounted by {100 * request.yearly_discount:g}% a "
            "year. A budget is for the planned replacements of "
            f"{counted(study.period, study.unit)}."
        )
    return fleet


_MOSTLY_FAILED = 0.95


def failures_only(assets: Assets) -> str | None:
    """A warning if the survivors seem to have been left out."""
    share = np.average(assets.y["event"], weights=assets.sample_weight)
    if share < _MOSTLY_FAILED:
        return None
    which = "Every asset" if share == 1 else "Nearly every asset"
    return (
        f"{which} in the register has failed, so it seems to hold failures only. If there are "
        "assets that still work, add them: without them lives seem far too short."
    )
