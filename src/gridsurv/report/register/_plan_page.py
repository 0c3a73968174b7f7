"""The part of a register's page that gives the replacement plan and the monetised risk."""

from typing import Any

import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report.page import (
    Block,
    PageTable,
    amount,
    number,
    number_columns,
    picture,
)
from gridsurv.report.register._analysis import RegisterAnalysis
from gridsurv.report.register._periods import period_column, with_years
from gridsurv.report.register._risks import ASSETS_SHOWN

_SURE = 0.9  # the share of parameter draws in which a replacement that is called sure pays


def plan_tables(study: RegisterAnalysis, index_name: str) -> dict[str, pd.DataFrame]:
    """The plan's tables, by the names of their files."""
    plan, matrix = study.plan, study.risk_matrix
    periods = with_years(study, plan.periods.reset_index("period"))
    return {
        "plan": with_years(study, plan.schedule).rename_axis(index_name),
        "plan-periods": periods.set_index("period", append=True),
        "plan-assets": plan.assets.rename_axis(index_name),
        "risk-matrix": matrix.set_axis(matrix.index.astype(str)).set_axis(
            matrix.columns.astype(str), axis=1
        ),
    }


def plan_sentence(study: RegisterAnalysis) -> str:
    """The plan in everyday words, with what the new assets were taken to be."""
    plan, idle = study.plan.summary.loc["plan"], study.plan.summary.loc["run_to_failure"]
    if not plan.replacements:
        text = "The plan replaces nothing: at these costs and limits, no replacement pays."
        return f"{text} {study.successor_sentence}"
    saving = f"saves {amount(plan.saving)} ({_range(plan.saving_lower, plan.saving_upper)})"
    if plan.saving < 0:
        saving = f"loses {amount(-plan.saving)} ({_range(-plan.saving_upper, -plan.saving_lower)})"
    return (
        f"The plan replaces {counted(plan.replacements, 'asset')} for {amount(plan.spending)}. "
        f"Counting the failures of new assets too, it expects {number(plan.expected_failures)} "
        f"failures in place of {number(idle.expected_failures)}, and {saving} in the long run. "
        f"{study.successor_sentence}"
    )


def plan_section(study: RegisterAnalysis) -> list[Block]:
    summary, schedule = study.plan.summary, study.plan.schedule
    columns = number_columns(summary, replacements="Replaced", expected_failures="Failures")
    columns |= _amounts(summary, spending="Spending", saving="Saving")
    columns[study.job.range_title] = map(_range, summary["saving_lower"], summary["saving_upper"])
    policies = summary.rename({"plan": "this plan"}).index.str.replace("_", " ").str.capitalize()
    blocks: list[Block] = [
        "Failures here include those of new assets, so running to failure has more than the "
        "forecast above. The saving is expected and discounted, and includes the later costs of "
        "the fleet that is left at the end. Its range allows for the uncertain fit, but not for "
        "chance, wrong costs or a wrong form of model, which can matter more.",
        PageTable({"Policy": policies} | columns),
    ]
    if schedule.empty:
        return blocks
    sure = schedule["count"] @ (schedule["share_paying"] >= _SURE)
    period = f"A period is {counted(study.period, study.unit)}."
    return [
        *blocks,
        picture(f"Spending on planned replacements. {period}", plotting.plot_plan, study.plan),
        picture("Expected failures.", plotting.plot_plan, study.plan, kind="expected_failures"),
        "These are the first replacements, each at the start of its period. The benefit is the "
        "risk removed within the plan's span and the later costs that are saved. The last column "
        f"is the share of the model's plausible versions in which the replacement pays; for "
        f"{sure:,} of the {schedule['count'].sum():,} it is {_SURE:.0%} or more.",
        _first_replacements(study, schedule.head(ASSETS_SHOWN)),
    ]


def _first_replacements(study: RegisterAnalysis, first: pd.DataFrame) -> PageTable:
    title, names = next(iter(period_column(study).items()))
    columns = {"Period": map(number, first["period"])}
    if "year" in study.forecast:
        columns = {title: first["period"].map(names)}
    if (first["count"] > 1).any():
        columns |= number_columns(first, count="Count")
    columns |= number_columns(first, age="Age now")
    columns |= _amounts(first, risk_removed="Risk removed", saving="Saving")
    columns |= number_columns(first, benefit_cost_ratio="Benefit / cost")
    columns["Pays in"] = first["share_paying"].map("{:.0%}".format)
    return PageTable({"Asset": study.asset_names(first)} | columns)


def monetised_risk_section(study: RegisterAnalysis) -> list[Block]:
    risk = study.plan.periods["risk"].unstack("policy")
    risk = risk.assign(removed=risk["run_to_failure"] - risk["plan"])
    risk.loc["total"] = risk.sum()
    periods = {title: [*names, "Total"] for title, names in period_column(study).items()}
    titles = {"run_to_failure": "Without the plan", "plan": "With the plan", "removed": "Removed"}
    caption = (
        "The assets now in service, by their probability of failing within "
        f"{counted(study.horizon, study.unit)} and the cost of a failure."
    )
    return [
        "Monetised risk is the expected cost of failures, discounted to the present. It includes "
        "the failures of new assets.",
        PageTable(periods | _amounts(risk, **titles)),
        picture("The risk in each period.", plotting.plot_plan, study.plan, kind="risk"),
        picture(caption, plotting.plot_risk_matrix, study.risk_matrix),
    ]


def _amounts(table: pd.DataFrame, **titles: str) -> dict[str, Any]:
    return {title: map(amount, table[name]) for name, title in titles.items()}


def _range(lower: float, upper: float) -> str:
    return f"{amount(lower)} to {amount(upper)}"
