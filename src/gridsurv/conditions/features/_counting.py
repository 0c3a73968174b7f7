"""Counting a tap changer's operations and a switch's switchings from their readings."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows
from gridsurv._typing import Bools, Floats
from gridsurv._validation import as_numbers, check_number, labels_of
from gridsurv.exceptions import InputError

_MOST_TAPS = 100


def count_tap_operations(positions: Any, *, step: float = 1.0, cumulative: bool = False) -> Any:
    """Count a tap changer's operations: the sum of ``abs(change) / step``.

    A move that is undone between two readings cannot be seen, so sparse readings count too few.

    Parameters
    ----------
    positions : array-like of shape (n_readings,)
        Tap positions or tap ratios, in order of time. Across missing readings the net move counts.
    step : float, default=1.0
        The change of one operation: 1 for positions, and often 0.00625 for ratios in per unit.
    cumulative : bool, default=False
        Give the count up to each reading, not the total.

    Returns
    -------
    int or array-like of shape (n_readings,)
        The total, or the cumulative counts. Those are a Series if `positions` is one.

    Examples
    --------
    >>> count_tap_operations([0, 2, 1, 1])
    3
    >>> count_tap_operations([1.0, 1.0125, 1.00625], step=0.00625, cumulative=True)
    array([0, 2, 3])
    """
    return _count(positions, "positions", check_number(step, "step", above=0), cumulative)


def count_switchings(states: Any, *, cumulative: bool = False) -> Any:
    """Count a capacitor bank's or a breaker's switchings. On and off count one each.

    Parameters
    ----------
    states : array-like of shape (n_readings,)
        True or 1 for on, and false or 0 for off, in order of time. Missing readings are skipped.
    cumulative : bool, default=False
        Give the count up to each reading, not the total.

    Returns
    -------
    int or array-like of shape (n_readings,)
        The total, or the cumulative counts. Those are a Series if `states` is one.

    Examples
    --------
    >>> count_switchings([False, True, True, False])
    2
    """
    return _count(states, "states", None, cumulative)


def _count(readings: Any, name: str, step: float | None, cumulative: bool) -> Any:
    values, labels = as_numbers(readings, name), labels_of(readings)
    if isinstance(labels, pd.DatetimeIndex) and not labels.is_monotonic_increasing:
        raise InputError(f"{name} is not in order of time. Sort it with sort_index().")
    read = ~np.isnan(values)
    if len(values) and not read.any():
        raise InputError(f"Every value of {name} is missing, so nothing can be counted.")
    moves, joined = np.zeros(len(values), np.int64), np.arange(read.sum()) > 0
    where = pd.RangeIndex(len(values)) if labels is None else labels
    describe = partial(describe_rows, labels=where[read])
    moves[read] = moves_between(values[read], joined, step, name, describe)
    if not cumulative:
        return int(moves.sum())
    return moves.cumsum() if labels is None else pd.Series(moves.cumsum(), labels)


def moves_between(
    values: Floats, joined: Bools, step: float | None, name: str, where: Callable[[Bools], str]
) -> Floats:
    """The number of operations between each reading and the one before it.

    Only readings that are `joined` to the one before, with no gap, count. A `step` of None means
    that the values are on/off states. `where` describes a mask of readings for an error message.
    """

    def refuse(bad: Bools, problem: str, remedy: str) -> None:
        if bad.any():
            raise InputError(f"{name} {problem} in {where(bad)}. {remedy}", code="uncountable")

    if step is None:
        remedy = "Give on as 1 and off as 0, or count a bank with several stages as taps."
        refuse((values != 0) & (values != 1), "is neither 0 nor 1", remedy)
        step = 1.0
    refuse(np.isinf(values), "is infinite", "Mark a missing reading with NaN.")
    steps = np.abs(np.diff(values, prepend=values[:1])) * joined / step
    moves = np.round(steps)
    refuse(
        np.abs(steps - moves) > (0.25 if moves.any() else 1e-3),
        f"moves by a fraction of step={step:g}",
        "For tap ratios give the change of one tap, as in step=0.00625. Averaged readings cannot "
        "be counted.",
    )
    remedy = "Check step, and replace codes for a missing reading, such as -999, with NaN."
    refuse(moves > _MOST_TAPS, f"moves by more than {_MOST_TAPS} taps at once", remedy)
    return moves
