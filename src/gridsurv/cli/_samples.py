"""The demo's files, which users can take as templates."""

from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR
from gridsurv._typing import Target
from gridsurv.report import write_all


def new_folder() -> Path:
    """Make ``gridsurv-demo``, or the first of ``gridsurv-demo-2`` and so on that is free."""
    for number in count(1):
        folder = Path("gridsurv-demo" + f"-{number}" * (number > 1))
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def write_samples(
    folder: Path, X: pd.DataFrame, y: Target, weather: pd.DataFrame, seed: int
) -> None:
    """Write ``assets.csv``, ``weather.csv`` and ``ledger.csv``."""
    tables = {
        "assets": _register(X, y, weather["time"].max()),
        "weather": weather[["station", "time", "temp_c", "rh_pct"]],
        "ledger": _ledger(seed),
    }
    write_all({folder / f"{n}.csv": t.to_csv(index=False).encode() for n, t in tables.items()})


def _register(X: pd.DataFrame, y: Target, end: pd.Timestamp) -> pd.DataFrame:
    """The simulated fleet as a register of dates, observed up to the `end` of the weather."""

    def at(ages: np.ndarray) -> pd.Series:
        return (X["installed"] + pd.to_timedelta(ages * YEAR, unit="s")).dt.date

    columns = {
        "asset_id": X.index,
        "station": X["station"],
        "installed": X["installed"].dt.date,
        "observed_from": at(y["entry"]),
        "failure_date": at(y["time"]).where(y["event"]),
        "as_of": (end + pd.Timedelta(hours=1)).date(),
    }
    return pd.DataFrame(columns)


def _ledger(seed: int) -> pd.DataFrame:
    """Invented cable, in km, whose faults rise with age after four quiet years."""
    rng, years = np.random.default_rng(seed), np.arange(1993, 2026)
    installed = rng.integers(20, 90, len(years))
    rates = 0.002 * np.maximum(np.arange(1, len(years) + 1) - 4, 0) ** 1.6
    failures = rng.poisson(np.convolve(installed, rates)[: len(years)])
    return pd.DataFrame({"year": years, "installed": installed, "removed": 0, "failures": failures})
