"""The amount in service by year and vintage, when removals take the oldest first."""

import numpy as np

from gridsurv._typing import Floats

ROUNDING = 1e-12  # of the total amount


def oldest_first(stock: Floats, amount: float) -> Floats:
    """What is left of `stock`, by vintage from the oldest, after `amount` is removed."""
    return np.clip(np.cumsum(stock) - amount, 0, stock)


def next_stock(stock: Floats, installed: float, replaced: float) -> Floats:
    """The stock by vintage, from the oldest, a year later."""
    return np.append(oldest_first(stock, replaced) if replaced else stock, installed + replaced)


def roll_forward(installed: Floats, removed: Floats, known: Floats) -> tuple[Floats, Floats]:
    """Apply each year's installations and removals in turn.

    Parameters
    ----------
    installed, removed : ndarray of shape (n_years,)
        The yearly totals.
    known : ndarray of shape (n_years, n_vintages)
        The removals whose vintage is known. The rest of a year's total takes the oldest stock.

    Returns
    -------
    stock : ndarray of shape (n_years, n_vintages)
    shortfall : ndarray of shape (n_years,)
        The part of each year's known removals that was not in service.
    """
    stock, shortfall = np.zeros(known.shape), np.zeros(len(known))
    now = np.zeros(len(known))
    for year in range(len(known)):
        now[year] = installed[year]
        taken = np.minimum(known[year], now)
        shortfall[year] = (known[year] - taken).sum()
        now = now - taken
        if (rest := removed[year] - taken.sum()) > 0:
            # What is known to be removed later was still there, so it is the last to be taken.
            reserved = np.minimum(now, known[year + 1 :].sum(axis=0))
            queue = np.concatenate([now - reserved, reserved])
            now = oldest_first(queue, rest).reshape(2, -1).sum(axis=0)
        # A remainder left by rounding would be mistaken for very old stock.
        now[now < ROUNDING * installed.sum()] = 0
        stock[year] = now
    return stock, shortfall


def by_age(stock: Floats, width: int) -> Floats:
    """Turn a square table by year and vintage into one by year and age."""
    year, vintage = np.tril_indices(len(stock))
    aged = np.zeros((len(stock), width))
    aged[year, year - vintage] = stock[year, vintage]
    return aged
