"""Figures. Each function takes and returns a matplotlib ``Axes``."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


# The other names in the stub are internal, and are used by the report.
__all__ = [name for name in __all__ if name.startswith("plot_")]
