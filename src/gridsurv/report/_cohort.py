"""The report on a ledger of yearly totals."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.cohort import FleetLedger, ledger_warnings
from gridsurv.report.page import (
    Block,
    Expression,
    Job,
    PageTable,
    Report,
    between,
    gs,
    intervals,
    joined,
    label,
    number,
    number_columns,
    parameter_table,
    percent,
    picture,
)

_UNDETERMINED = (
    "The yearly totals do not determine how failures depend on age. Do not rely on the later "
    "years of the forecast, or on a plan."
)
_MOST_CUTOFFS = 10  # of the backtest
_BACKTEST_DRAWS = 100
_FEWEST_TRAINING_YEARS = 8
_METHODS = {
    "expected": "The model",
    "last_year": "Last year's count",
    "recent_mean": "Mean of five years",
}


@dataclass(frozen=True)
class CohortRequest:
    """What the user asked for. `reading` holds the keywords of ``read_ledger``."""

    path: str
    reading: dict[str, Any] = field(default_factory=dict)
    horizon: int = 5
    unit: str = "units"
    future_installed: float = 0.0
    exponent: float | None = None
    quiet_period: float | None = None
    target: float | None = None
    confidence: float | None = None
    planned_cost: float | None = None
    budget: float | None = None


def cohort_report(job: Job, request: CohortRequest) -> Report:
    """Read a ledger, fit and backtest the model, forecast, and write up the results."""
    script, unit = job.script, label(request.unit, 30)
    with job.stage("ledger"):
        script.comment("Read")
        read = gs.io.read_ledger(request.path, **request.reading, return_account=True)
        ledger, account = script.unpack(["ledger", "account"], read)
        for text in ledger_warnings(ledger.value):
            job.alert(text)
        X, y = script.unpack(["X", "y"], ledger.training_data())
    with job.stage("analysis"):
        script.comment("Fit and look ahead")
        fixed = {"exponent": request.exponent, "quiet_period": request.quiet_period}
        model = script.let("model", gs.CohortFailureRegressor(**fixed).fit(X, y))
        draws = {"level": job.level, "random_state": job.seed}
        parameters = script.let("parameters", model.summary(**draws)).value
        ahead = {"horizon": request.horizon, "installed": request.future_installed or None} | draws
        fitted = script.let("fitted", gs.forecast_cohort(model, ledger, **ahead, past="fitted"))
        forecast = script.let("forecast", fitted.tail(request.horizon)).value
        # An unidentified curve can forecast the total well, yet blame the wrong vintages.
        determined, risk = model.value.determined_, None
        if determined:
            imports = "import numpy as np", "import pandas as pd", "from typing import Any"
            rank = script.define(vintage_risk, *imports)
            risk = script.let("risk", rank(model, ledger.stock().iloc[-1], X.columns)).value
        plan = _plan(job, request, model, ledger, ahead)
        errors, measures = _backtest(job, model, ledger, y.value)
        answer = _answer(job, forecast, y.value, risk, model.value)
        figures = _figures(fitted.value.loc[y.value.index[0] :], ledger.value, unit)
        sections = {
            "Expected failures": [_by_year(job, forecast), *figures],
            "The vintages most at risk": _risk_section(risk, unit, forecast.index[0]),
        }
        if plan is not None:
            answer.insert(-1, _plan_sentence(plan, forecast, unit))
            sections["The replacement plan"] = [_by_year(job, plan, unit)]
    curve = f"The yearly failures of each of the {unit} are rate * (age - quiet period) ^ exponent."
    estimates = parameter_table(job, parameters.head(3))
    sections["The evidence"] = [*_backtest_section(errors, measures), curve, estimates]
    if not determined:
        job.alert(_UNDETERMINED)
    job.assumptions += _assumptions(request, unit)
    tables = {"risk": risk, "forecast": forecast, "plan": plan}
    facts = {"unit": request.unit, "horizon": request.horizon, "determined": determined}
    facts |= {"parameters": parameters, "backtest_errors": errors, "forecast": forecast}
    facts |= {"most_at_risk": None if risk is None else risk.head(10), "plan": plan}
    facts["backtest_summary"] = measures
    return Report(Path(request.path).name, job, answer, sections, [account.value], tables, facts)


def _assumptions(request: CohortRequest, unit: str) -> list[str]:
    return [
        f"Amounts are in {unit}, and ages in years. The year of installation is age 1.",
        f"The forecast has {request.future_installed:,.10g} {unit} added each year, and nothing "
        "replaced or removed. What fails is repaired, and stays in service at its age.",
        "Removals and replacements take the oldest stock first.",
        "All vintages age alike, and neither the weather nor the reporting of failures changes.",
    ]


def _figures(fitted: pd.DataFrame, ledger: FleetLedger, unit: str) -> list[Block]:
    caption = "Past counts, the fitted curve and the forecast."
    stock = picture("What was in service.", plotting.plot_ledger, ledger, kind="stock", unit=unit)
    return [picture(caption, plotting.plot_cohort_forecast, fitted, ledger), stock]


def vintage_risk(model: Any, stock: pd.Series, ages: pd.Index) -> pd.DataFrame:
    """Next year's failures, by the year in which the stock was installed."""
    rates = model.predict(pd.DataFrame(np.eye(len(ages)), columns=ages))
    risk = stock[stock > 0].to_frame("in_service")
    risk["age"] = stock.name + 2 - risk.index
    risk["rate"] = rates[risk["age"] - 1]
    risk["expected"] = risk["in_service"] * risk["rate"]
    return risk.sort_values("expected", ascending=False, kind="stable")


def _plan(
    job: Job, request: CohortRequest, model: Expression, ledger: Expression, ahead: dict[str, Any]
) -> pd.DataFrame | None:
    """The replacements that meet the target or spend the budget, if either was given."""
    script, cost = job.script, request.planned_cost
    if request.target is not None:
        goal = {"target": request.target, "confidence": request.confidence}
        plan = script.let("plan", gs.plan_cohort_replacements(model, ledger, **goal, **ahead))
    elif request.budget is not None and cost is not None:
        replaced = script.let("replaced", request.budget / cost)
        forecast = gs.forecast_cohort(model, ledger, replaced=replaced, **ahead)
        columns = ["expected", "lower", "upper", "replaced", "median"]
        plan = script.let("plan", forecast.assign(replaced=replaced).filter(columns))
        if not model.value.rate_rises_:
            text = "The totals do not show a rise with age, so replacing the oldest may not help."
            job.warn(text)
    else:
        return None
    if cost is not None:
        plan = script.let("plan", plan.assign(spending=plan["replaced"].mul(cost)))
    return plan.value


def _backtest(job: Job, model: Expression, ledger: Expression, y: pd.Series) -> tuple[Any, Any]:
    """Each method's mean absolute error one year ahead, and the summary of the backtest.

    Both are None if no year allows a backtest.
    """
    years = y.index[int(np.argmax(y > 0)) :]
    first = max(_FEWEST_TRAINING_YEARS, len(years) - _MOST_CUTOFFS)
    if not (np.diff(years[first - 1 :]) == 1).any():
        return None, None
    options = {"min_years": first, "level": job.level, "n_draws": _BACKTEST_DRAWS}
    options |= {"random_state": job.seed, "verbose": job.verbose}
    past = job.script.let("past", gs.backtest_cohort(model, ledger, **options))
    residuals = past[list(_METHODS)].sub(past["observed"], axis=0)
    errors = job.script.let("errors", residuals.abs().mean()).value
    if errors.idxmin() != "expected":
        job.warn(
            f"Over {counted(len(past.value), 'past year')}, the model forecast less well than a "
            f"plain rule: {_METHODS[errors.idxmin()].lower()}. For the next year, prefer that rule."
        )
    return errors.to_dict(), job.script.let("backtest", gs.summarize_backtest(past)).value


def _answer(
    job: Job, forecast: pd.DataFrame, y: pd.Series, risk: pd.DataFrame | None, model: Any
) -> list[str]:
    """The opening summary, which is for managers and stays in everyday words."""
    first, last = forecast.iloc[0], forecast.iloc[-1]
    outlook = f"There were {number(y.iloc[-1])} in {y.index[-1]}."
    if len(forecast) > 1:
        outlook += (
            f" With nothing replaced, expect {number(last.expected)} in {last.name} "
            f"({between(last.lower, last.upper)})."
        )
    ageing = "The totals do not show that the failure rate rises with age."
    if model.rate_rises_:
        ageing = "The failure rate rises with age."
    if model.rate_rises_ and risk is not None and len(risk):
        vintages = joined(map(str, risk.index[:3]))
        ageing += f" The most failures are expected in what was installed in {vintages}."
    return [
        f"Expect {number(first.expected)} failures in {first.name} ({job.range_title} "
        f"{between(first.lower, first.upper)}).",
        outlook,
        ageing,
        f"This rests on {counted(y.sum(), 'failure')} in {counted(len(y), 'year')}.",
    ]


def _by_year(job: Job, table: pd.DataFrame, unit: str = "") -> PageTable:
    """A forecast or a plan, with its prediction intervals."""
    titles = {"replaced": f"Replace ({unit})", "spending": "Spending", "expected": "Failures"}
    columns = {"Year": map(str, table.index)} | number_columns(table, **titles)
    columns[job.range_title] = intervals(table)
    columns |= number_columns(table, median="Median")
    if "target_met" in table:
        columns["Chance within target"] = map(percent, table["probability"])
        columns["Target met"] = ["yes" if met else "no" for met in table["target_met"]]
    return PageTable(columns)


def _risk_section(risk: pd.DataFrame | None, unit: str, year: int) -> list[Block]:
    if risk is None:
        return ["The totals cannot tell which vintages fail most. That needs the ages at failure."]
    top = risk.head(10)
    titles = {"in_service": f"In service ({unit})", "rate": "Rate", "expected": "Failures"}
    return [
        f"Expected failures in {year} by year of installation, and their rate for each unit of "
        "amount. The ledger does not say what failed, so this split is the model's.",
        PageTable({"Installed": map(str, top.index)} | number_columns(top, **titles)),
    ]


def _plan_sentence(plan: pd.DataFrame, forecast: pd.DataFrame, unit: str) -> str:
    price = f" for {number(plan['spending'].sum())}" if "spending" in plan else ""
    text = (
        f"The plan replaces {number(plan['replaced'].sum())} {unit} in "
        f"{counted(len(plan), 'year')}{price}, oldest first, and expects "
        f"{number(plan['expected'].sum())} failures in that time in place of "
        f"{number(forecast['expected'].sum())}."
    )
    if not plan["replaced"].any():
        text = "The plan replaces nothing."
    if "target_met" in plan and not plan["target_met"].all():
        text += f" It misses the target in {joined(map(str, plan.index[~plan['target_met']]))}."
    return text


def _backtest_section(errors: dict[str, float] | None, measures: pd.DataFrame) -> list[Block]:
    if errors is None:
        return ["The ledger has too few years to test the model on its own past."]
    own, naive = measures.to_dict("records")
    names, sizes = map(_METHODS.get, errors), map(number, errors.values())
    return [
        "In a backtest, the model was refitted at the end of recent years, and its forecasts for "
        "the next year were compared with two naive ones. A lower error is better.",
        PageTable({"Forecast": names, "Mean error, in failures": sizes}),
        f"The model's range held the count in {own['held']:.0f} of {own['forecasts']:.0f} years. "
        f"Its mean interval score, the width plus a penalty for each miss, was "
        f"{number(own['interval_score'])}, against {number(naive['interval_score'])} for the mean "
        "of five years.",
    ]
