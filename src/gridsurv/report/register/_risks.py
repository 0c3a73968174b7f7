"""The part of a register's page that names the assets most at risk."""

import numpy as np
import pandas as pd

from gridsurv._messages import counted
from gridsurv.report.page import Block, PageTable, joined, label, number, number_columns, percent
from gridsurv.report.register._analysis import RegisterAnalysis

ASSETS_SHOWN = 10
_RANKED_BY = ("expected_per_length", "expected_failures", "probability")


def most_at_risk_first(risk: pd.DataFrame) -> pd.DataFrame:
    """A risk table in order of the failures expected, per length if there is one."""
    column = next(name for name in _RANKED_BY if name in risk)
    return risk.sort_values(column, ascending=False, kind="stable")


def risk_sentence(study: RegisterAnalysis, risk: pd.DataFrame) -> str:
    if study.assets.length is not None:
        names = joined(study.asset_names(risk.head(3)))
        return f"Most at risk, by the failures expected per unit of length: {names}."
    chance = risk["probability"]
    within = f"chance of failing within {counted(study.horizon, study.unit)}"
    if len(risk) > 1 and np.isclose(chance.iloc[0], chance.iloc[-1], rtol=1e-6, atol=0):
        return f"The model gives every asset the same {within}: {percent(chance.iloc[0])}."
    if study.repaired:
        top = zip(study.asset_names(risk.head(3)), risk["expected_failures"], strict=False)
        listed = joined(f"{name} ({number(count)})" for name, count in top)
        span = counted(study.horizon, study.unit)
        return f"Most at risk, by the failures expected within {span}: {listed}."
    top = zip(study.asset_names(risk.head(3)), chance.head(3), strict=True)
    return f"Most at risk, by the {within}: {joined(f'{name} ({percent(p)})' for name, p in top)}."


def risk_section(study: RegisterAnalysis, risk: pd.DataFrame) -> list[Block]:
    top = risk.head(ASSETS_SHOWN)
    columns = {
        "Asset": study.asset_names(top),
        **number_columns(top, count="Count", age=f"Age ({study.unit}s)"),
        **number_columns(top, length=label(study.assets.length, 20), past_failures="Past failures"),
        **number_columns(top, expected_failures="Expected", expected_per_length="Per length"),
        "Chance": map(percent, top["probability"]),
        study.job.range_title: top["lower"].map(percent) + " to " + top["upper"].map(percent),
    }
    if not study.repaired:
        columns[f"Median life left ({study.unit}s)"] = map(number, top["median_remaining_life"])
    return [
        f"The chance that an asset fails within {counted(study.horizon, study.unit)}, with its "
        f"confidence interval, for {len(top)} of the {len(risk):,} rows in service.",
        PageTable(columns),
    ]
