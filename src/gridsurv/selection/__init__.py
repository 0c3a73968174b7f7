"""Model selection: cross-validated comparison and backtests."""
