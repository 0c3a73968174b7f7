"""Replacement ages, and replacement plans under a budget."""
