"""`AutoLifetime`, with its candidates and the choice among them."""

from ._candidates import DESCRIPTIONS, uses_conditions, vintage_name
from ._choice import CLEARLY_WORSE
from ._estimator import AutoLifetime
