"""The reports that the ``gridsurv`` command writes. Nothing here is public."""

from ._cohort import CohortRequest, cohort_report
from ._formatting import printable
from ._grid_logs import ThermalRequest
from ._inspection import Doubt, Inspection, inspect_files
from ._job import Job
from ._page import Report, column_uses, plain_data
from ._register import RegisterRequest
from ._register_page import register_report
