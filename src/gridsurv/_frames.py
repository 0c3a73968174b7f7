"""Frames and columns of other libraries, such as polars, Arrow and Dask, as pandas ones."""

import sys
from typing import Any

import numpy as np
import pandas as pd

# These need no conversion, and so no import of narwhals.
_NATIVE = (pd.DataFrame, pd.Series, pd.Index, np.ndarray, list, tuple, str, int, float, type(None))


def collected(table: Any) -> Any:
    """A lazy frame or column as one in memory. Anything else is returned as it is.

    A function that uses its argument twice calls this first, since a query costs time and may give
    its rows in another order each time.
    """
    if isinstance(table, _NATIVE):
        return table
    if hasattr(table, "__dask_graph__"):
        table = table.compute()
        if isinstance(table, pd.DataFrame | pd.Series) and not table.index.is_unique:
            # Dask numbers the rows of each partition from zero, and those are no labels.
            return table.reset_index(drop=True)
        return table
    import narwhals as nw

    wrapped = nw.from_native(table, pass_through=True)
    return wrapped.collect().to_native() if isinstance(wrapped, nw.LazyFrame) else table


def to_pandas(table: Any) -> Any:
    """A frame or a column of any library as a pandas one. Anything else is returned as it is."""
    if isinstance(table := collected(table), _NATIVE):
        return table
    if (pa := sys.modules.get("pyarrow")) and isinstance(table, pa.RecordBatch | pa.Array):
        return table.to_pandas()  # narwhals takes only Arrow's chunked containers
    import narwhals as nw

    wrapped = nw.from_native(table, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.Series):
        return _with_stable_categories(wrapped.to_frame()).iloc[:, 0]
    if isinstance(wrapped, nw.DataFrame):
        if not wrapped.columns:
            return pd.DataFrame(index=pd.RangeIndex(len(wrapped)))
        return _with_stable_categories(wrapped)
    return table


def _with_stable_categories(wrapped: Any) -> pd.DataFrame:
    """Convert a narwhals frame. The order of a column's categories decides its reference level."""
    import narwhals as nw

    frame = wrapped.to_pandas()
    if wrapped.implementation.is_polars():
        for name, dtype in wrapped.schema.items():
            if dtype == nw.Enum:
                frame[name] = frame[name].cat.set_categories(dtype.categories, ordered=True)
            elif dtype == nw.Categorical:
                # polars' own order depends on what else the process has read.
                used = frame[name].cat.remove_unused_categories()
                frame[name] = used.cat.set_categories(sorted(used.cat.categories))
    return frame
