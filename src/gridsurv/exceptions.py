"""The warnings and errors of gridsurv.

Each has a stable ``code`` and holds its facts as attributes, so that no program has to read a
message. Warnings of scikit-learn's classes, such as ``ConvergenceWarning``, have them too when
gridsurv raises them.
"""

from typing import Any

__all__ = [
    "DataQualityWarning",
    "ExtrapolationWarning",
    "IdentifiabilityWarning",
    "InputError",
    "InputTypeError",
]


class _Coded(Exception):
    code = "unspecified"

    def __init__(self, *args: Any, **facts: Any) -> None:
        super().__init__(*args)
        vars(self).update(facts)


class IdentifiabilityWarning(_Coded, UserWarning):
    """The data cannot determine a quantity, so the number given for it should not be used."""


class ExtrapolationWarning(IdentifiabilityWarning):
    """A result reaches far beyond the oldest age in the data, and rests on the model's form."""


class DataQualityWarning(_Coded, UserWarning):
    """The input looks wrong or incomplete, or some of it had to be capped or imputed."""


class InputError(_Coded, ValueError):
    """An argument or the data cannot be used. The message names the cause and the remedy."""

    code = "invalid_argument"


class InputTypeError(_Coded, TypeError):
    """An argument is of a type that cannot be used."""

    code = "invalid_type"
