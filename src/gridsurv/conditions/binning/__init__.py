"""Stress laws, and the bins that summarise readings under them."""
