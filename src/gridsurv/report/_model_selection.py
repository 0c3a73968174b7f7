"""The candidate models for a register, and the choice among them."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from gridsurv._messages import counted, spell
from gridsurv._typing import Floats
from gridsurv.exceptions import InputError
from gridsurv.report._formatting import joined
from gridsurv.report._job import Expression, Job, gs
from gridsurv.selection import BASELINE

_FEWEST_TO_COMPARE = 10  # failures
_FEWEST_FOR_BATHTUB = 50
_MOST_REPEATED_ROWS = 200_000
_SHRINKAGE = 4.0  # as a normal prior of sd 0.5 on the log hazard ratio per standard deviation
_TIE = 0.5  # in the total log-likelihood
CLEARLY_WORSE = 2.0  # standard errors of the difference in score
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


@dataclass
class Candidates:
    """The unfitted models that suit a register, with the data to fit them to.

    `counts` is None if every row is one asset. `ranking` is the table of ``compare_models``, with
    the further columns ``tied`` and ``close``, or None where the models were not compared.
    """

    job: Job
    X: Expression
    y: Expression
    counts: Expression | None
    weights: Floats
    models: Expression = field(init=False)
    ranking: pd.DataFrame | None = None

    @property
    def n_failures(self) -> float:
        return float(self.weights @ self.y.value["event"])

    def build(self, covariates: Expression, binner: Expression | None) -> None:
        """List the models, from the simplest to the most complex."""
        script = self.job.script
        model = script.define(
            using,
            "import pandas as pd",
            "from typing import Any",
            "from sklearn.base import clone",
            "from sklearn.pipeline import Pipeline",
            "from sklearn.preprocessing import FunctionTransformer",
        )
        models = {
            "weibull": model([], gs.WeibullAFT()),
            "lognormal": model([], gs.ParametricLifetime("lognormal")),
            "exponential": model([], gs.WeibullAFT(shape=1)),
        }
        if self.n_failures >= _FEWEST_FOR_BATHTUB:
            models["bathtub"] = model([], gs.BathtubKernel())
        if covariates.value:
            models["weibull-covariates"] = model(covariates, gs.WeibullAFT())
            models["lognormal-covariates"] = model(covariates, gs.ParametricLifetime("lognormal"))
        if len(covariates.value) > 2:
            # Many weak or collinear covariates would otherwise hide a strong one.
            alpha = float(f"{_SHRINKAGE / self.weights.sum():.2g}")
            models["weibull-shrunk"] = model(covariates, gs.WeibullPH(alpha=alpha))
        if binner is not None:
            place = script.let("place", ["series", *filter(None, [binner.value.start])])
            models["aft"] = model(place, gs.WeibullAFT(), binner)
            models["ph"] = model(place, gs.WeibullPH(), binner)
            if covariates.value:
                both = Expression("place + covariates", place.value + covariates.value)
                models["aft-covariates"] = model(both, gs.WeibullAFT(), binner)
                models["ph-covariates"] = model(both, gs.WeibullPH(), binner)
        self.models = script.let("models", models)

    def fit(self, name: str) -> Expression:
        """Fit one of the models to all the data."""
        return self.models[name].fit(self.X, self.y, model__sample_weight=self.counts)

    def compare(self, needs_log: bool) -> None:
        """Rank the models by cross-validated log-likelihood, unless the failures are too few."""
        job, X, y, counts = self.job, self.X, self.y, self.counts
        if self.n_failures < _FEWEST_TO_COMPARE:
            job.warn(
                f"With only {counted(self.n_failures, 'failure')} on record, models cannot be told "
                "apart, and none were compared. The answer rests heavily on the form of the one "
                "used."
            )
            return
        if counts and self.weights.sum() <= _MOST_REPEATED_ROWS and not (self.weights % 1).any():
            # The folds, and so the choice, are then those of a file that lists every asset.
            job.script.imports.add("import numpy as np")
            rows = Expression("np", np).arange(len(y.value)).repeat(counts.astype("int"))
            each = job.script.let("each", rows)
            X, y, counts = X.iloc[each], y[each], None
        options = {"scoring": "log_likelihood", "random_state": job.seed, "verbose": job.verbose}
        ranking = gs.compare_models(self.models, X, y, sample_weight=counts, **options)
        table = job.script.let("comparison", ranking).value
        errors = {name: error["message"] for name, error in table.attrs["errors"].items()}
        binned = [name for name, model in self.models.value.items() if uses_conditions(model)]
        if needs_log and all(name in errors for name in binned):
            raise InputError(f"No model of the conditions could be fitted: {errors[binned[0]]}")
        for name in filter(errors.__contains__, table.index.drop(BASELINE)):
            job.warn(f"The model {name} failed, and was passed over: {errors[name]}")
        difference = table["difference"]
        tied = difference <= _TIE / self.weights.sum()
        close = np.isfinite(difference) & (difference <= CLEARLY_WORSE * table["std_error"])
        self.ranking = table.assign(tied=tied, close=tied | close)

    def choose(self, asked: str | None) -> str:
        """The model that was asked for, or else the simplest of those that tie for the best."""
        names, ranking = list(self.models.value), self.ranking
        if asked is not None and asked not in names:
            suitable = joined(names, 10)
            raise InputError(f"{spell('model', asked)} does not suit these files. {suitable} do.")
        name = asked or "weibull"
        if ranking is None:
            return name
        scored = ranking[np.isfinite(ranking["log_likelihood"])]
        if asked is None and len(usable := scored.index.drop(BASELINE, errors="ignore")):
            # Ties are common, since a fitted bathtub can be just a Weibull.
            name = next((n for n in names if ranking.loc[n, "tied"]), usable[0])
        if not ranking.loc[name, "close"] and not ranking.loc[name, "error"]:
            self.job.warn(
                f"The model used, {name}, predicts clearly worse than {ranking.index[0]}. Check "
                "its curve against Kaplan-Meier's before you rely on it."
            )
        return name

    def other_totals(self, chosen: str, fleet: dict[str, Any]) -> dict[str, float]:
        """The failures expected by up to three other models that score about as well as the best.

        `fleet` holds the arguments of ``forecast_failures``.
        """
        if (ranking := self.ranking) is None:
            return {}
        totals = {}
        for name in ranking.index[ranking["close"]].drop([chosen, BASELINE], errors="ignore")[:3]:
            try:
                with warnings.catch_warnings(action="ignore"):  # the comparison has shown them
                    forecast = gs.forecast_failures(self.fit(name), **fleet, n_draws=1)
                totals[name] = forecast["expected"].sum()
            except ValueError as error:
                text = f"The model {name} fits about as well, but gives no forecast: {error}"
                self.job.warn(text)
        return self.job.script.let("other_totals", totals).value if totals else {}


def uses_conditions(model: Pipeline) -> bool:
    """Whether one of the candidates has time-varying covariates."""
    return model["bin"] != "passthrough"
