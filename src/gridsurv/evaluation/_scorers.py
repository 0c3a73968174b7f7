"""The metrics as scorers, for scikit-learn's ``scoring=``."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from gridsurv._messages import listing, warn
from gridsurv._validation import check_choice, check_weights
from gridsurv.base import Lifetimes, Stored, predict_lifetimes
from gridsurv.evaluation._brier import BrierDesign
from gridsurv.evaluation._calibration import calibration_error
from gridsurv.evaluation._concordance import NoPairsError, concordance_index
from gridsurv.exceptions import DataQualityWarning, InputTypeError
from gridsurv.target import Records

# Each metric's sign, which is negative for an error, and its options.
METRICS = {
    "log_likelihood": (1, ()),
    "brier_score": (-1, ("ages", "horizon")),
    "integrated_brier_score": (-1, ("ages", "horizon")),
    "concordance_index": (1, ()),
    "calibration_error": (-1, ("n_groups",)),
}


def scorer(metric: str, **options: Any) -> "Scorer":
    """A metric for scikit-learn's ``scoring=``. Higher is better, so errors are negated.

    No fold gives NaN. Ages outside a fold's follow-up are left out, and a fold with no pair to
    compare has a concordance of one half, each with a warning.

    Parameters
    ----------
    metric : str
        ``"log_likelihood"``, ``"brier_score"`` (the mean over `ages`),
        ``"integrated_brier_score"``, ``"concordance_index"`` or ``"calibration_error"``.
    **options
        The metric's keyword arguments: `ages` and `horizon`, or `n_groups`.

    Returns
    -------
    callable
        ``(model, X, y, sample_weight=None) -> float``. Under metadata routing it asks for
        ``sample_weight``.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_transformers()
    >>> brier = scorer("integrated_brier_score", horizon=10)
    >>> cv = gs.evaluation.EventStratifiedKFold(3)
    >>> cross_val_score(gs.WeibullAFT(), X, y, scoring=brier, cv=cv).round(2)
    array([-0.07, -0.07, -0.07])
    """
    allowed = METRICS[check_choice(metric, "metric", METRICS)][1]
    if unknown := [name for name in options if name not in allowed]:
        known = listing(allowed) or "none"
        raise InputTypeError(f"{metric} has no option {listing(unknown)}. It takes {known}.")
    return Scorer(metric, options)


class WeightedScorer(Stored):
    """A scorer that takes ``sample_weight``, and says so to scikit-learn."""

    _weight_request: bool | str | None = True

    def set_score_request(self, *, sample_weight: bool | str | None) -> Self:
        """Say whether, or under which name, metadata routing passes the weights."""
        self._weight_request = sample_weight
        return self

    def get_metadata_routing(self) -> MetadataRequest:
        """The request for ``sample_weight``, for scikit-learn's metadata routing."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=self._weight_request)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without metadata routing, a weighted search calls this on every scorer in a dict, and
        # fails if it is absent. Only make_scorer supplies it, whose scorers never see the model.
        return True


@dataclass(eq=False)
class Scorer(WeightedScorer):
    """A metric with its options, as returned by :func:`scorer`."""

    metric: str
    options: dict[str, Any]
    _weight_request: bool | str | None = field(default=True, repr=False)

    def __call__(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        return self.sign * self.measure(y, predict_lifetimes(model, X), sample_weight)

    @property
    def sign(self) -> int:
        """1 if higher values of the metric are better, and -1 if lower ones are."""
        return METRICS[self.metric][0]

    def brier_design(self, y: Any, sample_weight: Any, *, lenient: bool) -> BrierDesign:
        """The ages and censoring weights of this scorer's Brier score on `y`."""
        ages, horizon = self.options.get("ages"), self.options.get("horizon")
        return BrierDesign.of(y, sample_weight, ages, horizon, lenient)

    def measure(self, y: Any, lifetimes: Lifetimes, sample_weight: Any) -> float:
        """The value of the metric. Errors are not negated."""
        if self.metric == "log_likelihood":
            records = Records.read(y, repeated=None)
            weights = check_weights(sample_weight, len(records))
            values = np.where(weights > 0, lifetimes.log_likelihood(records), 0.0)
            return float(np.average(values, weights=weights))
        if self.metric == "calibration_error":
            return calibration_error(y, lifetimes, sample_weight=sample_weight, **self.options)
        if self.metric == "concordance_index":
            try:
                return concordance_index(y, lifetimes, sample_weight=sample_weight)
            except NoPairsError as error:
                warn(f"{error} This fold scores 0.5.", DataQualityWarning, error.code)
                return 0.5
        design = self.brier_design(y, sample_weight, lenient=True)
        integrated = self.metric == "integrated_brier_score"
        return float(design.scores(lifetimes) @ design.age_weights(integrated=integrated))
