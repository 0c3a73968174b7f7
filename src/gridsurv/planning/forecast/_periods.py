"""The periods of a forecast or a plan."""

from ast import literal_eval
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Floats
from gridsurv._validation import check_number
from gridsurv.exceptions import InputError

_MAX_PERIODS = 5000


def period_ends(horizon: Any, period: Any, *, whole: bool = False) -> Floats:
    """The end of each period. The last is cut at the horizon, unless it must be `whole`."""
    horizon = check_number(horizon, "horizon", above=0)
    period = check_number(period, "period", above=0)
    n_periods = np.ceil(horizon / period * (1 - 1e-9))
    if n_periods > _MAX_PERIODS:
        raise InputError(
            f"{_spelled('horizon', horizon)} and {_spelled('period', period)} make {n_periods:.0f} "
            f"periods, and the limit is {_MAX_PERIODS}. Both are in the unit of the ages: give a "
            "longer period."
        )
    if whole and not np.isclose(n_periods * period, horizon, rtol=1e-8, atol=0):
        raise InputError(
            f"{_spelled('horizon', horizon)} must be a whole number of periods of {period:g}."
        )
    return np.append(period * np.arange(1, n_periods), horizon)


def period_index(n_periods: int) -> pd.Index:
    """The index of a table by period, which counts from 1."""
    return pd.RangeIndex(1, n_periods + 1, name="period")


def _spelled(name: str, value: float) -> str:
    """A numeric argument for a message, to six digits and without a trailing ``.0``."""
    return spell(name, literal_eval(f"{value:g}"))
