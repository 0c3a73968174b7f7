"""Bundled sample data, and a simulator of fleets."""

from gridsurv.datasets._loaders import (
    load_breakers,
    load_insulators,
    load_transformers,
    load_weather,
)
from gridsurv.datasets._simulation import simulate_fleet

__all__ = [
    "load_breakers",
    "load_insulators",
    "load_transformers",
    "load_weather",
    "simulate_fleet",
]
