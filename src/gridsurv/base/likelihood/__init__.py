"""The base of all maximum-likelihood models."""
