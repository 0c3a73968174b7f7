"""CPU time to read registers and logs of 100,000 and of a million rows."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from gridsurv.io import read_assets, read_conditions

WRITERS = {"CSV": pyarrow.csv.write_csv, "Parquet": pyarrow.parquet.write_table}


def register(n, rng):
    installed = np.datetime64("1960-01-01") + rng.integers(15_000, size=n)
    failed = installed + rng.integers(8_000, size=n)
    failed[rng.random(n) < 0.8] = np.datetime64("NaT")
    columns = {"id": np.arange(n), "installed": installed, "failed": failed}
    return pa.table(columns | {"maker": rng.choice(list("abc"), n), "load": rng.random(n).round(4)})


def log(n, rng):
    times = np.datetime64("2000-01-01", "s") + 3600 * (np.arange(n) // 10)
    readings = {name: rng.uniform(0, 99, n).round(1) for name in ("temp_c", "rh_pct")}
    return pa.table({"station": np.arange(n) % 10, "time": times} | readings)


def main():
    rows = []
    readers = {register: partial(read_assets, as_of="2024-01-01"), log: read_conditions}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        for make, read in readers.items():
            for form, write in WRITERS.items():
                rows.append([make.__name__, form])
                for n in (10**5, 10**6):
                    write(make(n, np.random.default_rng(0)), path)
                    start = time.process_time()
                    read(path)
                    rows[-1].append(f"{time.process_time() - start:.1f} s")
    print("| Table | Format | 100,000 rows | 1,000,000 rows |\n|---|---|---|---|")
    print("\n".join(f"| {' | '.join(row)} |" for row in rows))


if __name__ == "__main__":
    main()
