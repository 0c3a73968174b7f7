"""The analysis behind ``gridsurv report``."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted
from gridsurv._typing import Floats, Ints
from gridsurv.base import predict_lifetimes
from gridsurv.io.readers import are_tags
from gridsurv.report import _register_checks as checks
from gridsurv.report._covariates import (
    covariate_contrasts,
    register_laws,
    split_stresses,
    stress_contrast,
    stress_laws,
)
from gridsurv.report._formatting import joined, label, round_number
from gridsurv.report._grid_logs import ThermalRequest, hot_spots, inspection_options
from gridsurv.report._job import NONE, Expression, Job, gs
from gridsurv.selection.auto import uses_conditions, vintage_name

_DRAWS_WITH_CONDITIONS = 400  # fewer than usual, since each integrates over every history
ALL_ASSETS = "All assets"
_MOST_GROUPS = 12  # the levels of one column, in the table of lives
_MOST_OTHER_MODELS = 3
# Removals are many if there are at least this number, and this share of the number of failures.
_MANY_REMOVALS = 5, 0.25
_ALIKE_YEARS = (
    "Assets fail independently, and the future is like the past. The ranges allow for chance and "
    "for the uncertain fit, but not for storms, bad batches or a wrong model."
)
_VARYING_YEARS = (
    "The forecast starts from the fleet's recent failure rate. The ranges allow for chance, for "
    "the uncertain fit, and for years that differ as much as past ones did, but not for a change "
    "of a kind that the records have never shown."
)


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
    calendar: bool = True
    cost_per_length: bool = False
    stacked: Sequence[str] = ()  # further files of the register
    thermal: ThermalRequest | None = None
    # Each result's value before the first inspection. `conditions` are then inspections.
    before: dict[str, float] = field(default_factory=dict)
    delay: str | None = None

    @property
    def inputs(self) -> list[str]:
        """The files to read."""
        events, weather = self.reading.get("events"), self.thermal and self.thermal.weather
        return [
            self.path,
            *self.stacked,
            *self.conditions,
            *(path for path in (events, weather) if isinstance(path, str)),
        ]


class RegisterAnalysis:
    """Read a register, give it to `AutoLifetime`, and forecast with the result.

    Attributes
    ----------
    assets, accounts, unit
        The register, the accounts of all files that were read, and the unit of the ages.
    X, auto, backtest_summary
        The columns that the models get, the fitted `AutoLifetime`, and the summary of its backtest.
    name, model, effect_names, parameters
        The chosen model's name, its pipeline without calendar effects, the names of its
        coefficients, and its summary.
    contrasts : dict of Contrast
        For each of `effect_names`.
    unused : list of str
        The stresses and columns that the chosen model does without.
    lives : DataFrame or None
        The median and B10 life of a typical asset in each group.
    horizon, period, forecast, risk, other_totals, with_removals, plan
        NaN, None or empty unless some assets are in service. `with_removals` is the forecast with
        removals counted as failures, if they are many. The plan also needs costs.
    """

    def __init__(self, job: Job, request: RegisterRequest) -> None:
        self.job, self.request = job, request
        self.horizon = self.period = np.nan
        self.backtest_summary: Any = None
        self.lives: Any = None
        self.forecast: Any = None
        self.risk: Any = None
        self.plan: Any = None
        self.with_removals: Any = None
        self.median_with_removals = np.nan
        self.other_totals: dict[str, float] = {}
        assets, log = self._read()
        with job.stage("analysis"):
            model = self._fit(assets, log)
            try:
                self.lives = None if self.repaired else self._life_quantiles(model.age_model_)
            except ValueError as error:
                job.warn(f"The model gives no typical life: {error}")
            if (self.assets.in_service & (self.assets.sample_weight > 0)).any():
                self._look_ahead(assets, model)
            elif request.costs:
                job.warn("No asset is in service, so there is nothing to plan.")

    @property
    def X(self) -> pd.DataFrame:
        return self._X.value

    @property
    def repaired(self) -> bool:
        """Whether the assets are repaired, and can fail again."""
        return checks.is_repaired(self.assets)

    @property
    def calendar(self) -> Any:
        """The fitted `CalendarEffects`, or None."""
        return None if self.auto.best_estimator_ is self.model else self.auto.best_estimator_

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
            paths = [request.path, *request.stacked] if request.stacked else request.path
            read = gs.io.read_assets(paths, **request.reading, weighted=True)
            assets = job.script.let("assets", read)
            self.assets, self.accounts = assets.value, [assets.value.account]
            self.accounts += filter(None, [self.assets.events_account])
            self.unit = checks.check_register(job, self.assets)
        if not request.conditions:
            return assets, None
        with job.stage("conditions"):
            options = request.conditions_reading | {"return_account": True}
            read = gs.io.read_conditions(request.conditions, **options)
            if not request.before and are_tags(self.assets, read.value[0]):
                read = gs.io.read_conditions(request.conditions, **options | {"wide": True})
        log, accounts = job.script.unpack(["log", "accounts"], read)
        self.accounts += accounts.value
        if request.thermal is not None:
            with job.stage("analysis"):
                log, more = hot_spots(job, request.thermal, assets, log, self.unit)
            self.accounts += more
        return assets, log

    def _fit(self, assets: Expression, log: Expression | None) -> Expression:
        """Fit `AutoLifetime`, and return it."""
        job, script, request = self.job, self.job.script, self.request
        readings = None if log is None else log.value
        of_log, of_register = split_stresses(request.stresses, self.assets.X, readings)
        fixed = register_laws(job, self.assets.X, of_register, self.accounts)
        installed, covariates = self._prepare(assets, log, fixed)
        binner = None
        if log is not None:
            inspections = None
            if request.before:
                given = request.before, request.delay, self.X["series"]
                inspections = inspection_options(job, log.value, *given)
                of_log = dict.fromkeys(inspections["before"], "linear") | of_log
            elif request.thermal is not None:
                of_log = of_log or {"hot_spot_c": "celsius"}
            laws = stress_laws(job, log.value, of_log, self.accounts)
            binner = _binner(job, log, laws, request.bin_width, self.unit, inspections)
        script.comment("Compare the models, fit the best, and test it on past years")
        auto = gs.AutoLifetime(
            installed=installed,
            covariates=covariates if installed in covariates else None,
            conditions=binner,
            exposure=self.assets.length,
            model=request.model,
            calendar=None if request.calendar else False,
            horizon=request.horizon,
            unit=None if self.unit == "year" else self.unit,
            level=job.level,
            random_state=job.seed,
            verbose=job.verbose,
        )
        model = script.let("model", auto.fit(self._X, self._y, sample_weight=self._counts))
        self.auto, self.name = model.value, model.value.best_name_
        self.model = self.auto.age_model_
        if self.auto.backtest_ is not None:
            summary = gs.summarize_backtest(model.backtest_)
            self.backtest_summary = script.let("backtest", summary).value
        summary = model.summary(level=job.level, kind="coef" if self.repaired else None)
        self.parameters = script.let("parameters", summary).value
        self._name_effects(covariates, {} if binner is None else binner.value.stresses, fixed)
        return model

    def _prepare(
        self, assets: Expression, log: Expression | None, laws: dict[str, Expression]
    ) -> tuple[str | None, list[str]]:
        """Set the data of the fit, and return the names of its dates and of its covariates."""
        script, register = self.job.script, self.assets
        X, installed = assets.X if log is None else assets.located(log), None
        own = register.account.columns.get("installed")
        vintage = [own] if own in register.X and register.X[own].dtype.kind == "M" else []
        if log is not None and log.value.is_dated:
            installed = "installed"
        elif checks.has_calendar(register, self.unit):
            taken = "installed" in register.X.columns.drop(vintage)
            installed = "date_of_installation" if taken else "installed"
            X = X.assign(**{installed: assets.dates["installed"]})
        elif register.in_service.any():
            checks.warn_of_missing_dates(self.job, register)
        if self.request.before:
            X = X.assign(series=assets.X.index)
        elif log is not None and (self.request.model or "aft").startswith(("aft", "ph")):
            checks.check_series(register, X.value["series"], log.value)
        if laws:
            stresses = {
                name: law.fit_transform(assets.X[[name]]).ravel() for name, law in laws.items()
            }
            named = script.let("stresses", stresses)
            X = Expression(f"{X.source}.assign(**stresses)", X.value.assign(**named.value))
        thermal = self.request.thermal
        if used := [] if thermal is None else thermal.register_columns(register.X):
            X = X.drop(columns=used)
        self._X, self._y = script.let("X", X), script.let("y", assets.y)
        weighted = (register.sample_weight != 1).any()
        self._counts = script.let("counts", assets.sample_weight) if weighted else None
        covariates = [name for name in register.X if name not in (register.length, *used)]
        return installed, [installed or c if c in vintage else c for c in covariates]

    def _name_effects(
        self, covariates: list[str], laws: dict[str, Any], of_register: dict[str, Expression]
    ) -> None:
        """Describe the chosen model's coefficients, and say what it assumes of its covariates."""
        static = covariate_contrasts(self.model, self.X, self.assets.sample_weight)
        found = {name: stress_contrast(name, law) for name, law in laws.items()} | static
        found |= {name: stress_contrast(name, law.value) for name, law in of_register.items()}
        own = list(getattr(self.model[-1], "coef_names_", []))
        if self.name == "boosted":  # One figure would misstate the effect of a number that turns.
            own = [name for name in self.parameters.index if found[name].category]
        self.contrasts = {found[name].name or name: found[name] for name in own}
        self.effect_names = list(self.contrasts)
        self.parameters = self.parameters.rename(dict(zip(own, self.effect_names, strict=True)))
        self.unused = [name for name in laws if name not in own]
        used = self.model["columns"].columns + [self.auto.installed] * bool(static)
        self.unused += [name for name in covariates if name not in used]
        has_sites = not (self.repaired or self.request.before)
        if laws.keys() & own and self.X["series"].nunique() > 1 and has_sites:
            self.job.assumptions.append(
                f"The {self.X['series'].nunique():,} sites may differ in ways that their "
                "conditions do not explain. The ranges of the effects allow for that, and "
                "are wide with few."
            )
        if static and (fixed := [name for name in covariates if name != self.auto.installed]):
            self.job.assumptions.append(
                f"Each asset's {joined(map(label, fixed), 20)} did not change during its life. A "
                "column that did, such as the score of its last inspection, makes the answer wrong."
            )

    def _groups(self) -> dict[str, Ints]:
        """The rows of the whole register, and of each site and level that the model tells apart."""
        X, weights = self.X, self.assets.sample_weight
        named = [self.contrasts[name].category for name in self.effect_names]
        categories = filter(None, [*named, getattr(self.model[-1], "group", None)])
        groups = {ALL_ASSETS: np.arange(len(X))}
        for column in ["series"] * uses_conditions(self.model) + list(dict.fromkeys(categories)):
            members = X.groupby(column, observed=True).indices
            if 1 < len(members) <= _MOST_GROUPS:
                name = "Site" if column == "series" else label(column, 30)
                groups |= {f"{name} {label(key, 30)}": rows for key, rows in members.items()}
        return {name: rows for name, rows in groups.items() if weights[rows].any()}

    def _life_quantiles(self, model: Expression) -> pd.DataFrame:
        """The median and B10 life of each group's asset of median risk, with their intervals."""
        job, groups, risk = self.job, self._groups(), self.risk_scores(self.X)
        job.script.comment("How long the asset of median risk in each group lasts")
        middles = [_median_row(rows, risk, self.assets.sample_weight) for rows in groups.values()]
        typical = job.script.let("typical", self._X.iloc[middles])
        lives = pd.DataFrame(index=pd.Index(list(groups), name="group"))
        for name, q in (("median_life", 0.5), ("b10_life", 0.1)):
            bounds = job.script.let(name, gs.quantile_bounds(model, typical, q=q, level=job.level))
            for part, values in bounds.value.items():
                lives[name if part == "estimate" else f"{name}_{part}"] = values.to_numpy()
        return lives

    def _look_ahead(self, assets: Expression, model: Expression) -> None:
        """Forecast the failures of the assets in service, and add their risks and any plan."""
        job, script, request = self.job, self.job.script, self.request
        yearly = self.unit == "year"
        usual = 5.0 if yearly else round_number(self.assets.y["time"].max() / 10)
        self.horizon = horizon = request.horizon or usual
        self.period = request.period or (min(1.0, horizon) if yearly else horizon / 5)
        script.comment("Look ahead, for the assets still in service")
        alive = assets.in_service
        if not (weights := self.assets.sample_weight).all():
            alive = alive & (assets.sample_weight > 0)
        alive = script.let("alive", alive)
        counts = None if self._counts is None else self._counts[alive]
        age = script.let("age", self._y["time"][alive])
        shared = {"X": self._X[alive], "age": age, "horizon": horizon}
        shared |= {"past": self._y[alive]} if self.repaired else {}
        fleet = shared | {"period": self.period, "sample_weight": counts, "random_state": job.seed}
        draws = _DRAWS_WITH_CONDITIONS if uses_conditions(self.model) else None
        options = {"level": job.level, "n_draws": draws, "verbose": job.verbose}
        forecast = gs.forecast_failures(model, **fleet, **options)
        self.forecast = script.let("forecast", forecast).value
        cost = request.costs.get("failure_cost")
        length = self.assets.length
        risk = gs.risk_table(model, **shared, length=length, failure_cost=cost, level=job.level)
        self.risk = script.let("risk", risk if counts is None else risk.assign(count=counts)).value
        job.assumptions.append(_ALIKE_YEARS if self.calendar is None else _VARYING_YEARS)
        if "as_of" in self.assets.dates and self.assets.dates["as_of"][alive.value].nunique() > 1:
            job.warn(
                "The assets in service were last seen on different dates. Each is forecast from "
                "its own, so the totals are not those of one span of the calendar."
            )
        if request.costs:
            self._plan(model, fleet)
        self._try_other_models(model, fleet)
        removed = weights @ (~self.assets.in_service & ~self.assets.y["event"])
        many = max(_MANY_REMOVALS[0], _MANY_REMOVALS[1] * weights @ self.assets.y["event"])
        if removed >= many and not self.repaired:
            self._count_removals(assets, model, fleet | options)

    def _try_other_models(self, model: Expression, fleet: dict[str, Any]) -> None:
        """Find the failures expected by other models that score about as well as the best.

        `fleet` holds the arguments of ``forecast_failures``.
        """
        if (ranking := self.auto.comparison_) is None:
            return
        totals, close = {}, ranking.index[ranking["close"]]
        for name in [n for n in close if n != self.name and n in self.auto.candidates_][
            :_MOST_OTHER_MODELS
        ]:
            try:
                with warnings.catch_warnings(action="ignore"):  # the comparison has shown them
                    data = Expression("name", name), self._X, self._y
                    other = model.fit_candidate(*data, sample_weight=self._counts)
                    totals[name] = gs.forecast_failures(other, **fleet, n_draws=1)["expected"].sum()
            except ValueError as error:
                text = f"The model {name} fits about as well, but gives no forecast: {error}"
                self.job.warn(text)
        self.other_totals = {name: total.value for name, total in totals.items()}
        if totals:
            each = next(iter(totals.values())).source
            source = f"{{name: {each} for name in {list(totals)}}}"
            self.job.script.let("other_totals", Expression(source, self.other_totals))

    def _count_removals(self, assets: Expression, model: Expression, fleet: dict[str, Any]) -> None:
        """Forecast again with every removal counted as a failure, which is the other bound."""
        script, y = self.job.script, self._y
        script.comment("The other bound, if the removed assets were about to fail")
        fields = {name: y[name] for name in ("entry", "lower") if name in y.value.dtype.names}
        # An asset that was removed as its observation began has no time in which to fail.
        seen = y["time"] > fields.get("entry", 0)
        ended = ~assets.in_service & seen
        try:
            with warnings.catch_warnings(action="ignore"):  # they would repeat those of the model
                target = gs.make_target(y["time"], ended, **fields)
                other = model.fit_candidate(self.name, self._X, target, sample_weight=self._counts)
                other = script.let("other", other)
                self.with_removals = script.let("bound", gs.forecast_failures(other, **fleet)).value
                age_model = other.value.estimator_ if self.calendar else other.value
                weights = self.assets.sample_weight
                typical = _median_row(np.arange(len(weights)), self.risk_scores(self.X), weights)
                self.median_with_removals = age_model.predict(self.X.iloc[[typical]])[0]
        except ValueError as error:
            self.job.warn(f"Many assets were removed, but cannot be counted as failures: {error}")

    def _plan(self, model: Expression, fleet: dict[str, Any]) -> None:
        """Plan the replacements. `fleet` holds the arguments that the forecast had too."""
        job, costs, discount = self.job, self.request.costs, self.request.yearly_discount
        rate = np.log1p(discount) * seconds_per(self.unit) / YEAR
        options = fleet | costs | {"discount_rate": rate or None, "verbose": job.verbose}
        per_length = self.request.cost_per_length
        options |= {"length": self.assets.length} if per_length else {}
        self.plan = job.script.let("plan", gs.plan_replacements(model, **options)).value
        if vintage_name(self.auto.installed) in self.contrasts:
            job.alert(
                "The model finds that lives depend on the year of installation, but the plan takes "
                "each new asset to last as long as those of the year of the one it replaces. If "
                "new ones last longer, it replaces too few; if they last less long, too many."
            )
        job.assumptions.append(
            f"A planned replacement costs {costs['planned_cost']:,.10g}"
            f"{f' per unit of {label(self.assets.length)}' * per_length}, and a failure "
            f"{costs['failure_cost']:,.10g} in all. Costs are discounted by {100 * discount:g}% a "
            f"year. A budget is for the planned replacements of {counted(self.period, self.unit)}."
        )
        if self.repaired:
            job.assumptions.append(
                "A new asset is an average one with the same covariates as the one it replaces. If "
                "new ones are of a better kind, more replacements pay than the plan shows."
            )


def _binner(
    job: Job,
    log: Expression,
    laws: dict[str, Expression],
    width: str | None,
    unit: str,
    inspections: dict[str, Any] | None,
) -> Expression:
    """The `ConditionBinner` that turns the log into time-varying covariates."""
    clock: dict[str, Any] = {"start": "installed", "unit": unit}
    if not log.value.is_dated:
        clock = {"bin_width": NONE}
        job.assumptions.append(f"The times in the log are the assets' ages, in {unit}s.")
    if inspections is None:
        job.assumptions.append(
            "Outside the readings, and so in the future, each site has its own typical conditions."
        )
    if width is not None and width.lower() != "auto":
        number = re.fullmatch(r"\d*\.?\d+", width)
        clock["bin_width"] = NONE if width.lower() == "none" else float(width) if number else width
    binner = gs.ConditionBinner(log, series="series", stresses=laws, **clock, **inspections or {})
    return job.script.let("binner", binner)


def _median_row(rows: Ints, risk: Floats, weights: Floats) -> int:
    """The one of `rows` that holds the weighted median of `risk`."""
    order = rows[np.argsort(risk[rows], kind="stable")]
    return int(order[np.searchsorted(weights[order].cumsum(), weights[order].sum() / 2)])
