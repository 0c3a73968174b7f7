"""The models that suit a register, and the choice among them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from gridsurv._messages import counted
from gridsurv.exceptions import InputError
from gridsurv.report._formatting import joined
from gridsurv.report._job import Job
from gridsurv.report._script import Term, call, gs, member
from gridsurv.selection import BASELINE

_FEWEST_TO_COMPARE = 10
_FEWEST_FOR_BATHTUB = 50
_MOST_REPEATED = 200_000
_SHRINKAGE = 4.0  # as a prior of 0.5 on the log hazard ratio per standard deviation
_TIE = 0.5  # in the total log-likelihood
CLEARLY = 2.0  # standard errors
DESCRIPTIONS = {
    "weibull": "Weibull, by age alone",
    "lognormal": "Lognormal, by age alone",
    "exponential": "Constant rate, no ageing",
    "bathtub": "Bathtub, by age alone",
    "weibull-covariates": "Weibull with covariates",
    "weibull-shrunk": "Weibull with covariates, their effects shrunk",
    "lognormal-covariates": "Lognormal with covariates",
    "aft": "Weibull, conditions speed ageing (AFT)",
    "ph": "Weibull, conditions raise the hazard (PH)",
    "aft-covariates": "Weibull AFT with conditions and covariates",
    "ph-covariates": "Weibull PH with conditions and covariates",
    BASELINE: "Kaplan-Meier, for reference",
}


def using(columns: list[str], model: Any, binner: Any = "passthrough") -> Pipeline:
    """A model that sees only some columns of X, with its own copy of the binner."""
    select = FunctionTransformer(pd.DataFrame.filter, kw_args={"items": columns})
    return clone(Pipeline([("columns", select), ("bin", binner), ("model", model)]))


@dataclass(frozen=True)
class Training:
    """The register, as the models take it."""

    X: Term
    y: Term
    counts: Term | None

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.y.value)) if self.counts is None else self.counts.value

    @property
    def n_failures(self) -> float:
        return float(self.weights @ self.y.value["event"])

    def fit(self, models: Term, name: str) -> Term:
        """Fit one of the candidates."""
        model = Term(f"{models.source}[{name!r}]", models.value[name])
        return call(member(model, "fit"), self.X, self.y, model__sample_weight=self.counts)


def candidates(job: Job, data: Training, covariates: list[str], binner: Term | None) -> Term:
    """The unfitted models, by name."""
    script = job.script
    model = script.define(
        using,
        "import pandas as pd",
        "from typing import Any",
        "from sklearn.base import clone",
        "from sklearn.pipeline import Pipeline",
        "from sklearn.preprocessing import FunctionTransformer",
    )
    models = {
        "weibull": call(model, [], gs("WeibullAFT")),
        "lognormal": call(model, [], gs("ParametricLifetime", "lognormal")),
        "exponential": call(model, [], gs("WeibullAFT", shape=1)),
    }
    if data.n_failures >= _FEWEST_FOR_BATHTUB:
        models["bathtub"] = call(model, [], gs("BathtubKernel"))
    if covariates:
        static = script.let("covariates", covariates)
        models["weibull-covariates"] = call(model, static, gs("WeibullAFT"))
        models["lognormal-covariates"] = call(model, static, gs("ParametricLifetime", "lognormal"))
    if len(covariates) > 2:
        # Many weak or overlapping columns would otherwise drown a strong one.
        alpha = float(f"{_SHRINKAGE / data.weights.sum():.2g}")
        models["weibull-shrunk"] = call(model, static, gs("WeibullPH", alpha=alpha))
    if binner is not None:
        place = script.let("place", ["series", *filter(None, [binner.value.start])])
        sets = {"": place}
        if covariates:
            sets["-covariates"] = Term("place + covariates", place.value + covariates)
        for suffix, columns in sets.items():
            for kind in ("aft", "ph"):
                models[kind + suffix] = call(model, columns, gs(f"Weibull{kind.upper()}"), binner)
    return script.let("models", models)


def compare(job: Job, data: Training, models: Term, needs_log: bool) -> pd.DataFrame | None:
    """The cross-validated ranking, unless the failures are too few for one."""
    X, y, counts = data.X, data.y, data.counts
    if counts is not None and counts.value.sum() <= _MOST_REPEATED and not (counts.value % 1).any():
        # The folds, and so the choice, are then those of a file that lists every asset.
        job.script.imports.add("import numpy as np")
        rows = np.repeat(np.arange(len(y.value)), counts.value.astype(int))
        job.script.let("each", Term("np.repeat(np.arange(len(y)), counts.astype(int))", rows))
        X, y, counts = (
            Term("X.iloc[each]", X.value.iloc[rows]),
            Term("y[each]", y.value[rows]),
            None,
        )
    if data.n_failures < _FEWEST_TO_COMPARE:
        job.warn(
            f"With only {counted(data.n_failures, 'failure')} on record, models cannot be told "
            "apart, and none were compared. The answer rests heavily on the form of the one used."
        )
        return None
    options = {"scoring": "log_likelihood", "random_state": job.seed, "verbose": job.verbose}
    ranking = gs("compare_models", models, X, y, sample_weight=counts, **options)
    table = job.script.let("comparison", ranking).value
    with_conditions = [
        name for name, model in models.value.items() if model["bin"] != "passthrough"
    ]
    if needs_log and (errors := table.loc[with_conditions, "error"]).ne("").all():
        raise InputError(
            f"No model of the conditions could be fitted: {errors.iloc[0].partition(': ')[2]}"
        )
    for name, error in table["error"].items():
        if error and name != BASELINE:
            job.warn(f"The model {name} failed, and was passed over: {error.partition(': ')[2]}")
    tied = table["difference"] <= _TIE / data.weights.sum()
    close = np.isfinite(table["difference"]) & (table["difference"] <= CLEARLY * table["std_error"])
    return table.assign(tied=tied, close=tied | close)


def fit_best(
    job: Job, data: Training, models: Term, ranking: pd.DataFrame | None, asked: str | None
) -> tuple[str, Term]:
    """The name of the model to use, and that model fitted to all the data."""
    if asked is not None and asked not in models.value:
        raise InputError(
            f"model={asked!r} does not suit these files. {joined(models.value, 10)} do."
        )
    name = asked or "weibull"
    if ranking is not None:
        scored = ranking[np.isfinite(ranking["log_likelihood"])]
        if asked is None and len(usable := scored.index.drop(BASELINE, errors="ignore")):
            # The candidates are listed plainest first, and a bathtub can be just a Weibull.
            name = next((n for n in models.value if ranking.loc[n, "tied"]), usable[0])
        if not ranking.loc[name, "close"] and not ranking.loc[name, "error"]:
            job.warn(
                f"The model used, {name}, predicts clearly worse than {ranking.index[0]}. Check "
                "its curve against Kaplan-Meier's before you rely on it."
            )
    return name, job.script.let("model", data.fit(models, name))


def rivals(
    job: Job,
    data: Training,
    models: Term,
    ranking: pd.DataFrame | None,
    chosen: str,
    fleet: dict[str, Any],
) -> dict[str, float]:
    """The failures expected by up to three other models that predict about as well as the best."""
    if ranking is None:
        return {}
    close = ranking[ranking["close"]]
    totals = {}
    for name in close.index.drop([chosen, BASELINE], errors="ignore")[:3]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the comparison has shown them
            try:
                table = gs("forecast_failures", data.fit(models, name), **fleet, n_draws=1)
            except ValueError as error:
                job.warn(f"The model {name} fits about as well, but gives no forecast: {error}")
                continue
        totals[name] = Term(f"{table.source}['expected'].sum()", table.value["expected"].sum())
    return job.script.let("other_totals", totals).value if totals else {}
