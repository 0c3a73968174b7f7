"""Reading times and durations on a log's clock, which holds either dates or numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones, duration_seconds, read_dates
from gridsurv._typing import Floats
from gridsurv._validation import as_numbers, check_number, refuse_rows
from gridsurv.conditions.log._readings import Catalogue
from gridsurv.exceptions import InputTypeError


def read_clock(frame: pd.DataFrame, names: Sequence[str]) -> tuple[list[Floats], bool, bool]:
    """Return the time columns as numbers, whether they were dates, and whether they had a zone."""
    clocks, zones = [], {}
    for name in names:
        column = frame[name].infer_objects() if frame[name].dtype == object else frame[name]
        if column.dtype.kind in "fium":
            clocks.append(np.array(as_numbers(column, f"Column {name!r}")))
        else:
            dates = read_dates(column, f"Column {name!r}")
            clocks.append(dates.seconds)
            zones[f"column {name!r}"] = dates.aware
        missing, problem = ~np.isfinite(clocks[-1]), f"Column {name!r} is missing or infinite"
        refuse_rows(missing, problem, "Fill it in or drop those rows.", frame.index)
    if zones and len(zones) < len(names):
        raise InputTypeError(f"Columns {list(names)} must be all dates or all numbers.")
    check_same_zones(**zones)
    return clocks, bool(zones), any(zones.values())


def read_length(length: Any, name: str, dated: bool) -> float:
    """Read a duration, in the units of a log's clock."""
    if dated:
        return duration_seconds(length, name)
    if isinstance(length, str):
        raise InputTypeError(
            f"The log's clock is numeric, so {name} must be a number or None; got {length!r}."
        )
    return check_number(length, name, above=0)


def read_times(catalogue: Catalogue, frame: pd.DataFrame, name: str) -> Floats:
    """Read a column of times, which must be of the same kind as the log's clock."""
    (times,), dated, aware = read_clock(frame, [name])
    if dated != catalogue.dated:
        kinds = ("dates", "numbers") if dated else ("numbers", "dates")
        raise InputTypeError(
            f"{name!r} holds {kinds[0]}, but the log's times are {kinds[1]}. Make them alike."
        )
    if dated:
        check_same_zones(**{"the log": catalogue.aware, repr(name): aware})
    return times


def read_moment(catalogue: Catalogue, moment: Any, name: str) -> float:
    """Read a single time on the log's clock."""
    return float(read_times(catalogue, pd.DataFrame({name: [moment]}), name)[0])
