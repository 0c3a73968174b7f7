"""Forecasts of failures, spares and risk tables."""
