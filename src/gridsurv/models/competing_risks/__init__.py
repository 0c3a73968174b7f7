"""Competing risks: one lifetime model for each failure mode."""
