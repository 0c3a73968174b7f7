"""Folds that share out the failures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from gridsurv._typing import Bools, Floats, Ints, RandomState
from gridsurv._validation import as_generator, check_count, check_same_rows
from gridsurv.exceptions import InputError
from gridsurv.target import Records

# NumPy draws without replacement from fewer items than this.
_MOST_ASSETS = 1e9


class EventStratifiedKFold(BaseCrossValidator):
    """Shuffled folds with as many failures in each, to within one.

    Registers often come sorted by status or age, and failures are rare, so plain folds may have
    none. A row that stands for several assets stays whole, except in
    :func:`~gridsurv.compare_models`, which knows the counts and shares the assets out.

    Parameters
    ----------
    n_splits : int, default=5
    random_state : int, generator or None, default=0
        With an int, every call gives the same folds.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_breakers()
    >>> [int(y["event"][test].sum()) for _, test in EventStratifiedKFold(4).split(X, y)]
    [51, 51, 51, 51]
    """

    def __init__(self, n_splits: int = 5, *, random_state: RandomState = 0) -> None:
        self.n_splits = check_count(n_splits, "n_splits", at_least=2)
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """The number of folds."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the training and test rows of each fold. `X` may be None."""
        if groups is not None:
            raise InputError("EventStratifiedKFold does not keep groups together. Use GroupKFold.")
        event = Records.read(y).event
        check_same_rows(X=X, y=event)
        _check_failures(event.sum(), "row(s)", self.n_splits)
        order = as_generator(self.random_state).permutation(len(event))
        folds = np.empty(len(event), np.intp)
        folds[order[np.argsort(~event[order], kind="stable")]] = (
            np.arange(len(event)) % self.n_splits
        )
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def share_out(cv: EventStratifiedKFold, event: Bools, weights: Floats) -> tuple[Ints, Floats, Ints]:
    """Cut rows into pieces, as if `cv` split single assets: each piece's row, weight and fold.

    The shares are random. Even ones would make every test fold a copy of its training data.
    """
    counts = np.ceil(weights * min(1.0, _MOST_ASSETS / 2 / weights.sum())).astype(np.int64)
    _check_failures(counts[event].sum(), "asset(s)", cv.n_splits)
    rng, pieces = as_generator(cv.random_state), []
    for rows in (np.flatnonzero(event), np.flatnonzero(~event)):
        left = counts[rows]
        for fold in range(cv.n_splits if len(rows) else 0):
            drawn = rng.multivariate_hypergeometric(left, left.sum() // (cv.n_splits - fold))
            left, some = left - drawn, np.flatnonzero(drawn)
            pieces.append([rows[some], drawn[some], np.full(len(some), fold)])
    rows, drawn, folds = np.hstack(pieces)
    return rows, weights[rows] / counts[rows] * drawn, folds


def _check_failures(failures: int, noun: str, n_splits: int) -> None:
    if failures < n_splits:
        remedy = f"Use {failures} folds or fewer" if failures > 1 else "No split can work"
        raise InputError(
            f"y has {failures} {noun} with a failure, too few for {n_splits} folds. "
            f"{remedy}; or fit on all the data, and compare the models by aic_."
        )
