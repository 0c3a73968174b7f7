"""Forecasts, spares and replacement plans."""

from gridsurv._compat import attach_names

__getattr__, __dir__, __all__ = attach_names(__name__, __file__)
