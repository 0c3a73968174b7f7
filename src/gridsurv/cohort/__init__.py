"""Fleets known only by their yearly totals: the ledger, its model, forecasts and plans."""
