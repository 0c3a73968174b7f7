"""Numerical methods that know nothing about assets: optimisation, quadrature and root finding."""

from ._blocks import blocks, in_blocks, slices
from ._chebyshev import ChebyshevPatch, interpolate
from ._jets import Jet, finite_differences
from ._newton import Objective, Optimum, maximise
from ._profile import Constraint, Profile, Quantity, implicit
from ._quadrature import Densities, locate_densities
from ._survival import (
    find_mode,
    invert_cumulative_hazard,
    log1mexp,
    log_power_difference,
    mean_residual_life,
)
