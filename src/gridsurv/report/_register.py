"""The analysis behind ``gridsurv report``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Floats, Ints
from gridsurv._validation import refuse_rows
from gridsurv.base import predict_lifetimes
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import InputError
from gridsurv.io.readers import Assets, late_records_warning
from gridsurv.report._covariates import encode_covariates, stress_contrast, stress_laws
from gridsurv.report._formatting import joined, label, number, round_number
from gridsurv.report._job import NONE, Expression, Job, gs
from gridsurv.report._model_selection import Candidates, uses_conditions

_OLDEST_IN_YEARS = 150
_MOSTLY_FAILED = 0.95
_DRAWS_WITH_CONDITIONS = 400  # fewer than usual, since each integrates over every history
_IDENTIFIER_NAME = re.compile(r"(\b|_)(?i:ref|reference|(object)?id|no|nr|number|tag)\.?$|I[Dd]$")
ALL_ASSETS = "All assets"
_MOST_GROUPS = 12  # the levels of one column, in the table of lives


@dataclass(frozen=True)
class RegisterRequest:
    """What the user asked for. The dicts hold keyword arguments of the library's functions."""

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
    subject: str | None = None  # of the page's title, in place of the file's name
    bin_width: str | None = None  # as typed: a duration, a number, "auto" or "none"


class RegisterAnalysis:
    """Read a register, compare models, fit the best and forecast with it.

    Attributes
    ----------
    assets, accounts, unit
        The register, the accounts of all files that were read, and the unit of the ages.
    candidates : Candidates
        The encoded data, the models and their ranking.
    contrasts : dict of Contrast
        For every stress and covariate, whether or not the chosen model has it.
    name, model, effect_names, parameters
        The chosen model's name, its fitted pipeline, the names of its coefficients and its summary.
    lives : DataFrame or None
        The median and B10 life of a typical asset in each group.
    horizon, period, forecast, risk, other_totals, plan
        NaN, None or empty unless some assets are in service. The plan also needs costs.
    """

    def __init__(self, job: Job, request: RegisterRequest) -> None:
        self.job, self.request = job, request
        self.horizon = self.period = np.nan
        self.lives: Any = None
        self.forecast: Any = None
        self.risk: Any = None
        self.plan: Any = None
        self.other_totals: dict[str, float] = {}
        assets, log = self._read()
        with job.stage("analysis"):
            model = self._fit(assets, log)
            try:
                self.lives = self._life_quantiles(model)
            except ValueError as error:
                job.warn(f"The model gives no typical life: {error}")
            if (self.assets.in_service & (self.assets.sample_weight > 0)).any():
                self._look_ahead(assets, model)
            elif request.costs:
                job.warn("No asset is in service, so there is nothing to plan.")

    def asset_names(self, table: pd.DataFrame) -> list[str]:
        """What to call the assets in a table's index."""
        prefix = "" if "id" in self.assets.account.columns else "line "
        return [prefix + label(name, 40) for name in table.index]

    def risk_scores(self, X: pd.DataFrame) -> Floats:
        """Each row's cumulative hazard at the median age of the failures, to rank assets by."""
        age = np.median(self.assets.y["time"][self.assets.y["event"]])
        return predict_lifetimes(self.model, X).cumulative_hazard([age])[:, 0]

    def _read(self) -> tuple[Expression, Expression | None]:
        """Read and check the register, and read the log of conditions if there is one."""
        job, request = self.job, self.request
        job.script.comment("Read")
        with job.stage("assets"):
            read = gs.io.read_assets(request.path, **request.reading, weighted=True)
            assets = job.script.let("assets", read)
            self.assets, self.accounts = assets.value, [assets.value.account]
            self.unit = _check_register(job, self.assets)
        if not request.conditions:
            return assets, None
        with job.stage("conditions"):
            options = request.conditions_reading
            read = gs.io.read_conditions(request.conditions, **options, return_account=True)
        log, accounts = job.script.unpack(["log", "accounts"], read)
        self.accounts += accounts.value
        return assets, log

    def _fit(self, assets: Expression, log: Expression | None) -> Expression:
        """Encode the covariates, compare the models, and return the chosen one, fitted."""
        job, script, request = self.job, self.job.script, self.request
        X = script.let("X", assets.X if log is None else assets.located(log))
        needs_log = log is not None and (request.model or "aft").startswith(("aft", "ph"))
        if log is not None and needs_log:
            _check_series(self.assets, X.value["series"], log.value)
        y, weights = script.let("y", assets.y), self.assets.sample_weight
        counts = script.let("counts", assets.sample_weight) if (weights != 1).any() else None
        X, self.contrasts = encode_covariates(job, assets, X, counts)
        covariates, binner = Expression("covariates", list(self.contrasts)), None
        if log is not None:
            binner = _binner(job, log, request, self.unit)
            laws = binner.value.stresses
            self.contrasts = {n: stress_contrast(n, laws[n]) for n in laws} | self.contrasts
        script.comment("Compare and fit")
        self.candidates = Candidates(job, X, y, counts, weights)
        self.candidates.build(covariates, binner)
        self.candidates.compare(needs_log)
        self.name = self.candidates.choose(request.model)
        model = script.let("model", self.candidates.fit(self.name))
        self.model = model.value
        self.effect_names = list(getattr(self.model[-1], "coef_names_", []))
        if set(covariates.value) & set(self.effect_names):
            _note_covariates(job, self.assets, named="covariates" in request.reading)
        self.parameters = script.let("parameters", model[-1].summary(level=job.level)).value
        return model

    def _groups(self) -> dict[str, Ints]:
        """The rows of the whole register, and of each site and level that the model tells apart."""
        X, weights = self.candidates.X.value, self.candidates.weights
        categories = filter(None, (self.contrasts[name].category for name in self.effect_names))
        groups = {ALL_ASSETS: np.arange(len(X))}
        for column in ["series"] * uses_conditions(self.model) + list(dict.fromkeys(categories)):
            members = X.groupby(column, observed=True).indices
            if 1 < len(members) <= _MOST_GROUPS:
                name = "Site" if column == "series" else label(column, 30)
                groups |= {f"{name} {label(key, 30)}": rows for key, rows in members.items()}
        return {name: rows for name, rows in groups.items() if weights[rows].any()}

    def _life_quantiles(self, model: Expression) -> pd.DataFrame:
        """The median and B10 life of each group's asset of median risk, with their intervals."""
        job, data, groups = self.job, self.candidates, self._groups()
        risk = self.risk_scores(data.X.value)
        job.script.comment("How long the asset of median risk in each group lasts")
        middles = [_median_row(rows, risk, data.weights) for rows in groups.values()]
        typical = job.script.let("typical", data.X.iloc[middles])
        lives = pd.DataFrame(index=pd.Index(list(groups), name="group"))
        for name, q in (("median_life", 0.5), ("b10_life", 0.1)):
            bounds = job.script.let(name, gs.quantile_bounds(model, typical, q=q, level=job.level))
            for part, values in bounds.value.items():
                lives[name if part == "estimate" else f"{name}_{part}"] = values.to_numpy()
        return lives

    def _look_ahead(self, assets: Expression, model: Expression) -> None:
        """Forecast the failures of the assets in service, and add their risks and any plan."""
        job, script, request, data = self.job, self.job.script, self.request, self.candidates
        yearly = self.unit == "year"
        usual = 5.0 if yearly else round_number(self.assets.y["time"].max() / 10)
        self.horizon = horizon = request.horizon or usual
        self.period = request.period or (min(1.0, horizon) if yearly else horizon / 5)
        script.comment("Look ahead, for the assets still in service")
        alive = assets.in_service
        if not data.weights.all():
            alive = Expression(f"{alive.source} & (counts > 0)", alive.value & (data.weights > 0))
        alive = script.let("alive", alive)
        counts = None if data.counts is None else data.counts[alive]
        age = script.let("age", data.y["time"][alive])
        shared = {"X": data.X[alive], "age": age, "horizon": horizon}
        fleet = shared | {"period": self.period, "sample_weight": counts, "random_state": job.seed}
        draws = _DRAWS_WITH_CONDITIONS if uses_conditions(self.model) else None
        options = {"level": job.level, "n_draws": draws, "verbose": job.verbose}
        forecast = gs.forecast_failures(model, **fleet, **options)
        self.forecast = script.let("forecast", forecast).value
        cost = request.costs.get("failure_cost")
        risk = gs.risk_table(model, **shared, failure_cost=cost, level=job.level)
        self.risk = script.let("risk", risk if counts is None else risk.assign(count=counts)).value
        job.assumptions.append(
            "Assets fail independently, and the future is like the past. The ranges allow for "
            "chance and for the uncertain fit, but not for storms, bad batches or a wrong model."
        )
        if "as_of" in self.assets.dates and self.assets.dates["as_of"][alive.value].nunique() > 1:
            job.warn(
                "The assets in service were last seen on different dates. Each is forecast from "
                "its own, so the totals are not those of one span of the calendar."
            )
        if request.costs:
            self._plan(model, fleet)
        self.other_totals = data.other_totals(self.name, fleet)

    def _plan(self, model: Expression, fleet: dict[str, Any]) -> None:
        """Plan the replacements. `fleet` holds the arguments that the forecast had too."""
        job, costs, discount = self.job, self.request.costs, self.request.yearly_discount
        rate = np.log1p(discount) * seconds_per(self.unit) / YEAR
        options = fleet | costs | {"discount_rate": rate or None, "verbose": job.verbose}
        self.plan = job.script.let("plan", gs.plan_replacements(model, **options)).value
        job.assumptions.append(
            f"A planned replacement costs {costs['planned_cost']:,.10g}, and a failure "
            f"{costs['failure_cost']:,.10g} in all. Costs are discounted by {100 * discount:g}% a "
            f"year. A budget is for the planned replacements of {counted(self.period, self.unit)}."
        )


def _check_register(job: Job, assets: Assets) -> str:
    """Warn of what puts the whole answer in doubt, and return the unit of the ages."""
    if not assets.sample_weight @ assets.y["event"]:
        raise InputError(
            "The register has no failures, so it cannot say how long assets last. If it records "
            f"them, name that column with {spell('failed')}.",
            code="no_failures",
        )
    if assets.unit is None:
        unstated = "The register does not state the unit of its ages"
        if (oldest := assets.y["time"].max()) > _OLDEST_IN_YEARS:
            remedy = f"Give it, as in {spell('unit', 'hour')} or {spell('unit', 'day')}."
            raise InputError(f"{unstated}, which reach {number(oldest)}. {remedy}")
        job.warn(f"{unstated}. Years were assumed; see {spell('unit')}.")
    unit, account = assets.unit or "year", assets.account
    if text := failures_only(assets):
        job.alert(text)
    if text := late_records_warning(assets):
        job.alert(f"{Path(account.path).name}: {text}")
    named = list(filter(_IDENTIFIER_NAME.search, account.unused))
    if named and "id" not in account.columns:
        remedy = f"To name them, pass {spell('id', named[0])}."
        job.warn(f"Assets go by their line in the file. {remedy}")
    assume = job.assumptions.append
    assume(f"Ages are in {unit}s.")
    if "entry" in (assets.y.dtype.names or ()) or "observed_from" in assets.dates:
        assume("Failures were recorded only once each asset was being observed.")
    else:
        assume("The register holds every failure since the first installation.")
    if (~assets.in_service & ~assets.y["event"]).any():
        assume("Assets removed while working were no nearer to failing than others.")
    if "mode" in account.columns:
        assume("Failures of all modes are counted together.")
    return unit


def failures_only(assets: Assets) -> str | None:
    """A warning if the right-censored assets seem to have been left out of the register."""
    share = np.average(assets.y["event"], weights=assets.sample_weight)
    if share < _MOSTLY_FAILED:
        return None
    which = "Every asset" if share == 1 else "Nearly every asset"
    return (
        f"{which} in the register has failed, so it seems to hold failures only. If there are "
        "assets that still work, add them: without them lives seem far too short."
    )


def _check_series(assets: Assets, series: pd.Series, log: ConditionLog) -> None:
    """Refuse assets whose series is not in the log.

    Otherwise every model of the conditions would fail, and the answer would do without them.
    """
    column = "The identifier" if assets.series is None else f"Column {assets.series.name!r}"
    remedy = f"Give each asset one of the series in the conditions: {listing(log.series)}."
    refuse_rows(series.isna().to_numpy(), f"{column} is empty", remedy, series.index)
    unknown = ~series.isin(log.series).to_numpy()
    problem = f"{column} holds {listing(series[unknown].unique())}"
    refuse_rows(unknown, problem, remedy, series.index)


def _note_covariates(job: Job, assets: Assets, named: bool) -> None:
    """State that the covariates are fixed at baseline, and warn if the user did not choose them."""
    names = joined(map(label, assets.X), 20)
    job.assumptions.append(f"Each asset's {names} did not change during its life.")
    if not named:
        job.warn(
            f"The model uses {names}, as found in the register. A column that depends on how long "
            "the asset lived, such as a count of operations or a last inspection score, makes the "
            f"answer wrong. Name the right ones with {spell('covariates')}."
        )


def _binner(job: Job, log: Expression, request: RegisterRequest, unit: str) -> Expression:
    """The `ConditionBinner` that turns the log into time-varying covariates."""
    clock: dict[str, Any] = {"start": "installed", "unit": unit}
    if not log.value.is_dated:
        clock = {"bin_width": NONE}
        job.assumptions.append(f"The times in the log are the assets' ages, in {unit}s.")
    job.assumptions.append(
        "Outside the readings, and so in the future, each site has its own typical conditions."
    )
    if (width := request.bin_width) is not None and width.lower() != "auto":
        number = re.fullmatch(r"\d*\.?\d+", width)
        clock["bin_width"] = NONE if width.lower() == "none" else float(width) if number else width
    laws = stress_laws(job, log.value, request.stresses)
    binner = gs.ConditionBinner(log, series="series", stresses=laws, **clock)
    return job.script.let("binner", binner)


def _median_row(rows: Ints, risk: Floats, weights: Floats) -> int:
    """The one of `rows` that holds the weighted median of `risk`."""
    order = rows[np.argsort(risk[rows], kind="stable")]
    return int(order[np.searchsorted(weights[order].cumsum(), weights[order].sum() / 2)])
