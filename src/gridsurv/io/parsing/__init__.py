"""From the bytes of a file to named columns of numbers, dates and labels."""

from gridsurv.io.parsing._account import Account, BadRowsError, quoted
from gridsurv.io.parsing._date_forms import DATE, TIME_OF_DAY
from gridsurv.io.parsing._dates import BY_DAY, PRECISIONS, ParsedDates, as_datetimes, parse_dates
from gridsurv.io.parsing._names import find_column, is_usual, key, show_columns, unit_in, words
from gridsurv.io.parsing._options import ColumnName, FilePath, ReadOptions
from gridsurv.io.parsing._read_table import read_table
from gridsurv.io.parsing._table import FileTable
from gridsurv.io.parsing._text_column import NO, TEXT, YES, TextColumn
from gridsurv.io.parsing._values import read_categories, read_identifiers, read_numbers
