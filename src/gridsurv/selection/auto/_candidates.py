"""The models that `AutoLifetime` tries on a register."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.pipeline import Pipeline

from gridsurv._messages import recorded_warnings, spell
from gridsurv._typing import Floats, Target
from gridsurv._validation import as_frame, require_columns
from gridsurv.base import Stored
from gridsurv.exceptions import InputError
from gridsurv.models.bathtub import BathtubKernel
from gridsurv.models.boosting import BoostedHazard
from gridsurv.models.cure import WeibullCure
from gridsurv.models.frailty import WeibullFrailty
from gridsurv.models.parametric import ParametricLifetime, WeibullAFT, WeibullPH
from gridsurv.models.recurrent import RecurrentWeibull
from gridsurv.preprocessing import AssetEncoder
from gridsurv.target import Calendar, Records, wide_intervals

_FEWEST_FOR_CURE, _FEWEST_FOR_BATHTUB, _FEWEST_FOR_BOOSTING = 20, 50, 500  # failures
_MOST_COVARIATES = 100
# A column with this many levels is tried as groups. With more than the second, it is only that.
_FEWEST_GROUPS, _MOST_INDICATORS = 8, 50
_SHRINKAGE = 4.0  # as a normal prior of sd 0.5 on the log hazard ratio per standard deviation
DESCRIPTIONS = {
    "weibull": "Weibull, by age alone",
    "lognormal": "Lognormal, by age alone",
    "exponential": "Constant rate, no ageing",
    "bathtub": "Bathtub, by age alone",
    "weibull-covariates": "Weibull with covariates",
    "lognormal-covariates": "Lognormal with covariates",
    "weibull-shrunk": "Weibull with covariates, their effects shrunk",
    "weibull-logs": "Weibull with covariates and the logarithms of sizes, their effects shrunk",
    "lognormal-logs": "Lognormal with covariates and the logarithms of sizes",
    "weibull-vintage": "Weibull with the year of installation and any covariates, shrunk",
    "weibull-frailty": "Weibull with a pooled effect for each group, and any covariates, shrunk",
    "cure": "Weibull for a defective share of the assets, by age alone",
    "cure-covariates": "Weibull for a defective share of the assets, with covariates",
    "boosted": "Boosted trees on a Weibull baseline",
    "aft": "Weibull, conditions speed ageing (AFT)",
    "ph": "Weibull, conditions raise the hazard (PH)",
    "aft-covariates": "Weibull AFT with conditions and covariates",
    "ph-covariates": "Weibull PH with conditions and covariates",
}


def vintage_name(installed: Any) -> str:
    """The name of the covariate that `RegisterColumns` makes from the dates of installation."""
    return f"vintage({installed})"


class RegisterColumns(Stored, TransformerMixin, BaseEstimator):
    """Select `columns` of a register, and add the vintage if `vintage` names its dates.

    The vintage is in years after the median installation. A calendar year would put the baseline
    hazard at the year zero, where it can overflow.
    """

    def __init__(self, columns: list[Any], vintage: Any = None, unit: str = "year") -> None:
        self.columns = columns
        self.vintage = vintage
        self.unit = unit

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the median time of installation, from which the vintage counts."""
        self.median_ = 0.0
        if self.vintage is not None:
            years = self._years(register_frame(X))
            self.median_ = np.quantile(years, 0.5, weights=sample_weight, method="inverted_cdf")
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """The selected columns, and then any vintage."""
        frame = register_frame(X)
        require_columns(frame, self.columns, "X")
        selected = frame[self.columns].rename(columns=str)
        if self.vintage is not None:
            selected[vintage_name(self.vintage)] = self._years(frame) - self.median_
        return selected

    def _years(self, frame: pd.DataFrame) -> Floats:
        require_columns(frame, [self.vintage], "X")
        calendar = Calendar.read(frame[self.vintage], self.unit, frame.index)
        return calendar.installed * calendar.in_years(1.0)


def register_frame(X: Any, n_rows: int = 1) -> pd.DataFrame:
    """`X` as a frame. None gives `n_rows` rows without columns."""
    if X is None:
        return pd.DataFrame(index=pd.RangeIndex(n_rows))
    return pd.DataFrame(X) if (frame := as_frame(X)) is None else frame


@dataclass(frozen=True)
class CandidateBuilder:
    """What a register offers: its `covariates`, a column of dates, and a `ConditionBinner`.

    If `installed` is among the covariates, every model that has covariates has the vintage too.
    With an `exposure` column or `repeated` failures, only the proportional-hazards Weibull models
    apply.
    """

    covariates: list[Any]
    installed: Any
    unit: str
    binner: Any
    exposure: Any = None
    repeated: bool = False

    def build(self, X: pd.DataFrame, y: Target, weights: Floats) -> dict[str, Pipeline]:
        """The unfitted models that suit the register, from the simplest to the most complex."""
        group, n_groups = self._group_column(X, y, weights)
        others = [name for name in self.covariates if name != group]
        covariates = others if n_groups > _MOST_INDICATORS else self.covariates
        n_encoded, has_sizes = self._survey(covariates, X, y, weights)
        weibull, lognormal = self._weibull(), ParametricLifetime("lognormal")
        # Many weak or collinear covariates would otherwise hide a strong one.
        shrunk = self._weibull(WeibullPH, alpha=float(f"{_SHRINKAGE / weights.sum():.2g}"))
        any_family = self.exposure is None and not self.repeated
        covariates = covariates if n_encoded else []
        has_vintage = self.installed not in (None, *covariates) and X[self.installed].nunique() > 1
        binned, ph = self.binner is not None, self._weibull(WeibullPH)
        plain, logs = {"covariates": covariates}, {"covariates": covariates, "log": True}
        n_failures = weights @ y["event"]
        has_plateau = any_family and n_failures >= _FEWEST_FOR_CURE and _has_plateau(y, weights)
        offers: dict[str, tuple[Any, Any, dict[str, Any]]] = {
            "weibull": (True, weibull, {}),
            "lognormal": (any_family, lognormal, {}),
            "exponential": (True, self._weibull(shape=1), {}),
            "bathtub": (any_family and n_failures >= _FEWEST_FOR_BATHTUB, BathtubKernel(), {}),
            "weibull-covariates": (covariates, weibull, plain),
            "lognormal-covariates": (any_family and covariates, lognormal, plain),
            "weibull-shrunk": (n_encoded > 2, shrunk, plain),
            "weibull-logs": (has_sizes, shrunk, logs),
            "lognormal-logs": (any_family and has_sizes, lognormal, logs),
            "weibull-vintage": (
                has_vintage,
                shrunk,
                logs | {"covariates": [*covariates, self.installed]},
            ),
            "weibull-frailty": (
                n_groups,
                WeibullFrailty(str(group), alpha=shrunk.alpha, exposure=self.exposure),
                logs | {"covariates": others, "group": group},
            ),
            "cure": (has_plateau, WeibullCure(), {}),
            "cure-covariates": (has_plateau and covariates, WeibullCure(), logs),
            "boosted": (
                any_family and covariates and n_failures >= _FEWEST_FOR_BOOSTING,
                BoostedHazard(),
                logs,
            ),
            "aft": (any_family and binned, weibull, {"binned": True}),
            "ph": (binned, ph, {"binned": True}),
            "aft-covariates": (
                any_family and binned and covariates,
                weibull,
                plain | {"binned": True},
            ),
            "ph-covariates": (binned and covariates, ph, plain | {"binned": True}),
        }
        return {
            name: self._pipeline(model, **options)
            for name, (suits, model, options) in offers.items()
            if suits
        }

    def _weibull(self, kind: type = WeibullAFT, **settings: Any) -> Any:
        """A Weibull model of this `kind`, unless the register calls for another."""
        if self.repeated:
            return RecurrentWeibull(exposure=self.exposure, **settings)
        if self.exposure is not None:
            return WeibullPH(exposure=self.exposure, **settings)
        return kind(**settings)

    def _group_column(self, X: pd.DataFrame, y: Target, weights: Floats) -> tuple[Any, int]:
        """The complete categorical column with most levels, and their number; or None and 0."""
        if self.repeated or wide_intervals(Records.read(y), weights).any():
            return None, 0
        levels = {
            name: n
            for name in self.covariates
            if name != self.installed
            and pd.api.types.infer_dtype(X[name]) in ("categorical", "string")
            and X[name].notna().all()
            and _FEWEST_GROUPS <= (n := X[name].nunique()) <= weights.sum() / 2
        }
        return max(levels.items(), key=lambda item: item[1], default=(None, 0))

    def _survey(
        self, covariates: list[Any], X: pd.DataFrame, y: Target, weights: Floats
    ) -> tuple[int, bool]:
        """The number of encoded covariates, and whether some are skewed sizes.

        A column that cannot be encoded raises here. Otherwise the models with covariates would all
        fail, and the answer would do without them.
        """
        if not covariates:
            return 0, False
        selected = self._columns(covariates, []).fit_transform(X)
        with warnings.catch_warnings(action="ignore"):  # the chosen model's encoder gives them
            encoder = AssetEncoder(max_levels=None).fit(selected, y, sample_weight=weights)
        if (n_encoded := len(encoder.get_feature_names_out())) > _MOST_COVARIATES:
            raise InputError(
                f"The register gives over {_MOST_COVARIATES} covariates and categories, which is "
                f"the most that are compared. Name those that matter in {spell('covariates')}.",
                code="too_many_covariates",
            )
        return n_encoded, "log" in encoder.kinds_.values()

    def _columns(self, covariates: list[Any], keys: list[Any]) -> RegisterColumns:
        others = [name for name in covariates if name != self.installed and name not in keys]
        vintage = self.installed if self.installed in covariates else None
        return RegisterColumns([*keys, *others], vintage, self.unit)

    def _pipeline(
        self,
        model: Any,
        covariates: Any = (),
        *,
        log: bool = False,
        binned: bool = False,
        group: Any = None,
    ) -> Pipeline:
        """A model that takes the raw register, with its own copy of the binner."""
        kept = [name for name in (self.exposure, group) if name is not None]
        encoder = AssetEncoder(log=log, max_levels=None, passthrough=list(map(str, kept)) or None)
        steps = {
            "columns": self._columns(covariates, [*binner_columns(self.binner) * binned, *kept]),
            "bin": self.binner if binned else "passthrough",
            "encode": encoder if covariates else "passthrough",
            "model": model,
        }
        return clone(Pipeline(list(steps.items())))


def _has_plateau(y: Target, weights: Floats) -> bool:
    """Whether the records show clearly that some of the assets do not fail."""
    with recorded_warnings() as caught:
        try:
            share = WeibullCure().fit(None, y, weights).summary().loc["susceptible_share"]
        except ValueError:
            return False
    codes = {getattr(warning.message, "code", None) for warning in caught}
    return bool(share["upper"] < 1) and "short_follow_up" not in codes


def binner_columns(binner: Any) -> list[Any]:
    """The columns that link the assets to a binner's log."""
    return [] if binner is None else [c for c in (binner.series, binner.start) if c is not None]


def uses_conditions(candidate: Pipeline) -> bool:
    """Whether one of the candidates has time-varying covariates."""
    return candidate["bin"] != "passthrough"
