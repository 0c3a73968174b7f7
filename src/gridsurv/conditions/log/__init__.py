"""Sensor readings, checked and stored for any number of pipelines."""

from . import _access as access
from . import _ragged as ragged
from ._distributed import Store
from ._from_frame import read_length, read_moment, read_times
from ._log import ConditionLog
from ._readings import Catalogue, Readings, Steps
