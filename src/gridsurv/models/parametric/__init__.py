"""Weibull regression with static or time-varying covariates, and other parametric families."""
