"""What all reports share: the record of a run, formatting, and the page and workbook."""

from ._formatting import (
    amount,
    between,
    intervals,
    joined,
    label,
    number,
    percent,
    printable,
    round_number,
)
from ._job import NONE, Expression, Job, gs
from ._page import (
    Block,
    PageTable,
    Report,
    column_uses,
    number_columns,
    parameter_table,
    picture,
    plain_data,
)
from ._workbook import as_workbook
