"""The part of a register's page that shows how well the model fits."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv.report.page import Block, PageTable, label, parameter_table, picture
from gridsurv.report.register._analysis import RegisterAnalysis
from gridsurv.selection import BASELINE, REPEATED_BASELINE, auto

DESCRIPTIONS = auto.DESCRIPTIONS | {BASELINE: "Kaplan-Meier, for reference"}
DESCRIPTIONS[REPEATED_BASELINE] = "The failure rate in bands of age, for reference"
_MOST_ROWS = 5000  # to search for the assets of highest and lowest risk
_N_DRAWS = 100  # for the bands of the figures
_VALIDATIONS = {
    "folds": "Each model was scored by five-fold cross-validation, on assets that it had not seen.",
    "forward": "Each model was fitted at past dates, and scored on which assets failed afterwards.",
}


def evidence_section(study: RegisterAnalysis) -> list[Block]:
    """The fit against Kaplan-Meier, the hazard, the comparison of models and the parameters."""
    job, units = study.job, f"{study.unit}s"
    options = {"level": job.level, "n_draws": _N_DRAWS, "random_state": job.seed, "unit": units}
    stresses = plotting.stress_labels(study.model[-1])
    static = [name for name in study.contrasts if name not in stresses]
    parameters = study.parameters.drop(static, errors="ignore").rename(stresses)
    text = f"The model's own parameters and their confidence intervals, with ages in {units}."
    if study.effect_names:
        text += " They are for covariates of zero, and stresses at their reference."
    if auto.vintage_name(study.auto.installed) in study.contrasts:
        text += " The year of installation counts from the register's median."
    comparison = _comparison(study.auto.comparison_, study.name)
    if study.repaired:
        figures = _repairs(study)
    else:
        figures = [_survival(study, options), _hazard(study, options)]
    if study.calendar is not None:
        caption = (
            "The failures of each year, against those that the assets' ages and covariates "
            "explain. The forecast starts from the recent level, and its range allows for the "
            "scatter."
        )
        figures += [
            picture(caption, plotting.plot_calendar_effects, study.calendar, level=job.level)
        ]
    own: list[Block] = [] if parameters.empty else [text, parameter_table(job, parameters)]
    return [*figures, *comparison, *own]


def _survival(study: RegisterAnalysis, options: dict[str, Any]) -> Block:
    caption = (
        "The share that survives to each age. The model should follow the Kaplan-Meier estimate, "
        "which assumes no distribution."
    )
    fitted = {"Model": study.model}, study.X, study.assets.y
    weighted = options | {"sample_weight": study.assets.sample_weight}
    return picture(caption, plotting.plot_survival, *fitted, **weighted)


def _repairs(study: RegisterAnalysis) -> list[Block]:
    caption = (
        "The failures that have added up by each age. The model should follow the mean cumulative "
        "function, which assumes no form."
    )
    fitted = {"Model": study.model}, study.X, study.assets.y
    options = {"exposure": study.assets.length, "level": study.job.level, "unit": f"{study.unit}s"}
    return [picture(caption, plotting.plot_mean_cumulative, *fitted, **options)]


def _hazard(study: RegisterAnalysis, options: dict[str, Any]) -> Block:
    """Draw the hazard of the assets of highest and lowest risk, which may be the same curve."""
    X = study.X.iloc[:: -(-len(study.X) // _MOST_ROWS)]
    risk = study.risk_scores(X)
    X = X.iloc[[risk.argmax(), risk.argmin()]]
    high, low = (label(name, 20) for name in study.asset_names(X))
    X = X.set_axis([f"High risk: {high}", f"Low risk: {low}"])
    caption = "The hazard, which is the failure rate of assets that have reached each age."
    if not auto.uses_conditions(study.model):
        return picture(caption, plotting.plot_hazard, study.model, X, **options)
    caption += " It is averaged over each step, since it varies with the conditions."
    oldest = study.assets.y["time"].max()
    return picture(caption, plotting.draw_mean_hazard, study.model, X, oldest, study.unit)


def _comparison(ranking: pd.DataFrame | None, chosen: str) -> list[Block]:
    """The table of held-out scores, and the warnings and errors of each model."""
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
        f"{_VALIDATIONS[ranking.attrs['validation']]} The score is the log-likelihood per asset, "
        f"and higher is better. Clearly worse means by more than {auto.CLEARLY_WORSE:g} standard "
        "errors.",
        PageTable(columns),
    ]
    messages = {name: row["error"] or row["warning"] for name, row in ranking.iterrows()}
    if remarks := [f"{DESCRIPTIONS[name]}: {text}" for name, text in messages.items() if text]:
        blocks += ["The warnings and errors of the models during the comparison:", remarks]
    return blocks
