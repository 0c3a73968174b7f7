"""Reading what a figure shows: a table of results, a fitted model or a `Lifetimes`."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats
from gridsurv._validation import require_columns
from gridsurv.base import Lifetimes, lifetime_path
from gridsurv.base.likelihood import stress_law_names
from gridsurv.exceptions import InputTypeError


def final_step(model: Any) -> Any:
    """The estimator at the end of `model`, or None for lifetimes."""
    return None if isinstance(model, Lifetimes) else lifetime_path(model).estimator


def failure_quantile(lifetimes: Lifetimes, q: float) -> Floats:
    """The `q` quantile of life. Where that is infinite, it is of the assets that ever fail."""
    if (endless := np.isinf(ages := lifetimes.quantile(q))).any():
        ever = lifetimes.cdf([np.inf])[:, 0]
        return np.where(endless, lifetimes.quantile(np.where(endless, q * ever, q)), ages)
    return ages


def name_of(model: Any) -> str:
    """A name for the legend."""
    return "Model" if isinstance(model, Lifetimes) else type(final_step(model)).__name__


def stress_labels(estimator: Any) -> dict[str, str]:
    """A label for each stress of a fitted estimator, which says what its coefficient means."""
    meanings = {"Arrhenius": ": activation energy (eV)", "PowerLaw": ": exponent"}
    laws = stress_law_names(estimator)
    return {name: name + meanings.get(law, "") for name, law in laws.items()}


def require_table(table: Any, name: str, columns: list[str], source: str) -> None:
    """Raise unless `table` is a frame with `columns`, as the function `source` returns."""
    if not isinstance(table, pd.DataFrame):
        raise InputTypeError(
            f"{name} must be a DataFrame, the result of {source}; got {type(table).__name__}."
        )
    require_columns(table, columns, name)
