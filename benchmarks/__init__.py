"""Benchmarks and long simulations. The manual gives each one's command beside its figures."""
