"""Looking inside pipelines, searches and meta-estimators."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.utils.validation import check_is_fitted

from gridsurv._frames import collected
from gridsurv.base._lifetimes import Lifetimes, labelled
from gridsurv.exceptions import InputError, InputTypeError


@dataclass(frozen=True)
class ModelPath:
    """The way from a model's input to its final estimator, as found by :func:`walk`.

    Attributes
    ----------
    estimator : estimator
        The final estimator.
    transformers : list
        The steps that ``X`` passes through before it, in order.
    prefixes : list of str
        For each transformer, and last for the estimator, what precedes the names of its fit
        parameters, such as ``"model__"``.

    See Also
    --------
    walk : Finds the path of a model.
    """

    estimator: Any
    transformers: list[Any]
    prefixes: list[str]

    def transform(self, X: Any) -> Any:
        """Return `X` as it reaches the final estimator.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_assets, n_features)
            The assets, as the whole model takes them.

        Returns
        -------
        DataFrame or ndarray of shape (n_assets, n_features_out)
            The output of the last transformer, or `X` itself if there is none.
        """
        for step in self.transformers:
            X = step.transform(X)
        return X


def walk(model: Any, *, fitted: bool = True) -> ModelPath:
    """Follow any nesting of pipelines, searches and frozen estimators to the final estimator.

    Parameters
    ----------
    model : estimator
        An estimator, or any nesting of pipelines, searches and frozen estimators.
    fitted : bool, default=True
        Whether to follow a search to its ``best_estimator_``, as a prediction does, or to the
        ``estimator`` that it was given, as a call to ``fit`` does.

    Returns
    -------
    ModelPath
        The final estimator, and the transformers that come before it.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> import gridsurv as gs
    >>> path = walk(make_pipeline(StandardScaler(), gs.WeibullAFT()))
    >>> path.transformers, path.estimator, path.prefixes
    ([StandardScaler()], WeibullAFT(), ['standardscaler__', 'weibullaft__'])
    """
    # These are slow to import, and a plain fit does not need them.
    from sklearn.frozen import FrozenEstimator
    from sklearn.pipeline import Pipeline

    transformers: dict[str, Any] = {}
    prefix = ""
    while True:
        if isinstance(model, Pipeline):
            *steps, (name, model) = model.steps
            active = [(n, step) for n, step in steps if step not in (None, "passthrough")]
            transformers |= {f"{prefix}{n}__": step for n, step in active}
            prefix += f"{name}__"
        elif isinstance(model, FrozenEstimator) and fitted:
            model = model.estimator
        elif hasattr(model, "best_estimator_") and fitted:
            model = model.best_estimator_
        elif hasattr(model, "refit") and fitted:
            check_is_fitted(model)
            raise InputError("The search has no best_estimator_. Fit it with refit=True.")
        elif hasattr(model, "refit") and hasattr(model, "estimator"):
            model = model.estimator
        else:
            return ModelPath(model, list(transformers.values()), [*transformers, prefix])


def lifetime_path(model: Any) -> ModelPath:
    """The result of `walk` for a fitted model that must end in a lifetime estimator."""
    path = walk(model)
    if not hasattr(path.estimator, "predict_lifetimes"):
        raise InputTypeError(
            "model must be a gridsurv lifetime estimator, or a pipeline or search that ends in "
            f"one; got {type(path.estimator).__name__}."
        )
    return path


def replace_components(model: Any, kind: Any, replace: Callable[[Any], Any]) -> Any:
    """Put ``replace(part)`` in place of every instance of `kind` anywhere in `model`.

    Where `walk` follows the one path that a prediction takes, this also visits side branches: the
    columns of a ``ColumnTransformer``, a search's grid, and the fitted and unfitted copies of each
    step. Estimators are changed in place, so pass a copy if `replace` returns new objects.
    """
    if isinstance(model, kind):
        return replace(model)
    if type(model) is dict:
        parts = {key: replace_components(part, kind, replace) for key, part in model.items()}
        return model if all(parts[key] is model[key] for key in model) else parts
    if type(model) in (list, tuple):
        items = [replace_components(part, kind, replace) for part in model]
        return model if all(map(operator.is_, items, model)) else type(model)(items)
    if hasattr(model, "get_params") and not isinstance(model, type):
        vars(model).update(replace_components(vars(model), kind, replace))
    return model


def find_components(model: Any, kind: Any) -> list[Any]:
    """Each instance of `kind` anywhere in `model`, once."""
    found: dict[int, Any] = {}
    replace_components(model, kind, lambda part: found.setdefault(id(part), part))
    return list(found.values())


def predict_lifetimes(model: Any, X: Any = None) -> Lifetimes:
    """Predict the lifetime distribution of each row of `X`.

    Parameters
    ----------
    model : fitted estimator
        A lifetime estimator, or any nesting of pipelines and searches that ends in one.
    X : DataFrame or array-like of shape (n_assets, n_features), optional
        The assets, as given to ``fit``. With no covariates, None gives a batch of one.

    Returns
    -------
    Lifetimes
        A batch of distributions, one for each row of `X`.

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
    path, X = lifetime_path(model), collected(X)
    return labelled(path.estimator.predict_lifetimes(path.transform(X)), X)


def lifetimes_of(model: Any, X: Any) -> Lifetimes:
    """What `model` predicts for `X`, or `model` itself if it is a `Lifetimes`."""
    return model if isinstance(model, Lifetimes) else predict_lifetimes(model, X)
