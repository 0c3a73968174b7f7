"""A register's results as sentences, tables and figures.

The opening summary is for managers, and stays in everyday words.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report._evidence import DESCRIPTIONS, evidence_section
from gridsurv.report._formatting import between, intervals, joined, label, number
from gridsurv.report._job import Job
from gridsurv.report._page import Block, PageTable, Report, number_columns, picture
from gridsurv.report._periods import calendar_columns, period_column, span, with_years
from gridsurv.report._register import ALL_ASSETS, RegisterAnalysis, RegisterRequest
from gridsurv.report._risks import ASSETS_SHOWN, most_at_risk_first, risk_section, risk_sentence
from gridsurv.report._self_test import self_test
from gridsurv.target import Records


def register_report(job: Job, request: RegisterRequest) -> Report:
    """Analyse a register of assets, and write up the results."""
    study = RegisterAnalysis(job, request)
    assets, ranking, effects = study.assets, study.auto.comparison_, _effects(study)
    weights, sections, tables = assets.sample_weight, {}, {}
    n_failures = Records.read(assets.y, repeated=None).counts
    counts = {"assets": weights.sum(), "failures": weights @ n_failures}
    counts["in_service"] = weights @ assets.in_service
    answer = ["No asset in the register is still in service, so there is nothing to forecast."]
    closing: list[str] = []
    with job.stage("analysis"):
        if study.forecast is not None:
            risk = most_at_risk_first(study.risk)
            risk = risk.rename_axis("asset" if "id" in assets.account.columns else "line")
            study.forecast = study.forecast.assign(**calendar_columns(study))
            tables = {"risk": risk, "forecast": study.forecast}
            answer = [*_outlook(study, counts["in_service"]), risk_sentence(study, risk)]
            verdict, blocks = self_test(study)
            closing = [verdict, *_removals_sentence(study)]
            if blocks:
                sections["How this method did in past years"] = blocks
            sections["Expected failures"] = _forecast_section(study)
            sections["The assets most at risk"] = risk_section(study, risk)
        if study.lives is not None:
            answer.append(_life_sentence(study))
            sections["How long they last"] = _life_section(study)
        if study.repaired:
            answer.append(_frailty_sentence(study))
        answer.append(f"{_ageing_sentence(study)} {_effects_sentence(study, effects)}")
        sections["What ages them"] = _effects_section(study, effects)
        if (groups := getattr(study.model[-1], "group_effects_", None)) is not None:
            answer[-1] = f"{answer[-1].rstrip()} {_groups_sentence(study, groups)}"
            sections["What ages them"] += _groups_section(study)
        if study.plan is not None:
            tables["plan"] = with_years(study, study.plan.schedule).rename_axis(risk.index.name)
            answer.append(_plan_sentence(study.plan.summary))
            sections["The replacement plan"] = _plan_section(study)
        sections["The evidence"] = evidence_section(study)
    answer.append(
        f"This rests on {counted(counts['failures'], 'failure')} among "
        f"{counted(counts['assets'], 'asset')}. Model: {DESCRIPTIONS[study.name]}."
    )
    answer += closing
    facts = counts | {"unit": study.unit, "horizon": study.horizon, "period": study.period}
    facts |= {
        "model": study.name,
        "parameters": study.parameters,
        "lives": study.lives,
        "effects": effects,
        "group_effects": groups,
        # The timings are left out so that two runs give the same output.
        "comparison": None if ranking is None else ranking.drop(columns="fit_time"),
        "forecast": study.forecast,
        "other_totals": study.other_totals,
        "most_at_risk": tables["risk"].head(ASSETS_SHOWN) if tables else None,
        "plan": study.plan and study.plan.summary,
        "with_removals": study.with_removals,
        "calendar_effects": study.calendar and study.calendar.effects_,
        "backtest": study.auto.backtest_,
        "backtest_summary": study.backtest_summary,
    }
    subject = request.subject or Path(request.path).name
    return Report(subject, job, answer, sections, study.accounts, tables, facts)


def _removals_sentence(study: RegisterAnalysis) -> list[str]:
    """The other bound of the forecast, where many assets were removed while they worked."""
    if study.with_removals is None:
        return []
    assets, last = study.assets, study.with_removals.iloc[-1]
    removed = assets.sample_weight @ (~assets.in_service & ~assets.y["event"])
    study.job.warn(
        f"{counted(removed, 'asset')} left service without failing, beside "
        f"{counted(assets.sample_weight @ assets.y['event'], 'failure')}. The forecast takes them "
        "to have been as healthy as others. If they were removed because they were about to fail, "
        "it is too low once such removals stop: see the forecast with removals counted as failures."
    )
    interval = between(last.cumulative_lower, last.cumulative_upper)
    return [
        f"If the {counted(removed, 'removed asset')} had all been about to fail, expect "
        f"{number(last.cumulative_expected)} ({interval}) to fail or be removed instead, and a "
        f"median life of {number(study.median_with_removals)} {study.unit}s. These are the two "
        "bounds: the records cannot tell which is nearer."
    ]


def _outlook(study: RegisterAnalysis, n_assets: float) -> list[str]:
    """The headline, and a paragraph on the first period and on the other models' totals."""
    first, last = study.forecast.iloc[0], study.forecast.iloc[-1]
    lower, upper = last.cumulative_lower, last.cumulative_upper
    assets, total = counted(n_assets, "asset"), number(last.cumulative_expected)
    opening = f"Of {assets} in service, expect {total} to fail"
    if study.repaired:
        opening = f"On {assets} in service, expect {total} failures"
    when = f"{span(study, study.horizon)} ({study.job.range_title} {between(lower, upper)})"
    headline = f"{opening} in {when}."
    rest = []
    if len(study.forecast) > 1:
        expected = f"{number(first.expected)} ({between(first.lower, first.upper)})"
        rest.append(f"In {span(study, study.period)}, expect {expected}.")
    totals = joined(f"{number(total)} ({name})" for name, total in study.other_totals.items())
    if totals:
        whole = f"the total for {counted(study.horizon, study.unit)}"
        rest.append(f"Other models fit about as well, and put {whole} at {totals}.")
    if not all(lower <= total <= upper for total in study.other_totals.values()):
        text = f"The total depends on the choice of model by more than its range shows: {totals}."
        study.job.alert(text)
    return [headline, " ".join(rest)] if rest else [headline]


def _forecast_section(study: RegisterAnalysis) -> list[Block]:
    forecast, units, interval = study.forecast, f"{study.unit}s", study.job.range_title
    columns = {
        **period_column(study),
        "In the period": map(number, forecast["expected"]),
        interval: intervals(forecast),
        "In total": map(number, forecast["cumulative_expected"]),
        "Range of the total": intervals(forecast, "cumulative_"),
        "Median total": map(number, forecast["cumulative_median"]),
    }
    if study.with_removals is not None:
        columns["Total with removals"] = map(number, study.with_removals["cumulative_expected"])
    how_often = "with all their failures" if study.repaired else "each at most once"
    caption = f"Failures in each period, with the {interval}."
    return [
        f"Only assets now in service are counted, {how_often}: neither planned replacements "
        "nor the failures of new assets are included. The ranges are prediction intervals, and the "
        "total is as likely to be above its median as below.",
        PageTable(columns),
        picture(caption, _plot_forecast, forecast, unit=units),
        picture("The running total.", _plot_forecast, forecast, cumulative=True, unit=units),
    ]


def _plot_forecast(forecast: pd.DataFrame, **options: Any) -> None:
    """Plot the forecast with at most six ticks, each at the end of a period."""
    ax = plotting.plot_forecast(forecast, **options)
    ax.set_xticks(forecast["end"].iloc[:: -(-len(forecast) // 6)])


def _frailty_sentence(study: RegisterAnalysis) -> str:
    variance = study.parameters.loc["frailty_variance"]
    if not variance["lower"] > 0:
        return (
            "The records do not show that assets which have failed are more likely to fail again."
        )
    return (
        "Failures tend to recur on the same assets: one that has failed once is expected to fail "
        f"{number(1 + variance['estimate'])} times as often as a like one that has not."
    )


def _life_sentence(study: RegisterAnalysis) -> str:
    life, oldest = study.lives.loc[ALL_ASSETS], study.assets.y["time"].max()
    if np.isinf(life.median_life):
        return "In this model fewer than half of the assets ever fail, so there is no median life."
    text = (
        f"A typical asset has a median life of {number(life.median_life)} {study.unit}s "
        f"({between(life.median_life_lower, life.median_life_upper)}), and one in ten like it "
        f"fails by {number(life.b10_life)}."
    )
    if life.median_life > oldest:
        age = counted(float(f"{oldest:.3g}"), study.unit)
        text += f" No asset on record is older than {age}, so that median is extrapolated."
    return text


def _life_section(study: RegisterAnalysis) -> list[Block]:
    lives, columns = study.lives, {"Assets": study.lives.index}
    for name, title in (("median_life", "Half fail by"), ("b10_life", "A tenth fail by")):
        ages = zip(lives[name], intervals(lives, f"{name}_"), strict=True)
        columns[title] = [f"{number(age)} ({interval})" for age, interval in ages]
    return [
        f"The median and B10 life in {study.unit}s from new, with {100 * study.job.level:g}% "
        "confidence intervals, for the asset of median risk in each group. Groups may also differ "
        "in ways other than the one named. These lives are for an average year of the records.",
        PageTable(columns),
    ]


def _effects(study: RegisterAnalysis) -> pd.DataFrame:
    """The acceleration factor of each contrast, with the largest significant effect first."""
    rows = study.parameters.loc[study.effect_names]
    contrasts = [study.contrasts[name] for name in study.effect_names]
    logs = rows[["estimate", "lower", "upper"]].mul([c.step for c in contrasts], axis=0)
    clear = (logs["lower"] > 0) | (logs["upper"] < 0)
    with np.errstate(over="ignore"):
        table = np.exp(logs).assign(clear=clear, change=[c.description for c in contrasts])
    table.loc[~np.isfinite(rows["std_error"]), "estimate"] = np.nan
    return table.iloc[np.lexsort([-logs["estimate"].abs(), ~clear])]


def _ageing_sentence(study: RegisterAnalysis) -> str:
    if study.name == "exponential":
        return "In this model the failure rate does not change with age."
    if study.name == "bathtub":
        parts = {"wear_in": "early failures", "constant": "random failures", "wear_out": "wear-out"}
        return f"The records show {joined(parts[part] for part in study.model[-1].parts_)}."
    if study.name == "boosted":
        return (
            "In this model age and the other columns act together, in ways that single figures "
            "do not convey. Only the average effects of categories are given."
        )
    if "susceptible_share" in study.parameters.index:
        share = study.parameters.loc["susceptible_share"]
        return (
            f"Only about {share['estimate']:.0%} of the assets ({share['lower']:.0%} to "
            f"{share['upper']:.0%}) seem prone to these failures. The rest are taken never to "
            "fail, although they may wear out at ages beyond the records."
        )
    if "shape" not in study.parameters.index:
        return "In this model the failure rate rises with age to a peak, and then falls."
    lower, upper = study.parameters.loc["shape", ["lower", "upper"]]
    if lower > 1:
        return "The failure rate rises with age."
    if upper < 1:
        return "The failure rate falls with age, so age alone is no reason to replace."
    return "The records do not show whether the failure rate rises with age."


def _effects_sentence(study: RegisterAnalysis, effects: pd.DataFrame) -> str:
    if len(clear := effects[effects["clear"]].head(3)):
        verb, factor = ("fail", _frequency) if study.repaired else ("age", _pace)
        found = (f"{factor(row.estimate)} with {row.change}" for row in clear.itertuples())
        return f"Assets {verb} {'; '.join(found)}."
    if study.name == "boosted" or (study.name == "weibull-frailty" and effects.empty):
        return ""
    if not (study.contrasts or study.unused):
        return "Nothing but age was given to explain it."
    if effects.empty:
        return "The model uses age alone, and none of the other data."
    return "None of the other data has a clear effect."


def _pace(factor: float) -> str:
    """An acceleration factor in everyday words, such as ``20% faster``."""
    if not 0.005 < abs(factor - 1) < 0.95:
        return f"{number(factor)} times as fast"
    return f"{abs(factor - 1):.0%} {'faster' if factor > 1 else 'more slowly'}"


def _frequency(ratio: float) -> str:
    """A ratio of failure rates in everyday words, such as ``20% more often``."""
    if not 0.005 < abs(ratio - 1) < 0.95:
        return f"{number(ratio)} times as often"
    return f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'} often"


def _effects_section(study: RegisterAnalysis, effects: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [f"{_ageing_sentence(study)} {_effects_sentence(study, effects)}"]
    if not effects.empty:
        columns = {
            "Change": effects["change"],
            "Rate ratio" if study.repaired else "Pace of ageing": map(number, effects["estimate"]),
            study.job.range_title: intervals(effects),
            "Clear?": ["yes" if clear else "no" for clear in effects["clear"]],
        }
        meaning = "The pace is the acceleration factor: a pace of 2 halves the life"
        if study.repaired:
            meaning = "A rate ratio of 2 means twice as many failures"
        blocks = [
            _ageing_sentence(study),
            f"{meaning}, all else being equal. An effect is clear if its confidence interval "
            "leaves out 1. These are associations in the records, and need not be causes.",
            PageTable(columns),
        ]
    if unused := [label(name) for name in study.unused]:
        blocks.append(f"Not in the model used: {joined(unused)}.")
    return blocks


def _groups_sentence(study: RegisterAnalysis, groups: pd.DataFrame) -> str:
    column, worst = label(study.model[-1].group), groups[groups["lower"] > 1].head(3)
    if worst.empty:
        return f"No {column} clearly fails more than the average one."
    listed = joined(f"{label(name)} ({number(r)} times)" for name, r in worst["estimate"].items())
    return f"Against the average {column}, failures are clearly more frequent for {listed}."


def _groups_section(study: RegisterAnalysis) -> list[Block]:
    caption = (
        f"The failure rate of each {label(study.model[-1].group)}, against the average one. Those "
        "with few failures are pulled toward the average."
    )
    return [picture(caption, plotting.plot_group_effects, study.model, max_groups=15)]


def _plan_sentence(summary: pd.DataFrame) -> str:
    plan, idle = summary.loc["plan"], summary.loc["run_to_failure"]
    if not plan.replacements:
        return "The plan replaces nothing: at these costs and limits, no replacement pays."
    return (
        f"The plan replaces {counted(plan.replacements, 'asset')} for {number(plan.spending)}. "
        f"Counting the failures of new assets too, it expects {number(plan.expected_failures)} "
        f"failures in place of {number(idle.expected_failures)}, and saves {number(plan.saving)} "
        "in the long run."
    )


def _plan_section(study: RegisterAnalysis) -> list[Block]:
    summary, first = study.plan.summary, study.plan.schedule.head(ASSETS_SHOWN)
    titles = {"replacements": "Replaced", "spending": "Spending", "expected_failures": "Failures"}
    columns = number_columns(summary, **titles, saving="Saving")
    policies = summary.rename({"plan": "this plan"}).index.str.replace("_", " ").str.capitalize()
    blocks: list[Block] = [
        "Failures here include those of new assets, so running to failure has more than the "
        "forecast above. The saving is expected and discounted, and includes the later costs of "
        "the fleet that is left at the end.",
        PageTable({"Policy": policies} | columns),
    ]
    if len(first):
        age = f"Age now ({study.unit}s)"
        title, names = next(iter(period_column(study).items()))
        columns = {"Period": map(number, first["period"])}
        if "year" in study.forecast:
            columns = {title: first["period"].map(names)}
        columns |= number_columns(first, count="Count", age=age, saving="Saving")
        period = f"A period is {counted(study.period, study.unit)}."
        blocks += [
            picture(f"Spending on planned replacements. {period}", plotting.plot_plan, study.plan),
            picture("Expected failures.", plotting.plot_plan, study.plan, kind="expected_failures"),
            "The first replacements, each at the start of its period:",
            PageTable({"Asset": study.asset_names(first)} | columns),
        ]
    return blocks
