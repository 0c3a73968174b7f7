"""The bathtub hazard: wear-in, a constant rate and wear-out."""

from ._estimator import BathtubKernel, last_reliable_age
