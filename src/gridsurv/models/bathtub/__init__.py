"""The bathtub hazard: wear-in, a constant rate and wear-out."""
