"""A register's results as sentences, tables and figures.

The opening summary is for managers, and stays in everyday words.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report._formatting import between, intervals, joined, label, number, percent
from gridsurv.report._job import Job
from gridsurv.report._model_selection import CLEARLY_WORSE, DESCRIPTIONS, uses_conditions
from gridsurv.report._page import Block, PageTable, Report, number_columns, parameter_table, picture
from gridsurv.report._register import ALL_ASSETS, RegisterAnalysis, RegisterRequest

_ASSETS_SHOWN = 10
_MOST_ROWS = 5000  # to search for the assets of highest and lowest risk
_N_DRAWS = 100  # for the bands of the figures


def register_report(job: Job, request: RegisterRequest) -> Report:
    """Analyse a register of assets, and write up the results."""
    study = RegisterAnalysis(job, request)
    assets, ranking, effects = study.assets, study.candidates.ranking, _effects(study)
    weights, sections, tables = assets.sample_weight, {}, {}
    counts = {"assets": weights.sum(), "failures": weights @ assets.y["event"]}
    counts["in_service"] = weights @ assets.in_service
    answer = ["No asset in the register is still in service, so there is nothing to forecast."]
    with job.stage("analysis"):
        if study.forecast is not None:
            risk = study.risk.sort_values("probability", ascending=False, kind="stable")
            risk = risk.rename_axis("asset" if "id" in assets.account.columns else "line")
            tables = {"risk": risk, "forecast": study.forecast}
            answer = [*_outlook(study, counts["in_service"]), _risk_sentence(study, risk)]
            sections["Expected failures"] = _forecast_section(study)
            sections["The assets most at risk"] = _risk_section(study, risk)
        if study.lives is not None:
            answer.append(_life_sentence(study))
            sections["How long they last"] = _life_section(study)
        answer.append(f"{_ageing_sentence(study)} {_effects_sentence(study, effects)}")
        sections["What ages them"] = _effects_section(study, effects)
        if study.plan is not None:
            tables["plan"] = study.plan.schedule.rename_axis(risk.index.name)
            answer.append(_plan_sentence(study.plan.summary))
            sections["The replacement plan"] = _plan_section(study)
        sections["The evidence"] = _evidence_section(study)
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
        # The timings are left out so that two runs give the same output.
        "comparison": None if ranking is None else ranking.drop(columns=["fit_time", "tied"]),
        "forecast": study.forecast,
        "other_totals": study.other_totals,
        "most_at_risk": tables["risk"].head(_ASSETS_SHOWN) if tables else None,
        "plan": study.plan and study.plan.summary,
    }
    subject = request.subject or Path(request.path).name
    return Report(subject, job, answer, sections, study.accounts, tables, facts)


def _span(study: RegisterAnalysis, length: float) -> str:
    """Name a span of time, such as ``the next 5 years`` or ``the year after 31 December 2024``."""
    time = study.unit if length == 1 else counted(length, study.unit)
    ends = study.assets.dates.get("as_of")
    if ends is None or (ends := ends[study.assets.in_service]).nunique() != 1:
        return f"the next {time}"
    return f"the {time} after {ends.iloc[0].day} {ends.iloc[0]:%B %Y}"


def _outlook(study: RegisterAnalysis, n_assets: float) -> list[str]:
    """The headline, and a paragraph on the first period and on the other models' totals."""
    first, last = study.forecast.iloc[0], study.forecast.iloc[-1]
    lower, upper = last.cumulative_lower, last.cumulative_upper
    headline = (
        f"Of {counted(n_assets, 'asset')} in service, expect {number(last.cumulative_expected)} to "
        f"fail in {_span(study, study.horizon)} ({study.job.range_title} {between(lower, upper)})."
    )
    rest = []
    if len(study.forecast) > 1:
        expected = f"{number(first.expected)} ({between(first.lower, first.upper)})"
        rest.append(f"In {_span(study, study.period)}, expect {expected}.")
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
        f"{units.title()} ahead": [f"{end:,.6g}" for end in forecast["end"]],
        "In the period": map(number, forecast["expected"]),
        interval: intervals(forecast),
        "In total": map(number, forecast["cumulative_expected"]),
        "Range of the total": intervals(forecast, "cumulative_"),
    }
    caption = f"Failures in each period, with the {interval}."
    return [
        "Only assets now in service are counted, each at most once: neither planned replacements "
        "nor the failures of new assets are included. The ranges are prediction intervals.",
        PageTable(columns),
        picture(caption, _plot_forecast, forecast, unit=units),
        picture("The running total.", _plot_forecast, forecast, cumulative=True, unit=units),
    ]


def _plot_forecast(forecast: pd.DataFrame, **options: Any) -> None:
    """Plot the forecast with at most six ticks, each at the end of a period."""
    ax = plotting.plot_forecast(forecast, **options)
    ax.set_xticks(forecast["end"].iloc[:: -(-len(forecast) // 6)])


def _risk_sentence(study: RegisterAnalysis, risk: pd.DataFrame) -> str:
    chance = risk["probability"]
    within = f"chance of failing within {counted(study.horizon, study.unit)}"
    if len(risk) > 1 and np.isclose(chance.iloc[0], chance.iloc[-1], rtol=1e-6, atol=0):
        return f"The model gives every asset the same {within}: {percent(chance.iloc[0])}."
    top = zip(study.asset_names(risk.head(3)), chance.head(3), strict=True)
    return f"Most at risk, by the {within}: {joined(f'{name} ({percent(p)})' for name, p in top)}."


def _risk_section(study: RegisterAnalysis, risk: pd.DataFrame) -> list[Block]:
    top = risk.head(_ASSETS_SHOWN)
    columns = {
        "Asset": study.asset_names(top),
        **number_columns(top, count="Count", age=f"Age ({study.unit}s)"),
        "Chance": map(percent, top["probability"]),
        study.job.range_title: top["lower"].map(percent) + " to " + top["upper"].map(percent),
        f"Median life left ({study.unit}s)": map(number, top["median_remaining_life"]),
    }
    return [
        f"The chance that an asset fails within {counted(study.horizon, study.unit)}, with its "
        f"confidence interval, for {len(top)} of the {len(risk):,} rows in service.",
        PageTable(columns),
    ]


def _life_sentence(study: RegisterAnalysis) -> str:
    life, oldest = study.lives.loc[ALL_ASSETS], study.assets.y["time"].max()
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
        "in ways other than the one named.",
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
        found = (f"{_pace(row.estimate)} with {row.change}" for row in clear.itertuples())
        return f"Assets age {'; '.join(found)}."
    if not study.contrasts:
        return "Nothing but age was given to explain it."
    if effects.empty:
        return "The model uses age alone, and none of the other data."
    return "None of the other data has a clear effect."


def _pace(factor: float) -> str:
    """An acceleration factor in everyday words, such as ``20% faster``."""
    if not 0.005 < abs(factor - 1) < 0.95:
        return f"{number(factor)} times as fast"
    return f"{abs(factor - 1):.0%} {'faster' if factor > 1 else 'more slowly'}"


def _effects_section(study: RegisterAnalysis, effects: pd.DataFrame) -> list[Block]:
    blocks: list[Block] = [f"{_ageing_sentence(study)} {_effects_sentence(study, effects)}"]
    if not effects.empty:
        columns = {
            "Change": effects["change"],
            "Pace of ageing": map(number, effects["estimate"]),
            study.job.range_title: intervals(effects),
            "Clear?": ["yes" if clear else "no" for clear in effects["clear"]],
        }
        blocks = [
            _ageing_sentence(study),
            "The pace is the acceleration factor: a pace of 2 halves the life, all else being "
            "equal. An effect is clear if its confidence interval leaves out 1. These are "
            "associations in the records, and need not be causes.",
            PageTable(columns),
        ]
    if unused := [label(name) for name in study.contrasts if name not in study.effect_names]:
        blocks.append(f"Not in the model used: {joined(unused)}.")
    return blocks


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
    summary, first = study.plan.summary, study.plan.schedule.head(_ASSETS_SHOWN)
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
        columns = number_columns(first, period="Period", count="Count", age=age, saving="Saving")
        period = f"A period is {counted(study.period, study.unit)}."
        blocks += [
            picture(f"Spending on planned replacements. {period}", plotting.plot_plan, study.plan),
            picture("Expected failures.", plotting.plot_plan, study.plan, kind="expected_failures"),
            "The first replacements, each at the start of its period:",
            PageTable({"Asset": study.asset_names(first)} | columns),
        ]
    return blocks


def _evidence_section(study: RegisterAnalysis) -> list[Block]:
    """The fit against Kaplan-Meier, the hazard, the comparison of models and the parameters."""
    job, data, units = study.job, study.candidates, f"{study.unit}s"
    options = {"level": job.level, "n_draws": _N_DRAWS, "random_state": job.seed, "unit": units}
    caption = (
        "The share that survives to each age. The model should follow the Kaplan-Meier estimate, "
        "which assumes no distribution."
    )
    fitted = {"Model": study.model}, data.X.value, data.y.value
    weighted = options | {"sample_weight": data.weights}
    survival = picture(caption, plotting.plot_survival, *fitted, **weighted)
    stresses = plotting.stress_labels(study.model[-1])
    static = [name for name in study.contrasts if name not in stresses]
    parameters = study.parameters.drop(static, errors="ignore").rename(stresses)
    text = f"The model's own parameters and their confidence intervals, with ages in {units}."
    if study.effect_names:
        text += " They are for covariates of zero, and stresses at their reference."
    comparison = _comparison(data.ranking, study.name)
    return [survival, _hazard(study, options), *comparison, text, parameter_table(job, parameters)]


def _hazard(study: RegisterAnalysis, options: dict[str, Any]) -> Block:
    """Draw the hazard of the assets of highest and lowest risk, which may be the same curve."""
    X = study.candidates.X.value
    X = X.iloc[:: -(-len(X) // _MOST_ROWS)]
    risk = study.risk_scores(X)
    X = X.iloc[[risk.argmax(), risk.argmin()]]
    high, low = (label(name, 20) for name in study.asset_names(X))
    X = X.set_axis([f"High risk: {high}", f"Low risk: {low}"])
    caption = "The hazard, which is the failure rate of assets that have reached each age."
    if not uses_conditions(study.model):
        return picture(caption, plotting.plot_hazard, study.model, X, **options)
    caption += " It is averaged over each step, since it varies with the conditions."
    oldest = study.assets.y["time"].max()
    return picture(caption, plotting.draw_mean_hazard, study.model, X, oldest, study.unit)


def _comparison(ranking: pd.DataFrame | None, chosen: str) -> list[Block]:
    """The table of cross-validated scores, and the warnings and errors of each model."""
    if ranking is None:
        return ["There are too few failures to compare models."]
    verdicts = ranking["close"].map({True: "about as good", False: "clearly worse"})
    verdicts.iloc[0] = "best"
    verdicts[chosen] += ", used"
    columns = {
        "Model": ranking.index.map(DESCRIPTIONS),
        "Score": [f"{s:.4f}" if np.isfinite(s) else "none" for s in ranking["log_likelihood"]],
        "Verdict": verdicts.mask(ranking["difference"].isna(), "failed"),
    }
    blocks: list[Block] = [
        "Each model was scored by five-fold cross-validation, on assets that it had not seen. The "
        "score is the log-likelihood per asset, and higher is better. Clearly worse means by more "
        f"than {CLEARLY_WORSE:g} standard errors.",
        PageTable(columns),
    ]
    messages = {name: row["error"] or row["warning"] for name, row in ranking.iterrows()}
    if remarks := [f"{DESCRIPTIONS[name]}: {text}" for name, text in messages.items() if text]:
        blocks += ["The warnings and errors of the models during the comparison:", remarks]
    return blocks
