"""Static covariates computed from a log of conditions."""
