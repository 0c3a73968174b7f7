"""From the raw columns of a register to covariates."""

from ._encoder import AssetEncoder

__all__ = ["AssetEncoder"]
