"""Bayesian Weibull life under one stress, by the inverse power law."""
