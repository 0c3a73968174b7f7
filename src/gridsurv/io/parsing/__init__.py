"""From the bytes of a file to named columns of numbers, dates and labels."""

from ._account import Account, BadRowsError, quoted
from ._date_forms import DATE, TIME_OF_DAY
from ._dates import BY_DAY, PRECISIONS, ParsedDates, as_datetimes, parse_dates
from ._names import find_column, is_usual, key, show_columns, unit_in, words
from ._read_table import read_table
from ._table import ColumnName, FilePath, FileTable, ReadOptions
from ._text_column import NO, TEXT, YES, TextColumn
from ._values import read_categories, read_identifiers, read_numbers
