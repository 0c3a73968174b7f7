"""Passing weights to every part of a model that must have them, the scorers of searches too."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from inspect import signature
from typing import Any

from sklearn import config_context
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from gridsurv._messages import warn
from gridsurv._typing import Floats
from gridsurv.base._pipelines import walk
from gridsurv.base._storage import Stored
from gridsurv.exceptions import DataQualityWarning

_WEIGHT = "sample_weight"


def fit_weighted(model: Any, X: Any, y: Any, weights: Floats | None) -> Any:
    """Fit `model` with weights, whether or not the user has enabled metadata routing.

    They reach its predictors, gridsurv's transformers, any other transformer that requests them,
    and the scores of its searches. Requests are changed in place, so pass a clone.
    """
    if weights is None:
        return model.fit(X, y)
    path = walk(model, fitted=False)
    parts = list(_parts(model))
    steps = [*path.transformers, path.estimator]
    searches = [part for part in parts if _is_router(part) and hasattr(part, "scoring")]
    # Only routing takes weights to the scorer of a search over a pipeline, or into a side branch
    # such as a ColumnTransformer. It is not used otherwise, since some estimators predate it.
    hidden = any(_wants_weights(part) and not any(part is s for s in steps) for part in parts)
    if searches or hidden:
        if (obstacle := _obstacle([path.estimator, *_predictors(parts)], searches)) is None:
            with config_context(enable_metadata_routing=True):
                return _fit_routed(model, parts, searches, X, y, weights)
        if any(_is_router(getattr(search, "estimator", None)) for search in searches):
            _warn_of_unweighted(obstacle)
    takers = [*map(_wants_weights, path.transformers), True]
    named = {p + _WEIGHT: weights for p, takes in zip(path.prefixes, takers, strict=True) if takes}
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **named)


@dataclass(eq=False)
class RoutedScorer(Stored):
    """Any scorer that takes weights, with a request for them."""

    scorer: Any

    def __call__(self, model: Any, X: Any, y: Any, sample_weight: Any = None) -> Any:
        given = {} if sample_weight is None else {_WEIGHT: sample_weight}
        return self.scorer(model, X, y, **given)

    def get_metadata_routing(self) -> MetadataRequest:
        """The request for ``sample_weight``, for scikit-learn's metadata routing."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param=_WEIGHT, alias=True)
        return request


def _obstacle(predictors: list[Any], searches: list[Any]) -> str | None:
    """Why routing cannot be used, if it cannot."""
    needs = [(part, "fit") for part in predictors]
    for search in searches:
        if search.scoring is None:
            needs += [(part, "score") for part in _predictors(_parts(search))]
    for part, method in needs:
        if not _takes(part, method):
            return f"the {method} of {type(part).__name__} names no sample_weight"
    return None


def _fit_routed(
    model: Any, parts: list[Any], searches: list[Any], X: Any, y: Any, weights: Floats
) -> Any:
    for part in parts:
        for method, wanted in (("fit", _wants_weights(part)), ("score", True)):
            # A router has requests of its own only if it also uses the weights itself.
            if not _is_router(part) and _requests(part, method).get(_WEIGHT, wanted) is not wanted:
                getattr(part, f"set_{method}_request")(sample_weight=wanted)
    given = [search.scoring for search in searches]
    try:
        for search in searches:
            search.scoring = _routed(search.scoring)
        return model.fit(X, y, sample_weight=weights)
    finally:
        for search, scoring in zip(searches, given, strict=True):
            search.scoring = scoring


def _routed(scoring: Any) -> Any:
    """A search's ``scoring``, in which each scorer that can take weights requests them."""
    from sklearn.metrics import get_scorer

    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: _routed(scorer) for name, scorer in scoring.items()}
    if scoring is None:
        return None
    scorer = get_scorer(scoring)
    if hasattr(scorer, "get_metadata_routing"):
        takes = _takes(scorer, "score")
    else:
        takes = _WEIGHT in signature(scorer).parameters
    if not takes:
        _warn_of_unweighted(f"the scorer {scoring!r} takes no sample_weight")
    return RoutedScorer(scorer) if takes else scorer


def _parts(value: Any) -> Iterator[Any]:
    """The estimators that a fit of `value` may fit, including those in the grid of a search."""
    from sklearn.frozen import FrozenEstimator

    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _parts(item)
    elif hasattr(value, "get_params") and not isinstance(value, type | FrozenEstimator):
        yield value
        # Any other wrapper, such as CalendarEffects, hands the weights on by itself.
        if _is_router(value):
            yield from _parts(value.get_params(deep=False))


def _predictors(parts: Iterable[Any]) -> list[Any]:
    return [part for part in parts if hasattr(part, "fit") and not hasattr(part, "transform")]


def _is_router(part: Any) -> bool:
    return isinstance(get_routing_for_object(part), MetadataRouter)


def _requests(part: Any, method: str) -> dict[str, Any]:
    """What a method of `part` takes for its own use, and whether each is requested."""
    routing = get_routing_for_object(part)
    return {} if isinstance(routing, MetadataRouter) else getattr(routing, method).requests


def _takes(part: Any, method: str) -> bool:
    """Whether routing can take weights to this method."""
    return _is_router(part) or _WEIGHT in _requests(part, method)


def _wants_weights(part: Any) -> bool:
    """Whether the fit of `part` itself gets the weights."""
    if not hasattr(part, "fit") or not has_fit_parameter(part, _WEIGHT) or _is_router(part):
        return False
    if isinstance(part, Stored) or not hasattr(part, "transform"):
        return True
    return _requests(part, "fit").get(_WEIGHT) not in (None, False)


def _warn_of_unweighted(cause: str) -> None:
    message = (
        f"A search compares its candidates by unweighted scores, since {cause}. It may then "
        "choose the wrong one. Give it a scorer from gridsurv.evaluation.scorer and an estimator "
        "with that argument, or repeat the rows."
    )
    warn(message, DataQualityWarning, "unweighted_scores")
