"""Counting a tap changer's operations and a switch's switchings from their readings."""

from collections.abc import Callable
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
    int, or an array of shape (n_readings,) that is a Series if `positions` is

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
    int, or an array of shape (n_readings,) that is a Series if `states` is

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
    moves[read] = moves_between(
        values[read], joined, step, name, lambda bad: describe_rows(bad, where[read])
    )
    if not cumulative:
        return int(moves.sum())
    return moves.cumsum() if labels is None else pd.Series(moves.cumsum(), labels)


def moves_between(
    values: Floats, joined: Bools, step: float | None, name: str, where: Callable[[Bools], str]
) -> Floats:
    """The operations that led to each reading that is `joined` to the last. No step is on/off."""
    if step is None and (bad := (values != 0) & (values != 1)).any():
        raise InputError(
            f"{name} is neither 0 nor 1 in {where(bad)}. Give on as 1 and off as 0, or count a "
            "bank with several stages as taps."
        )
    if (bad := np.isinf(values)).any():
        raise InputError(f"{name} is infinite in {where(bad)}. Mark a missing reading with NaN.")
    steps = np.abs(np.diff(values, prepend=values[:1])) * joined / (step or 1.0)
    moves = np.round(steps)
    if (bad := np.abs(steps - moves) > (0.25 if moves.any() else 1e-3)).any():
        raise InputError(
            f"{name} moves by a fraction of step={step:g} in {where(bad)}. For tap ratios give "
            "the change of one tap, as in step=0.00625. Averaged readings cannot be counted."
        )
    if (bad := moves > _MOST_TAPS).any():
        raise InputError(
            f"{name} moves by more than {_MOST_TAPS} taps at once in {where(bad)}. Check step, and "
            "replace codes for a missing reading, such as -999, with NaN."
        )
    return moves
