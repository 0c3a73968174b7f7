"""Stress laws, and the bins that summarise readings under them."""

from gridsurv.conditions.binning import _stress_laws as stress_laws
from gridsurv.conditions.binning._audit import audit, warn_of
from gridsurv.conditions.binning._binning import Binning
from gridsurv.conditions.binning._cache import timeline_of
from gridsurv.conditions.binning._spans import TimelineSpans
from gridsurv.conditions.binning._stress_laws import Arrhenius, LogLinear, PowerLaw, StressLaw
from gridsurv.conditions.binning._summaries import point_columns
from gridsurv.conditions.binning._timeline import WEEK, Timeline
