"""Everything that exists only for programs and stored objects from earlier releases."""

from gridsurv._compat._imports import attach_names
