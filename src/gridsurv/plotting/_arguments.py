"""Reading a figure's `model`: a fitted estimator, a pipeline or search, or a `Lifetimes`."""

from typing import Any

from gridsurv.base import Lifetimes, lifetime_path
from gridsurv.base.likelihood import stress_law_names


def final_step(model: Any) -> Any:
    """The estimator at the end of `model`, or None for lifetimes."""
    return None if isinstance(model, Lifetimes) else lifetime_path(model).estimator


def name_of(model: Any) -> str:
    """A name for the legend."""
    return "Model" if isinstance(model, Lifetimes) else type(final_step(model)).__name__


def stress_labels(estimator: Any) -> dict[str, str]:
    """A label for each stress of a fitted estimator, which says what its coefficient means."""
    meanings = {"Arrhenius": ": activation energy (eV)", "PowerLaw": ": exponent"}
    laws = stress_law_names(estimator)
    return {name: name + meanings.get(law, "") for name, law in laws.items()}
