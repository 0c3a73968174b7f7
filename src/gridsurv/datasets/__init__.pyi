from ._loaders import load_breakers as load_breakers
from ._loaders import load_insulators as load_insulators
from ._loaders import load_transformers as load_transformers
from ._loaders import load_weather as load_weather
from ._repairs import simulate_repairs as simulate_repairs
from ._simulation import simulate_fleet as simulate_fleet
