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
    """The data cannot determine a quantity, so the number given for it should not be used.

    Attributes
    ----------
    code : str
        A stable name for the cause. Programs should test it, since messages may be reworded.

    See Also
    --------
    ExtrapolationWarning : The subclass for results beyond the ages in the data.
    DataQualityWarning : For input that looks wrong.
    """


class ExtrapolationWarning(IdentifiabilityWarning):
    """A result reaches far beyond the oldest age in the data, and rests on the model's form.

    Attributes
    ----------
    code : str
        A stable name for the cause. Programs should test it, since messages may be reworded.

    See Also
    --------
    IdentifiabilityWarning : The base class. A filter on it also covers this warning.
    """


class DataQualityWarning(_Coded, UserWarning):
    """The input looks wrong or incomplete, or some of it had to be capped or imputed.

    Attributes
    ----------
    code : str
        A stable name for the cause. Programs should test it, since messages may be reworded.

    See Also
    --------
    IdentifiabilityWarning : For data that look right, but are too few to determine a result.
    InputError : For input that cannot be used at all.
    """


class InputError(_Coded, ValueError):
    """An argument or the data cannot be used. The message names the cause and the remedy.

    Attributes
    ----------
    code : str
        A stable name for the cause. Programs should test it, since messages may be reworded.

    See Also
    --------
    InputTypeError : For an argument of the wrong type.
    gridsurv.io.BadRowsError : The subclass that lists the bad rows of a file.
    """

    code = "invalid_argument"


class InputTypeError(_Coded, TypeError):
    """An argument is of a type that cannot be used.

    Attributes
    ----------
    code : str
        A stable name for the cause. Programs should test it, since messages may be reworded.

    See Also
    --------
    InputError : For an argument of the right type whose value cannot be used.
    """

    code = "invalid_type"
