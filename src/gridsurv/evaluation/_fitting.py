"""Fitting a model of any make through any nesting of pipelines and searches."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.pipeline import Pipeline

from gridsurv._checks import as_frame
from gridsurv._typing import Floats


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


def named_columns(X: Any, n_rows: int) -> pd.DataFrame:
    """`X` as a frame with text for column names and positions for an index."""
    if X is None:
        return pd.DataFrame(index=pd.RangeIndex(n_rows))
    frame = as_frame(X)
    frame = pd.DataFrame(np.asarray(X)) if frame is None else frame.reset_index(drop=True)
    return frame.rename(columns=lambda name: name if isinstance(name, str) else f"x{name}")
