"""Time-varying covariates: each asset's history of conditions, and scenarios for its future."""
