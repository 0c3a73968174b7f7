"""From the bytes of a file to named columns of numbers, dates and labels."""

from gridsurv.io.parsing._account import Account, BadRowsError, quoted
from gridsurv.io.parsing._dates import (
    BY_DAY,
    PRECISIONS,
    Moments,
    as_datetimes,
    is_clock,
    is_date,
    no_date,
    read_moments,
)
from gridsurv.io.parsing._names import (
    IDENTIFIER,
    SERIES,
    Roles,
    dated,
    find_column,
    in_thousands,
    is_usual,
    key,
    only,
    remark_in,
    show_columns,
    unit_in,
    words,
)
from gridsurv.io.parsing._options import ColumnName, FilePath, Options
from gridsurv.io.parsing._read_table import Table, read_table
from gridsurv.io.parsing._text_column import MISSING, NOTHING, SENTINEL, TEXT, Cells
from gridsurv.io.parsing._values import (
    NO,
    YES,
    is_number,
    mostly,
    no_number,
    read_categories,
    read_names,
    read_numbers,
)
