"""scikit-learn estimators for the lifetimes of grid assets."""

from gridsurv._compat import attach_names

# The public names are listed in __init__.pyi and load on first use, so the command starts at once.
__getattr__, __dir__, __all__ = attach_names(__name__, __file__)

__version__ = "0.1.0"
