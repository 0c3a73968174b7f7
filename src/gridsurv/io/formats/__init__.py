"""From the bytes of a file, in any format and layout, to named columns of text."""

from ._read_table import read_table, read_tables, several_sheets
