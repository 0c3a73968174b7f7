"""The reports that the ``gridsurv`` command writes. Nothing here is public."""

from ._cohort import CohortRequest, cohort_report
from ._inspection import Doubt, Inspection, inspect_files
from .page import Job, Report, as_workbook, column_uses, plain_data, printable
from .register import PlanRequest, RegisterRequest, ThermalRequest, register_report
