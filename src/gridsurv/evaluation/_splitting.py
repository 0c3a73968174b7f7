"""Folds that share out the failures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from gridsurv._checks import as_generator, check_count, check_same_rows
from gridsurv._typing import Ints, RandomState
from gridsurv.target import _Records


class EventStratifiedKFold(BaseCrossValidator):
    """Shuffled folds with as many failures in each, to within one.

    Registers often come sorted by status or age, and failures are rare, so plain folds may have
    none. A row that stands for several assets stays whole.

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
            raise ValueError("EventStratifiedKFold does not keep groups together. Use GroupKFold.")
        event = _Records.read(y).event
        check_same_rows(X=X, y=event)
        if (failures := event.sum()) < self.n_splits:
            remedy = f"Use {failures} folds or fewer" if failures > 1 else "No split can work"
            raise ValueError(
                f"y has {failures} row(s) with a failure, too few for {self.n_splits} folds. "
                f"{remedy}; or fit on all the data, and compare the models by aic_."
            )
        order = as_generator(self.random_state).permutation(len(event))
        folds = np.empty(len(event), np.intp)
        folds[order[np.argsort(~event[order], kind="stable")]] = (
            np.arange(len(event)) % self.n_splits
        )
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
