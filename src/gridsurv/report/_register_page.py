"""A register's results in plain words, tables and figures."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report._evidence import evidence
from gridsurv.report._formatting import between, joined, label, number, percent
from gridsurv.report._job import Job
from gridsurv.report._life_quantiles import life_sentence, lives_section
from gridsurv.report._model_selection import DESCRIPTIONS
from gridsurv.report._page import Block, Report, Table, picture
from gridsurv.report._register import Request, Study, study_register

_ASSETS_SHOWN = 10
_POLICIES = {
    "plan": "This plan",
    "oldest_first": "Oldest first",
    "run_to_failure": "Run to failure",
}


def register_report(job: Job, request: Request) -> Report:
    """The report on a register of assets."""
    study = study_register(job, request)
    assets, effects = study.assets, _effects(study)
    weights, sections, tables = assets.sample_weight, {}, {}
    counts = {"assets": weights.sum(), "failures": weights @ assets.y["event"]}
    counts["in_service"] = weights @ assets.in_service
    answer = ["No asset in the register is still in service, so there is nothing to forecast."]
    with job.stage("analysis"):
        if study.forecast is not None and study.risk is not None:
            risk = study.risk.sort_values("probability", ascending=False, kind="stable")
            risk = risk.rename_axis("asset" if "id" in assets.account.columns else "line")
            tables = {"risk": risk, "forecast": study.forecast}
            answer = [*_outlook(job, study, counts["in_service"]), _riskiest(study, risk)]
            sections["Expected failures"] = _forecast_section(job, study, study.forecast)
            sections["The assets most at risk"] = _risk_section(job, study, risk)
        if study.lives is not None:
            answer.append(life_sentence(study.lives, study.unit, assets.y["time"].max()))
            sections["How long they last"] = lives_section(job, study.lives, study.unit)
        answer.append(f"{_ageing(study)} {_causes(study, effects)}".strip())
        sections["What ages them"] = _effects_section(job, study, effects)
        if study.plan is not None:
            tables["plan"] = study.plan.schedule.rename_axis(risk.index.name)
            answer.append(_plan_sentence(study, study.plan.summary))
            sections["The replacement plan"] = _plan_section(study)
        sections["The evidence"] = evidence(job, study)
    answer.append(
        f"This rests on {counted(counts['failures'], 'failure')} among "
        f"{counted(counts['assets'], 'asset')}. Model: {DESCRIPTIONS[study.name]}."
    )
    facts = counts | {"unit": study.unit, "horizon": study.horizon, "period": study.period}
    facts |= {
        "model": study.name,
        "parameters": study.parameters,
        "lives": study.lives,
        "effects": effects,
        "comparison": study.ranking if study.ranking is None else _timeless(study.ranking),
        "forecast": study.forecast,
        "other_totals": study.rivals,
        "most_at_risk": tables["risk"].head(_ASSETS_SHOWN) if tables else None,
        "plan": study.plan and study.plan.summary,
    }
    title = f"Failure outlook for {Path(request.path).name}"
    return Report(title, job, answer, sections, study.accounts, tables, facts)


def _timeless(ranking: pd.DataFrame) -> pd.DataFrame:
    """Without the timings, so that two runs give the same output."""
    return ranking.drop(columns=["fit_time", "tied"])


def _span(study: Study, length: float) -> str:
    """Such as ``the next 5 years``, or ``the year after 31 December 2024``."""
    time = study.unit if length == 1 else counted(length, study.unit)
    ends = study.assets.dates.get("as_of")
    if ends is None or (ends := ends[study.assets.in_service]).nunique() != 1:
        return f"the next {time}"
    return f"the {time} after {ends.iloc[0].day} {ends.iloc[0]:%B %Y}"


def _outlook(job: Job, study: Study, n_assets: float) -> list[str]:
    assert study.forecast is not None
    first, last = study.forecast.iloc[0], study.forecast.iloc[-1]
    sentences = [
        f"Of {counted(n_assets, 'asset')} in service, expect {number(last.cumulative_expected)} to "
        f"fail in {_span(study, study.horizon)} ({100 * job.level:g}% range "
        f"{between(last.cumulative_lower, last.cumulative_upper)})."
    ]
    rest = []
    if len(study.forecast) > 1:
        rest.append(
            f"In {_span(study, study.period)}, expect {number(first.expected)} "
            f"({between(first.lower, first.upper)})."
        )
    if study.rivals:
        totals = joined(f"{number(total)} ({name})" for name, total in study.rivals.items())
        whole = f"the total for {counted(study.horizon, study.unit)}"
        rest.append(f"Other models fit about as well, and put {whole} at {totals}.")
        if any(
            not last.cumulative_lower <= t <= last.cumulative_upper for t in study.rivals.values()
        ):
            text = (
                f"The total depends on the choice of model by more than its range shows: {totals}."
            )
            job.alert(text)
    return [*sentences, " ".join(rest)] if rest else sentences


def _riskiest(study: Study, risk: pd.DataFrame) -> str:
    chance = risk["probability"]
    within = f"chance of failing within {counted(study.horizon, study.unit)}"
    if len(risk) > 1 and np.isclose(chance.iloc[0], chance.iloc[-1], rtol=1e-6, atol=0):
        return f"The model gives every asset the same {within}: {percent(chance.iloc[0])}."
    top = risk.head(3)
    named = (
        f"{name} ({percent(p)})" for name, p in zip(study.names(top), top.probability, strict=True)
    )
    return f"Most at risk, by the {within}: {joined(named)}."


def _forecast_section(job: Job, study: Study, forecast: pd.DataFrame) -> list[Block]:
    units, level = f"{study.unit}s", f"{100 * job.level:g}% range"
    columns = {f"{units.title()} ahead": [f"{end:,.6g}" for end in forecast["end"]]}
    for prefix, title in (("", "In the period"), ("cumulative_", "In total")):
        columns[title] = list(map(number, forecast[f"{prefix}expected"]))
        bounds = forecast[f"{prefix}lower"], forecast[f"{prefix}upper"]
        columns["Range of the total" if prefix else level] = list(map(between, *bounds))
    return [
        "Only assets now in service are counted, each at most once: neither planned replacements "
        "nor the failures of new assets are included.",
        Table(columns),
        picture(
            f"Failures in each period, with the {level}.",
            _plot_forecast,
            forecast,
            unit=units,
        ),
        picture("The running total.", _plot_forecast, forecast, cumulative=True, unit=units),
    ]


def _plot_forecast(forecast: pd.DataFrame, **options: Any) -> None:
    ax = plotting.plot_forecast(forecast, **options)
    ax.set_xticks(forecast["end"].iloc[:: -(-len(forecast) // 6)])


def _risk_section(job: Job, study: Study, risk: pd.DataFrame) -> list[Block]:
    top = risk.head(_ASSETS_SHOWN)
    columns = {"Asset": study.names(top)}
    if "count" in top:
        columns["Count"] = list(map(number, top["count"]))
    columns |= {
        f"Age ({study.unit}s)": list(map(number, top["age"])),
        "Chance": list(map(percent, top["probability"])),
        f"{100 * job.level:g}% range": [
            f"{percent(lower)} to {percent(upper)}"
            for lower, upper in top[["lower", "upper"]].values
        ],
        f"Median life left ({study.unit}s)": list(map(number, top["median_remaining_life"])),
    }
    return [
        f"The chance that an asset fails within {counted(study.horizon, study.unit)}, for "
        f"{len(top)} of the {len(risk):,} rows in service.",
        Table(columns),
    ]


def _effects(study: Study) -> pd.DataFrame:
    """By what factor each contrast speeds ageing, the largest clear effect first."""
    names = list(getattr(study.model[-1], "coef_names_", []))
    steps = np.array([study.contrasts[name].step for name in names])
    logs = study.parameters.loc[names, ["estimate", "lower", "upper"]].mul(steps, axis=0)
    clear = (logs["lower"] > 0) | (logs["upper"] < 0)
    with np.errstate(over="ignore"):
        table = np.exp(logs).assign(clear=clear, change=[study.contrasts[n].words for n in names])
    table.loc[~np.isfinite(study.parameters.loc[names, "std_error"]), "estimate"] = np.nan
    return table.iloc[np.lexsort([-logs["estimate"].abs(), ~clear])]


def _ageing(study: Study) -> str:
    if study.name == "exponential":
        return "In this model the failure rate does not change with age."
    if study.name == "bathtub":
        parts = {"wear_in": "early failures", "constant": "random failures", "wear_out": "wear-out"}
        return f"The records show {joined(parts[part] for part in study.model[-1].parts_)}."
    if "shape" not in study.parameters.index:
        return "In this model the failure rate rises with age to a peak, and then falls."
    lower, upper = study.parameters.loc["shape", ["lower", "upper"]]
    if lower > 1:
        return "The failure rate rises with age."
    if upper < 1:
        return "The failure rate falls with age, so age alone is no reason to replace."
    return "The records do not show whether the failure rate rises with age."


def _causes(study: Study, effects: pd.DataFrame) -> str:
    clear = effects[effects["clear"]].head(3)
    if len(clear):
        found = (f"{_pace(row.estimate)} with {row.change}" for row in clear.itertuples())
        return f"Assets age {'; '.join(found)}."
    if not study.contrasts:
        return "Nothing but age was given to explain it."
    if effects.empty:
        return "The model uses age alone, and none of the other data."
    return "None of the other data has a clear effect."


def _pace(factor: float) -> str:
    if not 0.005 < abs(factor - 1) < 0.95:
        return f"{number(factor)} times as fast"
    return f"{abs(factor - 1):.0%} {'faster' if factor > 1 else 'more slowly'}"


def _effects_section(job: Job, study: Study, effects: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [_ageing(study)]
    if effects.empty:
        blocks = [f"{_ageing(study)} {_causes(study, effects)}"]
    else:
        columns = {
            "Change": list(effects["change"]),
            "Pace of ageing": list(map(number, effects["estimate"])),
            f"{100 * job.level:g}% range": list(map(between, effects["lower"], effects["upper"])),
            "Clear?": ["yes" if clear else "no" for clear in effects["clear"]],
        }
        blocks += [
            "A pace of 2 halves the life, all else being equal. An effect is clear if its range "
            "leaves out 1. These are associations in the records, and need not be causes.",
            Table(columns),
        ]
    used = set(effects.index)
    if unused := [label(name) for name in study.contrasts if name not in used]:
        blocks.append(f"Not in the model used: {joined(unused)}.")
    return blocks


def _plan_sentence(study: Study, summary: pd.DataFrame) -> str:
    plan, idle = summary.loc["plan"], summary.loc["run_to_failure"]
    if not plan.replacements:
        return "The plan replaces nothing: at these costs and limits, no replacement pays."
    return (
        f"The plan replaces {counted(plan.replacements, 'asset')} for {number(plan.spending)}. "
        f"Counting the failures of new assets too, it expects {number(plan.expected_failures)} "
        f"failures in place of {number(idle.expected_failures)}, and saves {number(plan.saving)} "
        "in the long run."
    )


def _plan_section(study: Study) -> list[Block]:
    assert study.plan is not None
    summary, first = study.plan.summary, study.plan.schedule.head(_ASSETS_SHOWN)
    titles = {"replacements": "Replaced", "spending": "Spending", "expected_failures": "Failures"}
    columns = {"Policy": [_POLICIES[policy] for policy in summary.index]}
    for name, title in (titles | {"saving": "Saving"}).items():
        columns[title] = list(map(number, summary[name]))
    blocks: list[Block] = [
        "Failures here include those of new assets, so running to failure has more than the "
        "forecast above. The saving is expected and discounted, and counts what the fleet left at "
        "the end will cost later.",
        Table(columns),
    ]
    if len(first):
        titles = {"period": "Period", "count": "Count", "age": f"Age now ({study.unit}s)"}
        rows = {t: list(map(number, first[n])) for n, t in (titles | {"saving": "Saving"}).items()}
        period = f"A period is {counted(study.period, study.unit)}."
        blocks += [
            picture(f"Spending on planned replacements. {period}", plotting.plot_plan, study.plan),
            picture("Expected failures.", plotting.plot_plan, study.plan, show="expected_failures"),
            "The first replacements, each at the start of its period:",
            Table({"Asset": study.names(first)} | rows),
        ]
    return blocks
