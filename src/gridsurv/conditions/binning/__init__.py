"""Stress laws, and the bins that summarise readings under them."""

from . import _stress_laws as stress_laws
from ._audit import audit, warn_of
from ._binning import Binning
from ._cache import timeline_of
from ._corrections import CorrectedSpans, spiky_share
from ._pages import PagedSpans, values_at
from ._short_spans import ShortSpans
from ._spans import TimelineSpans
from ._stress_laws import Arrhenius, LogLinear, PowerLaw, StressLaw
from ._summaries import point_columns
from ._timeline import WEEK, Timeline
