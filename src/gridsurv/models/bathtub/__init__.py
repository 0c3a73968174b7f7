"""The bathtub hazard: wear-in, a constant rate and wear-out."""

from gridsurv.models.bathtub._estimator import BathtubKernel, last_reliable_age
