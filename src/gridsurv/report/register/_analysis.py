"""The analysis behind ``gridsurv report``."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Floats, Ints
from gridsurv.base import predict_lifetimes
from gridsurv.io.readers import are_tags
from gridsurv.report.page import NONE, Expression, Job, gs, joined, label, round_number
from gridsurv.report.register import _checks as checks
from gridsurv.report.register._covariates import (
    covariate_contrasts,
    register_laws,
    split_stresses,
    stress_contrast,
    stress_laws,
)
from gridsurv.report.register._grid_logs import hot_spots, inspection_options, thermal_columns
from gridsurv.report.register._plan import describe_successors, plan_options
from gridsurv.report.register._request import RegisterRequest
from gridsurv.selection.auto import uses_conditions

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


class RegisterAnalysis:
    """Read a register, give it to `AutoLifetime`, and forecast with the result.

    Attributes
    ----------
    assets, accounts, unit
        The register, the accounts of all files that were read, and the unit of the ages.
    X, auto, backtest_summary
        The columns that the models get, the fitted `AutoLifetime`, and the summary of its backtest.
    columns, target, counts, fitted, alive : Expression
        The script's variables for `X`, the target, any weights, `auto`, and the assets in service.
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
    forecast_options : dict
        The arguments that `forecast` was made with, apart from the model.
    risk_matrix, successor_sentence
        With a plan, the assets by bands of risk, and what the new assets were taken to be.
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
        self.forecast_options: dict[str, Any] = {}
        assets, log = self._read()
        self._assets = assets
        with job.stage("analysis"):
            self.fitted = model = self._fit(assets, log)
            try:
                self.lives = None if self.repaired else self._life_quantiles(model.age_model_)
            except ValueError as error:
                job.warn(f"The model gives no typical life: {error}")
            if not np.isnan(self.horizon):
                self._look_ahead(assets, model)
            elif request.plan:
                job.warn("No asset is in service, so there is nothing to plan. Add those that are.")

    @property
    def X(self) -> pd.DataFrame:
        return self.columns.value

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

    def per_asset(self, value: float | str) -> Any:
        """A number as it is, or for the assets in service the column that a flag names."""
        return self._assets.extra[value][self.alive] if isinstance(value, str) else value

    def risk_scores(self, X: pd.DataFrame) -> Floats:
        """Each row's cumulative hazard at the median age of the failures, to rank assets by."""
        age = np.median(self.assets.y["time"][self.assets.y["event"]])
        return predict_lifetimes(self.model, X).cumulative_hazard([age])[:, 0]

    def _read(self) -> tuple[Expression, Expression | None]:
        """Read and check the register, and read the log of conditions if there is one."""
        job, request = self.job, self.request
        job.script.comment("Read")
        with job.stage("assets"):
            extra = request.extra_columns or None
            paths = [request.path, *request.stacked] if request.stacked else request.path
            read = gs.io.read_assets(paths, **request.reading, extra=extra, weighted=True)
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
        self.register_laws = {name: law.value for name, law in fixed.items()}
        installed, covariates = self._prepare(assets, log, fixed)
        self.installed, binner = installed, None
        if (self.assets.in_service & (self.assets.sample_weight > 0)).any():
            self._set_outlook(assets)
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
        model = script.let("model", auto.fit(self.columns, self.target, sample_weight=self.counts))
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
        if used := [] if thermal is None else thermal_columns(thermal, register.X):
            X = X.drop(columns=used)
        self.columns, self.target = script.let("X", X), script.let("y", assets.y)
        weighted = (register.sample_weight != 1).any()
        self.counts = script.let("counts", assets.sample_weight) if weighted else None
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
        typical = job.script.let("typical", self.columns.iloc[middles])
        lives = pd.DataFrame(index=pd.Index(list(groups), name="group"))
        for name, q in (("median_life", 0.5), ("b10_life", 0.1)):
            bounds = job.script.let(name, gs.quantile_bounds(model, typical, q=q, level=job.level))
            for part, values in bounds.value.items():
                lives[name if part == "estimate" else f"{name}_{part}"] = values.to_numpy()
        return lives

    def _set_outlook(self, assets: Expression) -> None:
        """Set the horizon, the assets in service and the arguments of any plan."""
        request, script = self.request, self.job.script
        yearly = self.unit == "year"
        usual = 5.0 if yearly else round_number(self.assets.y["time"].max() / 10)
        self.horizon = horizon = request.horizon or usual
        self.period = request.period or (min(1.0, horizon) if yearly else horizon / 5)
        alive = assets.in_service
        if not self.assets.sample_weight.all():
            alive = alive & (assets.sample_weight > 0)
        self.alive = script.let("alive", alive)
        if request.by:
            checks.check_groups(request.by, self.per_asset(request.by).value)
        self._plan_options = plan_options(self, request.plan) if request.plan else {}

    def _look_ahead(self, assets: Expression, model: Expression) -> None:
        """Forecast the failures of the assets in service, and add their risks and any plan."""
        job, script, request = self.job, self.job.script, self.request
        horizon, alive, weights = self.horizon, self.alive, self.assets.sample_weight
        script.comment("Look ahead, for the assets still in service")
        counts = None if self.counts is None else self.counts[alive]
        age = script.let("age", self.target["time"][alive])
        shared = {"X": self.columns[alive], "age": age, "horizon": horizon}
        shared |= {"past": self.target[alive]} if self.repaired else {}
        fleet = shared | {"period": self.period, "sample_weight": counts, "random_state": job.seed}
        draws = _DRAWS_WITH_CONDITIONS if uses_conditions(self.model) else None
        options = {"level": job.level, "n_draws": draws, "verbose": job.verbose}
        self.forecast_options = fleet | options
        forecast = gs.forecast_failures(model, **self.forecast_options)
        self.forecast = script.let("forecast", forecast).value
        cost = request.plan and self.per_asset(request.plan.failure_cost)
        length = self.assets.length
        risk = gs.risk_table(model, **shared, length=length, failure_cost=cost, level=job.level)
        self.risk = script.let("risk", risk if counts is None else risk.assign(count=counts)).value
        job.assumptions.append(_ALIKE_YEARS if self.calendar is None else _VARYING_YEARS)
        if "as_of" in self.assets.dates and self.assets.dates["as_of"][alive.value].nunique() > 1:
            job.warn(
                "The assets in service were last seen on different dates. Each is forecast from "
                "its own, so the totals are not those of one span of the calendar. If all were "
                f"still working at one date, give it with {spell('as_of')}."
            )
        if request.plan:
            script.comment("Plan the replacements")
            plan = gs.plan_replacements(model, **fleet, **self._plan_options)
            self.plan, successor = script.let("plan", plan).value, self._plan_options["successor"]
            self.successor_sentence = describe_successors(self, request.plan, successor or {})
            matrix = gs.risk_matrix(model, **shared, failure_cost=cost, sample_weight=counts)
            self.risk_matrix = script.let("matrix", matrix).value
        self._try_other_models(model, fleet)
        removed = weights @ (~self.assets.in_service & ~self.assets.y["event"])
        many = max(_MANY_REMOVALS[0], _MANY_REMOVALS[1] * weights @ self.assets.y["event"])
        if removed >= many and not self.repaired:
            self._count_removals(assets, model, self.forecast_options)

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
                    data = Expression("name", name), self.columns, self.target
                    other = model.fit_candidate(*data, sample_weight=self.counts)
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
        script, y = self.job.script, self.target
        script.comment("The other bound, if the removed assets were about to fail")
        fields = {name: y[name] for name in ("entry", "lower") if name in y.value.dtype.names}
        # An asset that was removed as its observation began has no time in which to fail.
        seen = y["time"] > fields.get("entry", 0)
        ended = ~assets.in_service & seen
        try:
            with warnings.catch_warnings(action="ignore"):  # they would repeat those of the model
                target = gs.make_target(y["time"], ended, **fields)
                other = model.fit_candidate(
                    self.name, self.columns, target, sample_weight=self.counts
                )
                other = script.let("other", other)
                self.with_removals = script.let("bound", gs.forecast_failures(other, **fleet)).value
                age_model = other.value.estimator_ if self.calendar else other.value
                weights = self.assets.sample_weight
                typical = _median_row(np.arange(len(weights)), self.risk_scores(self.X), weights)
                self.median_with_removals = age_model.predict(self.X.iloc[[typical]])[0]
        except ValueError as error:
            self.job.warn(f"Many assets were removed, but cannot be counted as failures: {error}")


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
