"""Fuzz the readers' parsers of dates, numbers and tables. It needs ``pip install atheris``.

    python -m benchmarks.fuzz_readers dates -max_total_time=600

The parsers are called directly, with no file. Any input may be refused with an InputError. Every
other error is printed once, with its input, and so is a value that Python reads differently.
"""

import re
import sys
import tempfile
import traceback
import warnings
from datetime import UTC, datetime
from pathlib import Path

import atheris
import numpy as np
import pyarrow as pa

with atheris.instrument_imports(include=["gridsurv.io.parsing", "gridsurv.io.formats"]):
    from gridsurv import InputError
    from gridsurv.io import parsing
    from gridsurv.io.formats._layout import fill_table
    from gridsurv.io.formats._raw_rows import read_text

SEEDS = {
    "dates": [
        "02001-02-03|24.5.2006|20010203T0405|36526.5|1999|2001-02",
        "103/04/05 1:30 PM|12/2001|Mon, 5th Mar 1999|Jan 4, 2004 23:59:59.5 utc",
        "22001-02-03T04:05+01:00|2001-02-03 04:05:06-0330|2001-Feb-03",
    ],
    "numbers": ["01.5|2e3|-.5|1e-300", "11.234,5|7|1'200", "21 200|12 %|1,000|-999|n/a"],
    "tables": [
        "0id;age;failed\r\n;[days];-\r\na;1,5;yes\r\nb;2;no\r\nTotal;3,5;1",
        '0installed,failed,maker\n1990-01-02,,"A ""b"""\n1991-03-04,2001-05-06,="07"\n',
        "1Report\nyear\tinstalled\tfailures\n2000\t10\t1\n2001\t12\t2\n",
        "0sep=|\nid|age\nZürich|3\n",
    ],
}
NAMES = {"id", "age", "failed", "installed", "year", "failures"}


class QuietTable(parsing.FileTable):
    """Keeps no list of bad rows, which would take most of the time."""

    def flag_lines(self, lines, name, values, problem):
        pass


def empty_table(**options):
    unset = dict.fromkeys(["sheet", "header", "encoding", "delimiter", "decimal", "missing"])
    settings = parsing.ReadOptions(**(unset | options), skip_bad_rows=False)
    return QuietTable(parsing.Account("table.csv"), settings)


def one_column(data, **options):
    """A table with one row for each part of `data`, and the text of those parts."""
    cells, table = data.decode(errors="ignore").split("|"), empty_table(**options)
    table.columns["a"] = parsing.TextColumn.of(pa.array(cells, parsing.TEXT))
    table.lines = np.arange(len(cells)) + 2
    return table, cells


def dates(choice, data):
    order = (None, "dmy", "mdy", "ymd")[choice % 4]
    table, cells = one_column(data, date_order=order, latest_year=order and 2025)
    found = parsing.parse_dates(table, ["a"])["a"]
    assert (found.length() >= 0).all()
    parsing.as_datetimes(found.wall)
    for cell, wall, offset in zip(cells, found.wall, found.offset, strict=True):
        if np.isnan(wall):
            continue
        assert not abs(offset) >= 86_400, cell
        if re.match(r"\d{4}-\d\d-\d\d", cell, re.ASCII):
            try:
                moment = datetime.fromisoformat(cell)
            except ValueError:
                continue
            assert abs(moment.replace(tzinfo=UTC).timestamp() - wall) < 1e-3, cell
            if moment.tzinfo:
                assert moment.utcoffset().total_seconds() == offset, cell


def numbers(choice, data):
    table, cells = one_column(data, decimal=(None, ".", ",")[choice % 3])
    values = parsing.read_numbers(table, "a")
    point = table.account.dialect.get("decimal", ".")
    for cell, value in zip(cells, values, strict=True):
        if cell.isascii() and not np.isnan(value):
            bare = re.sub("[ ',]" if point == "." else "[ '.]", "", cell)
            assert np.isfinite(value), cell
            assert value == float(bare.replace(",", ".")), cell


def tables(choice, data):
    table = empty_table(header=(None, None, None, 2)[choice % 4])
    fill_table(read_text(data, table, NAMES.__contains__), table, NAMES.__contains__)
    assert (np.diff(table.lines) > 0).all()
    assert all(len(column.codes) == len(table) for column in table.columns.values())


def main():
    name, seen = sys.argv[1], set()
    parse = {"dates": dates, "numbers": numbers, "tables": tables}[name]
    corpus = Path(tempfile.mkdtemp(prefix="gridsurv-fuzz-"))
    for number, seed in enumerate(SEEDS[name]):
        (corpus / str(number)).write_text(seed, "utf-8")

    def run(data):
        try:
            # The first byte chooses the reader's options.
            parse(sum(data[:1]), data[1:])
        except InputError:
            pass
        except Exception as error:
            if (where := tuple(traceback.extract_tb(error.__traceback__)[-1])) not in seen:
                seen.add(where)
                print(f"FAULT on {data!r}\n{traceback.format_exc()}", flush=True)

    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup([sys.argv[0], str(corpus), "-max_len=200", *sys.argv[2:]], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
