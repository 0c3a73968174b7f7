"""Fuzz the readers' parsers of dates, numbers and tables. It needs ``pip install atheris``.

    python -m benchmarks.fuzz_readers dates -max_total_time=600

Any input may be refused with an InputError. Every other error is printed once, with its input, and
so is a number that differs from what Python reads in the same text.
"""

import re
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gridsurv"]):
    from gridsurv import InputError
    from gridsurv.io import read_assets, read_conditions, read_ledger

SEEDS = {
    "dates": [
        "2001-02-03|4.5.2006",
        "03/04/05 1:30 PM",
        "5 Mar 1999|Jan-04",
        "2001-02-03T04:05+01:00",
    ],
    "numbers": ["1.5|2e3", "1.234,5|7", "1 200|12 %", "1,000|-3|n/a"],
    "tables": [
        "id;age;failed\r\na;1,5;yes\r\nb;2;no\r\n",
        'installed,failed,maker\n1990-01-02,,"A ""b"""\n1991-03-04,2001-05-06,C\n',
        "year\tinstalled\tfailures\n2000\t10\t1\n2001\t12\t2\n",
        "station,time,temp\nA,2020-01-01 00:00,3\nA,2020-01-01 01:00,4\n",
    ],
}


def write_column(path, data, header, row):
    """A table with one row for each part of `data`, and the text of those parts."""
    cells = data.decode(errors="ignore").replace('"', "").split("|")
    path.write_text(header + "".join(row.format(cell) for cell in cells), "utf-8")
    return cells


def dates(path, data):
    write_column(path, data, "installed,failed\n", '"{}",\n')
    yield lambda: read_assets(path, as_of="2200-01-01")


def numbers(path, data):
    cells = write_column(path, data, "age,failed\n", '"{}",1\n')

    def read():
        ages = read_assets(path).y["time"]
        if all(re.fullmatch(r"[0-9]+(\.[0-9]{1,2})?", cell) for cell in cells):
            assert all(abs(a - float(c)) <= 1e-12 * a for a, c in zip(ages, cells, strict=True))

    yield read


def tables(path, data):
    path.write_bytes(data)
    yield lambda: read_assets(path, as_of="2200-01-01")
    yield lambda: read_conditions(path)
    yield lambda: read_ledger(path)


def main():
    name, seen = sys.argv[1], set()
    readings = {"dates": dates, "numbers": numbers, "tables": tables}[name]
    folder = Path(tempfile.mkdtemp(prefix="gridsurv-fuzz-"))
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(SEEDS[name]):
        (corpus / str(number)).write_text(seed)

    def run(data):
        for read in readings(folder / "table.csv", data):
            try:
                read()
            except InputError:
                pass
            except Exception as error:
                if (where := tuple(traceback.extract_tb(error.__traceback__)[-1])) not in seen:
                    seen.add(where)
                    print(f"FAULT on {data!r}\n{traceback.format_exc()}", flush=True)

    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    atheris.Setup([sys.argv[0], str(corpus), "-max_len=200", *sys.argv[2:]], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
