"""The evidence for a register's model: its fit, its hazard, the comparison and its parameters."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv.base import predict_lifetimes
from gridsurv.plotting import COLOURS, per, plain, plot_hazard, plot_survival, plural, stress_labels
from gridsurv.report._formatting import label
from gridsurv.report._life_quantiles import risk_scores
from gridsurv.report._model_selection import CLEARLY_WORSE, DESCRIPTIONS, uses_conditions
from gridsurv.report._page import Block, PageTable, Picture, parameter_table, picture
from gridsurv.report._register import RegisterAnalysis

_MOST_ROWS = 5000  # to search for the assets of highest and lowest risk
_N_DRAWS = 100


def evidence(study: RegisterAnalysis) -> list[Block]:
    """The fit against Kaplan-Meier, the hazard, the comparison of models and the parameters."""
    job, data, units = study.job, study.candidates, f"{study.unit}s"
    options = {"level": job.level, "n_draws": _N_DRAWS, "random_state": job.seed, "unit": units}
    caption = (
        "The share that survives to each age. The model should follow the Kaplan-Meier estimate, "
        "which assumes no distribution."
    )
    fitted = {"Model": study.model}, data.X.value, data.y.value
    survival = picture(caption, plot_survival, *fitted, sample_weight=data.weights, **options)
    stresses = stress_labels(study.model[-1])
    static = [name for name in study.contrasts if name not in stresses]
    parameters = study.parameters.drop(static, errors="ignore").rename(stresses)
    text = f"The model's own parameters and their confidence intervals, with ages in {units}."
    if study.effect_names:
        text += " They are for covariates of zero, and stresses at their reference."
    comparison = _comparison(data.ranking, study.name)
    return [survival, _hazard(study, options), *comparison, text, parameter_table(job, parameters)]


def _hazard(study: RegisterAnalysis, options: dict[str, Any]) -> Picture:
    """Draw the hazard of the assets of highest and lowest risk, which may be the same curve."""
    X = study.candidates.X.value
    X = X.iloc[:: -(-len(X) // _MOST_ROWS)]
    risk = risk_scores(study.model, X, study.assets.y)
    X = X.iloc[[risk.argmax(), risk.argmin()]]
    high, low = (label(name, 20) for name in study.asset_names(X))
    X = X.set_axis([f"High risk: {high}", f"Low risk: {low}"])
    caption = "The hazard, which is the failure rate of assets that have reached each age."
    if not uses_conditions(study.model):
        return picture(caption, plot_hazard, study.model, X, **options)
    caption += " It is averaged over each step, since it varies with the conditions."
    return picture(caption, _plot_mean_hazard, study, X)


def _plot_mean_hazard(study: RegisterAnalysis, X: pd.DataFrame, ax: Any) -> None:
    oldest = study.assets.y["time"].max()
    edges = np.linspace(0, oldest, 11)
    if study.unit == "year" and oldest > 3:
        edges = np.arange(np.ceil(oldest) + 1)  # whole years, in which the seasons cancel
    rates = np.diff(predict_lifetimes(study.model, X).cumulative_hazard(edges)) / np.diff(edges)
    for name, rate, colour in zip(X.index, rates, COLOURS, strict=False):
        ax.stairs(rate, edges, baseline=None, label=plain(name), color=colour, linewidth=1.5)
    ax.set(xlabel=f"Age ({plural(study.unit)})", ylabel=f"Hazard ({per(study.unit)})")
    ax.legend()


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
