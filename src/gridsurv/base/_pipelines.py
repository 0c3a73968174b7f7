"""Reaching a lifetime estimator through any nesting of pipelines and searches."""

from typing import Any

from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from gridsurv._typing import Floats
from gridsurv.base._lifetimes import Lifetimes


def predict_lifetimes(model: Any, X: Any = None) -> Lifetimes:
    """The lifetime distribution of each row of `X`.

    Parameters
    ----------
    model : fitted estimator
        A lifetime estimator, or any nesting of pipelines and searches that ends in one.
    X : DataFrame or array-like, optional
        The assets, as given to ``fit``. With no covariates, None gives a batch of one.

    Returns
    -------
    Lifetimes

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_insulators()
    >>> model = make_pipeline(StandardScaler(), gs.WeibullAFT()).fit(X, y)
    >>> gs.predict_lifetimes(model, X[:3])
    <Lifetimes of 3 assets>
    """
    estimator, X = transformed(model, X)
    return estimator.predict_lifetimes(X)


def transformed(model: Any, X: Any) -> tuple[Any, Any]:
    """The lifetime estimator at the end of `model`, and `X` as it reaches it."""
    estimator, steps = unwrap(model)
    for step in steps:
        X = step.transform(X)
    return estimator, X


def unwrap(model: Any) -> tuple[Any, list[Any]]:
    """The lifetime estimator at the end of `model`, and the fitted transformers before it."""
    estimator, steps = last_step(model)
    if not hasattr(estimator, "predict_lifetimes"):
        raise TypeError(
            "model must be a gridsurv lifetime estimator, or a pipeline or search that ends in "
            f"one; got {type(estimator).__name__}."
        )
    return estimator, steps


def last_step(model: Any) -> tuple[Any, list[Any]]:
    """As `unwrap`, for an estimator of any kind."""
    steps = []
    while True:
        if isinstance(model, Pipeline):
            steps += [step for _, step in model.steps[:-1] if step not in (None, "passthrough")]
            model = model.steps[-1][1]
        elif isinstance(model, FrozenEstimator):
            model = model.estimator
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "refit"):
            check_is_fitted(model)
            raise ValueError("The search has no best_estimator_. Fit it with refit=True.")
        else:
            return model, steps


def innermost(model: Any) -> tuple[Any, str]:
    """The estimator at the end of an unfitted `model`, and the prefix of its fit parameters."""
    prefix = ""
    while True:
        if isinstance(model, Pipeline):
            name, model = model.steps[-1]
            prefix += f"{name}__"
        elif hasattr(model, "refit") and hasattr(model, "estimator"):
            model = model.estimator
        else:
            return model, prefix


def fit_weighted(model: Any, X: Any, y: Any, weights: Floats | None) -> Any:
    """Fit `model`, with the weights passed to the estimator at its end."""
    if weights is None:
        return model.fit(X, y)
    with config_context(enable_metadata_routing=False):
        return model.fit(X, y, **{f"{innermost(model)[1]}sample_weight": weights})


def lifetimes_of(model: Any, X: Any) -> Lifetimes:
    """What `model` predicts for `X`, or `model` itself if it is lifetimes."""
    return model if isinstance(model, Lifetimes) else predict_lifetimes(model, X)
