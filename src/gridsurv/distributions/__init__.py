"""Batches of lifetime distributions."""

from gridsurv.distributions._lifetimes import Lifetimes

__all__ = ["Lifetimes"]
