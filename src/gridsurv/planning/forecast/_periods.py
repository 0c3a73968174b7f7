"""The periods of a forecast or a plan."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Floats
from gridsurv._validation import check_number
from gridsurv.exceptions import InputError

_MOST_PERIODS = 5000


def period_ends(horizon: Any, period: Any) -> Floats:
    """When each period ends. The last is cut at the horizon."""
    horizon = check_number(horizon, "horizon", above=0)
    period = check_number(period, "period", above=0)
    n_periods = np.ceil(horizon / period * (1 - 1e-9))
    if n_periods > _MOST_PERIODS:
        raise InputError(
            f"horizon={horizon:g} and period={period:g} make {n_periods:.0f} periods, and the most "
            f"is {_MOST_PERIODS}. Both are in the unit of the ages: give a longer period."
        )
    return np.append(period * np.arange(1, n_periods), horizon)


def period_index(n_periods: int) -> pd.Index:
    """Periods count from one."""
    return pd.RangeIndex(1, n_periods + 1, name="period")
