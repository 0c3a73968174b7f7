"""A screen for columns whose values give the outcome away."""

import numpy as np
from scipy.special import bdtr

from gridsurv._typing import Bools, Floats
from gridsurv.io.readers._build_target import AssetLives

MIN_ROWS = 10  # A pattern in fewer rows than this may be chance.
_CLEAR = 3.5  # standard errors
_GROUPS = 50  # into which a column of many numbers is cut


def find_leakage(
    codes: np.ndarray, numbers: Floats | None, filled: Bools, lives: AssetLives
) -> str | None:
    """Say how a column leaks the outcome, or return None if it does not seem to.

    `codes` number the column's distinct texts, and `numbers` are its values if it has any.
    """
    if lives.counts is not None and _knows_counts(codes, numbers, lives.counts):
        return "tells which assets have failed better than chance allows"
    for ended in (lives.failed, ~lives.in_service):
        fewest = min(ended.sum(), (~ended).sum())
        if fewest >= 3 and ((filled == ended).all() or (filled != ended).all()):
            return "is filled in according to the outcome"
        if fewest >= 3 and len(codes) >= 2 * MIN_ROWS and _separates(codes, numbers, ended):
            return "tells which assets are gone"
    if numbers is None:
        return None
    known = np.isfinite(numbers + lives.age)
    if "installed" in lives.dates:
        known &= np.isfinite(lives.dates["installed"])
    x, age, gone = numbers[known], lives.age[known], ~lives.in_service[known]
    x = x / (np.abs(x).max(initial=0.0) or 1.0)  # so that squares cannot overflow
    failed = lives.failed[known]
    # The limits differ because a quantity that accumulates correlates positively with age, whereas
    # a strong negative correlation is expected of a real stress.
    if not -0.995 < _correlation(x[failed], age[failed]) < 0.9:
        return "follows the age at failure"
    if _is_proportional(x[~gone], age[~gone]) and _correlation(x[gone], age[gone]) > 0.2:
        return "grows in proportion to the age, as a running total does"
    if "as_of" in lives.dates:
        return _follows_exit(x, age, lives.dates["installed"][known], gone)
    return None


def _knows_counts(codes: np.ndarray, numbers: Floats | None, counts: np.ndarray) -> bool:
    """Whether a group of a column's values has far too few assets without a failure.

    Whatever the assets' own rates, a share of at least ``exp(-mean count)`` of them is expected to
    have had no failure. So a column that was known beforehand cannot leave fewer.
    """
    if numbers is not None and codes.max() >= _GROUPS:
        codes = np.searchsorted(np.nanquantile(numbers, np.linspace(0, 1, _GROUPS)), numbers)
    sizes, spared = (np.bincount(codes, w) for w in (None, counts == 0))
    share = np.exp(-np.bincount(codes, counts) / np.maximum(sizes, 1))
    unlikely = bdtr(spared, sizes, share) * np.count_nonzero(sizes) < 1e-3
    return bool((unlikely & (spared < sizes * share / 2)).any())


def _separates(codes: np.ndarray, numbers: Floats | None, ended: Bools) -> bool:
    """Whether a column's values alone tell the `ended` assets from the survivors."""
    n_ended = np.bincount(codes[ended], minlength=codes.max() + 1)
    n_others = np.bincount(codes[~ended], minlength=codes.max() + 1)
    # All survivors share one value that few others have, like a cost of repair of zero.
    if np.count_nonzero(n_others) == 1 and n_ended[n_others.argmax()] < n_ended.sum() / 2:
        return True
    if numbers is None:
        return not (n_ended * n_others).any() and len(n_ended) <= len(codes) / 4
    a, b = (numbers[rows & np.isfinite(numbers)] for rows in (ended, ~ended))
    return bool(len(a) and len(b) and (a.min() > b.max() or b.min() > a.max()))


def _is_proportional(x: Floats, age: Floats) -> bool:
    """Whether `x` is about the age times a rate that varies among the assets.

    Designs change over the years too, but no property of a design starts from zero in new assets.
    """
    rows = (x > 0) & (age > 0)
    if rows.sum() < max(3 * MIN_ROWS, 0.8 * len(x)) or np.log(age[rows]).std() < 0.25:
        return False
    slopes, errors = _regress(np.log(x[rows]), np.log(age[rows]))
    return bool(abs(slopes[0] - 1) < 0.25 and errors[0] < 0.15)


def _follows_exit(x: Floats, age: Floats, installed: Floats, gone: Bools) -> str | None:
    """Say how `x` depends on when the assets that are `gone` left service, if it does.

    A column that was fixed at installation says little about the date of exit among assets of the
    same vintage that have all left. A date stamp follows that date and not the installation. A
    quantity that accumulates follows the age at exit just as it follows the age of the survivors.
    """
    if gone.sum() < 2 * MIN_ROWS or not np.ptp(x[gone]):
        return None
    exits = installed + age
    (by_exit, by_vintage), (error, _) = _regress(x[gone], exits[gone], installed[gone])
    if not abs(by_exit) > _CLEAR * error:
        return None
    if abs(_correlation(x[gone], exits[gone])) > 0.6 and abs(by_vintage) < abs(by_exit) / 3:
        return "follows the date on which each asset left service"
    x, age = x[~gone], age[~gone]
    if abs(_correlation(x, age)) > 0.3 and 0.5 < by_exit / _regress(x, age)[0][0] < 3:
        return "changes with the age until each asset leaves service"
    return None


def _correlation(a: Floats, b: Floats) -> float:
    """Pearson's correlation, or zero if the values are too few or do not vary."""
    if len(a) < MIN_ROWS or not (a.std() and b.std()):
        return 0.0
    return float(np.corrcoef(a, b)[0, 1])


def _regress(y: Floats, *columns: Floats) -> tuple[Floats, Floats]:
    """The least-squares slopes of `y` on `columns`, and their heteroscedasticity-robust errors.

    The errors are infinite if the columns are constant or collinear.
    """
    design = np.column_stack([column - column.mean() for column in columns])
    sizes = np.linalg.norm(design, axis=0)
    if not sizes.all() or np.linalg.cond(design / sizes) > 1e6:
        return np.zeros(len(columns)), np.full(len(columns), np.inf)
    projection = np.linalg.pinv(design / sizes) / sizes[:, None]
    slopes = projection @ y
    return slopes, np.linalg.norm(projection * (y - y.mean() - design @ slopes), axis=1)
