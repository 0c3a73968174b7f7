"""The amount in service by year and vintage, when removals take the oldest first."""

from typing import Any

import numpy as np

from gridsurv._typing import Floats

ROUNDING = 1e-12  # of the total amount


def oldest_first(stock: Floats, amount: Any) -> Floats:
    """What is left of each vintage after `amount` is taken. Amounts broadcast as a column."""
    return np.clip(np.cumsum(stock) - amount, 0, stock)


def carry(installed: Floats, removed: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The stock by year and vintage, and how much of each year's known removals was not there."""
    stock, lacking = np.zeros(known.shape), np.zeros(len(known))
    now = np.zeros(len(known))
    for year in range(len(known)):
        now[year] = installed[year]
        taken = np.minimum(known[year], now)
        lacking[year] = (known[year] - taken).sum()
        now = now - taken
        if (rest := removed[year] - taken.sum()) > 0:
            # What is known to be removed later was still there, so it is the last to be taken.
            spoken_for = np.minimum(now, known[year + 1 :].sum(axis=0))
            queue = np.concatenate([now - spoken_for, spoken_for])
            now = oldest_first(queue, rest).reshape(2, -1).sum(axis=0)
        # A crumb left by rounding would pass for very old stock.
        now[now < ROUNDING * installed.sum()] = 0
        stock[year] = now
    return stock, lacking


def by_age(stock: Floats, width: int) -> Floats:
    """Turn a square table by year and vintage into one by year and age."""
    year, vintage = np.tril_indices(len(stock))
    aged = np.zeros((len(stock), width))
    aged[year, year - vintage] = stock[year, vintage]
    return aged
