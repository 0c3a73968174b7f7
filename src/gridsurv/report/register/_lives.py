"""The part of a register's page that says how long the assets last, and what ages them."""

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report.page import (
    Block,
    PageTable,
    Report,
    between,
    intervals,
    joined,
    label,
    number,
    picture,
)
from gridsurv.report.register._analysis import ALL_ASSETS, RegisterAnalysis


def add_lives_and_effects(report: Report, study: RegisterAnalysis) -> None:
    if study.lives is not None:
        report.answer.append(_life_sentence(study))
        report.sections["How long they last"] = _life_section(study)
    if study.repaired:
        report.answer.append(_frailty_sentence(study))
    effects = effect_table(study)
    text = f"{_ageing_sentence(study)} {_effects_sentence(study, effects)}"
    blocks = _effects_section(study, effects)
    if (groups := getattr(study.model[-1], "group_effects_", None)) is not None:
        text = f"{text.rstrip()} {_groups_sentence(study, groups)}"
        blocks += _groups_section(study)
    report.answer.append(text)
    report.sections["What ages them"] = blocks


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


def effect_table(study: RegisterAnalysis) -> pd.DataFrame:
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
