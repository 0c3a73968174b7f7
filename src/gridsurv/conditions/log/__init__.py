"""Sensor readings, checked and stored for any number of pipelines."""

from gridsurv.conditions.log import _access as access
from gridsurv.conditions.log import _ragged as ragged
from gridsurv.conditions.log._clock import read_length, read_moment, read_times
from gridsurv.conditions.log._distributed import Store
from gridsurv.conditions.log._log import ConditionLog
from gridsurv.conditions.log._readings import Catalogue, Readings, Steps
