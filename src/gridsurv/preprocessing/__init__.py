"""From the raw columns of a register to covariates."""

from gridsurv.preprocessing._encoder import AssetEncoder

__all__ = ["AssetEncoder"]
