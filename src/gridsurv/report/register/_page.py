"""A register's results as sentences, tables and figures.

The opening summary is for managers, and stays in everyday words.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report.page import (
    Block,
    Job,
    PageTable,
    Report,
    between,
    intervals,
    joined,
    label,
    number,
    picture,
)
from gridsurv.report.register._analysis import RegisterAnalysis
from gridsurv.report.register._evidence import DESCRIPTIONS, evidence_section
from gridsurv.report.register._lives import add_lives_and_effects, effect_table
from gridsurv.report.register._periods import calendar_columns, period_column, span
from gridsurv.report.register._plan_page import (
    monetised_risk_section,
    plan_section,
    plan_sentence,
    plan_tables,
)
from gridsurv.report.register._request import RegisterRequest
from gridsurv.report.register._risks import (
    ASSETS_SHOWN,
    most_at_risk_first,
    risk_section,
    risk_sentence,
)
from gridsurv.report.register._self_test import self_test
from gridsurv.report.register._splits import fit_modes, forecast_by, groups_section, modes_section
from gridsurv.target import Records

_TABLES_IN_JSON = ("forecast-by", "modes", "forecast-by-mode", "plan-periods", "risk-matrix")


def register_report(job: Job, request: RegisterRequest) -> Report:
    """Analyse a register of assets, and write up the results."""
    study = RegisterAnalysis(job, request)
    assets, subject = study.assets, request.subject or Path(request.path).name
    weights, n_failures = assets.sample_weight, Records.read(assets.y, repeated=None).counts
    counts = {"assets": weights.sum(), "failures": weights @ n_failures}
    counts["in_service"] = weights @ assets.in_service
    report = Report(subject, job, [], {}, study.accounts, {}, counts)
    with job.stage("analysis"):
        closing = _add_forecast(report, study)
        _add_splits(report, study)
        add_lives_and_effects(report, study)
        if study.plan is not None:
            report.tables |= plan_tables(study, report.tables["risk"].index.name)
            report.answer.append(plan_sentence(study))
            report.sections["The replacement plan"] = plan_section(study)
            report.sections["Monetised risk"] = monetised_risk_section(study)
        report.sections["The evidence"] = evidence_section(study)
    report.answer.append(
        f"This rests on {counted(counts['failures'], 'failure')} among "
        f"{counted(counts['assets'], 'asset')}. Model: {DESCRIPTIONS[study.name]}."
    )
    report.answer += closing
    report.facts |= _facts(study, report.tables)
    return report


def _facts(study: RegisterAnalysis, tables: dict[str, pd.DataFrame]) -> dict[str, Any]:
    """The keys of the JSON that hold results."""
    ranking = study.auto.comparison_
    return {
        "unit": study.unit,
        "horizon": study.horizon,
        "period": study.period,
        "model": study.name,
        "parameters": study.parameters,
        "lives": study.lives,
        "effects": effect_table(study),
        "group_effects": getattr(study.model[-1], "group_effects_", None),
        # The timings are left out so that two runs give the same output.
        "comparison": None if ranking is None else ranking.drop(columns="fit_time"),
        "forecast": study.forecast,
        "other_totals": study.other_totals,
        "most_at_risk": tables["risk"].head(ASSETS_SHOWN) if "risk" in tables else None,
        "plan": study.plan and study.plan.summary,
        "with_removals": study.with_removals,
        "calendar_effects": study.calendar and study.calendar.effects_,
        "backtest": study.auto.backtest_,
        "backtest_summary": study.backtest_summary,
    } | {name.replace("-", "_"): tables.get(name) for name in _TABLES_IN_JSON}


def _add_forecast(report: Report, study: RegisterAnalysis) -> list[str]:
    """Add the forecast and the assets most at risk, and return the answer's closing sentences."""
    if study.forecast is None:
        report.answer.append(
            "No asset in the register is still in service, so there is nothing to forecast."
        )
        return []
    risk = most_at_risk_first(study.risk)
    risk = risk.rename_axis("asset" if "id" in study.assets.account.columns else "line")
    study.forecast = study.forecast.assign(**calendar_columns(study))
    report.tables |= {"risk": risk, "forecast": study.forecast}
    report.answer += [*_outlook(study, report.facts["in_service"]), risk_sentence(study, risk)]
    verdict, blocks = self_test(study)
    if blocks:
        report.sections["How this method did in past years"] = blocks
    report.sections["Expected failures"] = _forecast_section(study)
    report.sections["The assets most at risk"] = risk_section(study, risk)
    return [verdict, *_removals_sentence(study)]


def _add_splits(report: Report, study: RegisterAnalysis) -> None:
    def with_calendar(forecast: pd.DataFrame) -> pd.DataFrame:
        return forecast.join(study.forecast[list(calendar_columns(study))], on="period")

    if (column := study.request.by) and study.forecast is not None:
        report.tables["forecast-by"] = with_calendar(forecast := forecast_by(study, column))
        report.sections[f"Failures by {label(column)}"] = groups_section(study, column, forecast)
    if (modes := fit_modes(study)) is not None:
        report.tables["modes"] = modes.table
        if modes.forecast is not None:
            report.tables["forecast-by-mode"] = with_calendar(modes.forecast)
        report.sections["Failure modes"] = modes_section(study, modes)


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
        fit = "about as well" if study.auto.comparison_.loc[study.name, "close"] else "better"
        rest.append(f"Other models fit {fit}, and put {whole} at {totals}.")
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
