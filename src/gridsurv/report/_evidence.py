"""Why a reader should believe the model of a register, or not."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv import plotting
from gridsurv.base import predict_lifetimes
from gridsurv.plotting import COLOURS, per, plain, plural, stress_labels
from gridsurv.report._formatting import label
from gridsurv.report._job import Job
from gridsurv.report._model_selection import CLEARLY, DESCRIPTIONS
from gridsurv.report._page import Block, Picture, Table, parameter_table, picture
from gridsurv.report._register import Study

_MOST_ROWS = 5000
_N_DRAWS = 100


def evidence(job: Job, study: Study) -> list[Block]:
    """The fit against Kaplan-Meier, the hazard, the comparison and the parameters."""
    shared = {
        "level": job.level,
        "n_draws": _N_DRAWS,
        "random_state": job.seed,
        "unit": f"{study.unit}s",
    }
    survival = picture(
        "The share that survives to each age. The model should follow Kaplan-Meier, which is the "
        "records with no model.",
        plotting.plot_survival,
        {"Model": study.model},
        study.X,
        study.assets.y,
        sample_weight=study.assets.sample_weight,
        **shared,
    )
    stresses = stress_labels(study.model[-1])
    static = [name for name in study.contrasts if name not in stresses]
    parameters = study.parameters.drop(static, errors="ignore").rename(stresses)
    text = f"The model's own parameters, with ages in {study.unit}s."
    if study.contrasts.keys() & set(study.parameters.index):
        text += " They are for covariates of zero, and stresses at their reference."
    comparison = _comparison(job, study)
    hazard = _hazard(study, shared)
    return [survival, hazard, *comparison, text, parameter_table(parameters, job.level)]


def _hazard(study: Study, options: dict[str, Any]) -> Picture:
    """Of the assets that age fastest and slowest, which may be alike."""
    X = study.X.iloc[:: -(-len(study.X) // _MOST_ROWS)]
    age = np.median(study.assets.y["time"][study.assets.y["event"]])
    hazard = predict_lifetimes(study.model, X).cumulative_hazard([age])[:, 0]
    X = X.iloc[[hazard.argmax(), hazard.argmin()]]
    high, low = (label(name, 20) for name in study.names(X))
    X = X.set_axis([f"High risk: {high}", f"Low risk: {low}"])
    caption = "The hazard, which is the failure rate of assets that have reached each age."
    if study.model["bin"] == "passthrough":
        return picture(caption, plotting.plot_hazard, study.model, X, **options)
    caption += " It is averaged over each step, as it swings with the conditions."
    return picture(caption, _plot_mean_hazard, study, X)


def _plot_mean_hazard(study: Study, X: pd.DataFrame, ax: Any) -> None:
    oldest = study.assets.y["time"].max()
    edges = np.linspace(0, oldest, 11)
    if study.unit == "year" and oldest > 3:
        edges = np.arange(np.ceil(oldest) + 1)  # whole years, in which the seasons cancel
    rates = np.diff(predict_lifetimes(study.model, X).cumulative_hazard(edges)) / np.diff(edges)
    for name, rate, colour in zip(X.index, rates, COLOURS, strict=False):
        ax.stairs(rate, edges, baseline=None, label=plain(name), color=colour, linewidth=1.5)
    ax.set(xlabel=f"Age ({plural(study.unit)})", ylabel=f"Hazard ({per(study.unit)})")
    ax.legend()


def _comparison(job: Job, study: Study) -> list[Block]:
    if (ranking := study.ranking) is None:
        return ["There are too few failures to compare models."]
    best = ranking.index[0]

    def verdict(name: str, gap: float, is_close: bool) -> str:
        if np.isnan(gap):
            return "failed"
        close = "about as good" if is_close else "clearly worse"
        return ("best" if name == best else close) + ", used" * (name == study.name)

    gaps = ranking.index, ranking["difference"], ranking["close"]
    columns = {
        "Model": [DESCRIPTIONS[name] for name in ranking.index],
        "Score": [f"{s:.4f}" if np.isfinite(s) else "none" for s in ranking["log_likelihood"]],
        "Verdict": list(map(verdict, *gaps)),
    }
    remarks = [
        f"{DESCRIPTIONS[name]}: {job.reword(text, 'analysis')}"
        for name, row in ranking.iterrows()
        if (text := row["error"] or row["warning"])
    ]
    blocks: list[Block] = [
        "Each model was scored on assets that it had not seen, in five folds. The score is the "
        "log-likelihood per asset, and higher is better. Clearly worse means by more than "
        f"{CLEARLY:g} standard errors.",
        Table(columns),
    ]
    if remarks:
        blocks += ["What the models said during the comparison:", remarks]
    return blocks
