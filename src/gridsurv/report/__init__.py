"""The reports that the ``gridsurv`` command writes. Nothing here is public."""

from ._cohort import CohortRequest, cohort_report
from ._formatting import printable
from ._job import Job
from ._page import Report
from ._register import RegisterRequest
from ._register_page import register_report
