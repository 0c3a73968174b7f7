"""Numerical methods that know nothing about assets: optimisation, quadrature and root finding."""
