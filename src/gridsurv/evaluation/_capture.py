"""How many of the failures a ranking puts first."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._validation import (
    as_numbers,
    check_same_rows,
    check_weights,
    labels_of,
    read_sizes,
    refuse_rows,
)
from gridsurv.exceptions import InputError


def capture_curve(
    risk: Any, failures: Any, *, length: Any = None, sample_weight: Any = None
) -> pd.Series:
    """The share of the failures that is caught, against the share of the fleet, riskiest first.

    This is the cumulative gains curve. Assets of equal risk share their failures evenly.

    Parameters
    ----------
    risk : array-like of shape (n_assets,)
        Any score that is higher for the assets to take first. With `length`, it should be a risk
        per unit of length, such as the ``expected_per_length`` of :func:`gridsurv.risk_table`.
    failures : array-like of shape (n_assets,)
        The number of failures that each asset then had.
    length : array-like of shape (n_assets,), optional
        With it, the shares of the fleet are shares of its total length.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    Series
        The share of the failures, indexed by the ``share`` of the fleet. Both run from 0 to 1, and
        the curve is linear between them.

    Examples
    --------
    >>> capture_curve([0.9, 0.1, 0.1], [3, 0, 1], length=[10, 20, 20]).to_dict()
    {0.0: 0.0, 0.2: 0.75, 1.0: 1.0}
    """
    check_same_rows(risk=risk, failures=failures)
    labels, lengths = labels_of(risk, failures), read_sizes(length, "length", risk)
    risk, failures = as_numbers(risk, "risk"), as_numbers(failures, "failures")
    weights = check_weights(sample_weight, len(risk))
    refuse_rows(np.isnan(risk), "risk is missing", "Give each asset a score.", labels)
    problem, remedy = "failures is missing or negative", "Use 0 for an asset that had none."
    refuse_rows(~(failures >= 0), problem, remedy, labels)
    if not weights @ failures:
        raise InputError(
            "Nothing failed, so there are no failures to catch. Count the failures over a longer "
            "period, or over more assets.",
            code="no_failures",
        )
    # Equal risks can differ by rounding error, which must not order them.
    with np.errstate(over="ignore"):
        rank = np.unique(-risk.astype(np.float32), return_inverse=True)[1]
    fleet, caught = (np.r_[0, np.bincount(rank, weights * w).cumsum()] for w in (lengths, failures))
    return pd.Series(caught / caught[-1], pd.Index(fleet / fleet[-1], name="share"), name="caught")
