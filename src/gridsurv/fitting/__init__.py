"""Likelihoods and their solver. Nothing here is public."""
