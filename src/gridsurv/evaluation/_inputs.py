"""Reading and checking the arguments that all metrics share."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_frame, check_weights
from gridsurv.base import Lifetimes, check_rows
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.target import Records, at_midpoints


def read_outcomes(y: Any, sample_weight: Any, metric: str | None) -> tuple[Records, Floats]:
    """The records and their weights. An asset with no time under observation gets zero weight.

    If `metric` names something that needs one age per failure, short intervals are replaced by
    their midpoints and wide ones are refused.
    """
    records = Records.read(y)
    if not len(records):
        raise InputError("y has no rows. At least one asset is needed.", code="no_rows")
    check_rows(None, None, y, records, sample_weight)
    weights = check_weights(sample_weight, len(records)) * (records.time > records.entry)
    if not weights.any():
        message = "No asset in y has any time under observation. Check time and entry."
        raise InputError(message, code="no_exposure")
    return records if metric is None else at_midpoints(records, metric, weights=weights), weights


def read_lifetimes(lifetimes: Any, n_assets: int) -> Lifetimes:
    """One prediction per asset. A Kaplan-Meier curve is continued beyond its training data."""
    if not isinstance(lifetimes, Lifetimes):
        raise InputTypeError(
            f"lifetimes must be a Lifetimes; got {type(lifetimes).__name__}. Get one from "
            "gridsurv.predict_lifetimes(model, X)."
        )
    if len(lifetimes) not in (1, n_assets):
        message = (
            f"y has {n_assets} rows, but lifetimes has {len(lifetimes)} assets. Predict the "
            "lifetimes of the same assets, in the same order."
        )
        raise InputError(message, code="row_mismatch", argument="lifetimes")
    return lifetimes.extended().broadcast(n_assets, "y")


def known_hazard_between(lifetimes: Lifetimes, start: Floats, stop: Floats) -> Floats:
    """The cumulative hazard over spans of shape (n,) or (n, k). It raises where that is unknown."""
    columns = (len(stop), -1)
    hazard = lifetimes.compute_hazard_between(start.reshape(columns), stop.reshape(columns))
    if np.isnan(hazard).any():
        raise InputError(
            "lifetimes is unknown (NaN) at ages that are needed. Pass the model's own prediction, "
            "without given(): the metric already allows for left truncation (delayed entry)."
        )
    return hazard.reshape(stop.shape)


def age_slices(
    records: Records, weights: Floats, edges: Floats
) -> Iterator[tuple[int, Ints, Floats, Floats]]:
    """Split each asset's time at risk at the ages `edges`.

    For each span between two edges in which some asset was at risk, this yields the span's index,
    the rows of those assets, and the ages at which their exposure in it starts and stops.
    """
    for index, (low, high) in enumerate(pairwise(edges)):
        rows = np.flatnonzero((records.entry < high) & (records.time > low) & (weights > 0))
        if len(rows):
            start, stop = np.maximum(records.entry[rows], low), np.minimum(records.time[rows], high)
            yield index, rows, start, stop


def named_columns(X: Any, n_rows: int) -> pd.DataFrame:
    """`X` as a frame with text for column names and positions for an index. Dtypes are kept."""
    if X is None:
        return pd.DataFrame(index=pd.RangeIndex(n_rows))
    frame = as_frame(X)
    frame = pd.DataFrame(np.asarray(X)) if frame is None else frame.reset_index(drop=True)
    return frame.rename(columns=lambda name: name if isinstance(name, str) else f"x{name}")
