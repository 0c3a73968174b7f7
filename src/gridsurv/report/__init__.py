"""The reports that the ``gridsurv`` command writes. Nothing here is public."""

from gridsurv.report._cohort import CohortRequest, cohort_report
from gridsurv.report._formatting import printable
from gridsurv.report._job import Job
from gridsurv.report._page import Report
from gridsurv.report._register import RegisterRequest
from gridsurv.report._register_page import register_report
