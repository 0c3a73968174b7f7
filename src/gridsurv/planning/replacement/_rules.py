"""The user's constraints on a plan: limits per period, and assets that are forced or excluded."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._messages import spell
from gridsurv._typing import Bools, Floats, Ints
from gridsurv._validation import as_numbers, as_series, check_number, refuse_rows
from gridsurv.exceptions import InputError
from gridsurv.planning.forecast import Fleet


@dataclass(frozen=True)
class Rules:
    """Whether each asset is `forced`, and the `latest` period for it, which is 0 if excluded."""

    forced: Bools
    latest: Ints

    @classmethod
    def read(cls, fleet: Fleet, n_periods: int, force: Any, exclude: Any, deadline: Any) -> Self:
        """Check the arguments of `plan_replacements`."""
        labels = fleet.labels
        forced, excluded = (
            _read_mask(force, "force", labels),
            _read_mask(exclude, "exclude", labels),
        )
        problem = f"{spell('force')} and {spell('exclude')} both hold"
        refuse_rows(forced & excluded, problem, "Choose one for each asset.", labels)
        latest = np.where(excluded, 0, n_periods)
        if deadline is not None:
            if force is None:
                raise InputError("deadline applies to forced assets. Name them in force.")
            given = as_numbers(deadline if np.ndim(deadline) else [deadline], "deadline")
            given = np.where(np.isnan(given), n_periods, given)
            wrong = forced & ~np.isin(given, np.arange(1, n_periods + 1))
            remedy = f"Give the number of a period, from 1 to {n_periods}."
            refuse_rows(wrong, f"{spell('deadline')} is not a period of the plan", remedy, labels)
            latest = np.where(forced, given, latest).astype(np.intp)
        return cls(forced, latest)

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.forced[rows], self.latest[rows])

    def allowed(self, n_periods: int) -> Bools:
        """Whether each asset may be replaced in each period."""
        return np.arange(n_periods) < self.latest[:, None]


def _read_mask(values: Any, name: str, labels: pd.Index) -> Bools:
    """True or False for each asset. Numbers are refused, since they could be positions."""
    if values is None or isinstance(values, bool | np.bool_):
        return np.full(len(labels), bool(values))
    column = as_series(np.atleast_1d(values), name)
    wrong = ~column.map(lambda value: isinstance(value, bool | np.bool_)).to_numpy(bool)
    remedy = "Give a Boolean mask, such as X.index.isin([...])."
    refuse_rows(wrong, f"{name} is not True or False", remedy, labels)
    return column.to_numpy(bool)


def read_limit(limit: Any, name: str, n_periods: int) -> Floats:
    """One limit per period, from a scalar or a sequence. None means no limit."""
    if limit is None or (not np.ndim(limit) and limit == np.inf):
        return np.full(n_periods, np.inf)
    if not np.ndim(limit):
        return np.full(n_periods, check_number(limit, name, at_least=0))
    values = as_numbers(limit, name)
    if len(values) != n_periods:
        raise InputError(f"{name} has {len(values)} values for {n_periods} periods. Give one each.")
    refuse_rows(~(values >= 0), f"{name} is missing or negative", "Give values of zero or more.")
    return values
