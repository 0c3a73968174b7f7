"""Numerical methods that know nothing about assets: optimisation, quadrature and root finding."""

from gridsurv._numerics._blocks import blocks, in_blocks, slices
from gridsurv._numerics._chebyshev import ChebyshevPatch, interpolate
from gridsurv._numerics._jets import Jet, finite_differences
from gridsurv._numerics._newton import Objective, Optimum, maximise
from gridsurv._numerics._profile import Constraint, Profile, Quantity, implicit
from gridsurv._numerics._quadrature import Densities, locate_densities
from gridsurv._numerics._survival import (
    find_mode,
    invert_cumulative_hazard,
    log1mexp,
    log_power_difference,
    mean_residual_life,
)
