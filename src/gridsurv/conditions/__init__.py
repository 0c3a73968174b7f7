"""From sensor series to covariates.

The subpackages build on each other in the order ``log``, ``binning``, ``history``, ``features``.
``thermal`` builds on ``log`` alone.
"""

import lazy_loader

# The stub lists every name that can be imported. Those left out here are internal to gridsurv.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("StressLaw", "as_fitted", "rewind_logs")]
