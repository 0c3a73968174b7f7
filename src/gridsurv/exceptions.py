"""The warnings that gridsurv raises, beside scikit-learn's ``ConvergenceWarning``."""

__all__ = ["DataQualityWarning", "ExtrapolationWarning", "IdentifiabilityWarning"]


class IdentifiabilityWarning(UserWarning):
    """The data cannot determine a quantity, so the number given for it should not be used."""


class ExtrapolationWarning(IdentifiabilityWarning):
    """A result reaches far beyond the oldest age in the data, and rests on the model's form."""


class DataQualityWarning(UserWarning):
    """The input looks wrong or incomplete, or some of it had to be capped or filled in."""
