"""A file's table and account, and its columns as numbers, dates and labels."""

from ._account import Account, BadRowsError, quoted
from ._date_fields import EPOCH, find_date_parts, join_date_parts
from ._date_forms import COMPACT_DATE, DATE, TIME_OF_DAY
from ._dates import BY_DAY, PRECISIONS, ParsedDates, as_datetimes, parse_dates, survey_dates
from ._names import distinct_names, find_column, is_usual, key, show_columns, unit_in, words
from ._table import LIMITS, UNCALCULATED, ColumnName, FilePath, FileTable, ReadOptions
from ._text_column import NO, NUMBER, PADDING, TEXT, YES, TextColumn, as_bools
from ._values import read_categories, read_identifiers, read_numbers
