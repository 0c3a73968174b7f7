"""Splitters: folds that are stratified by the event indicator, and one split of all rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from gridsurv._typing import Bools, Floats, Ints, RandomState
from gridsurv._validation import as_generator, check_count, check_same_rows
from gridsurv.base import Stored
from gridsurv.exceptions import InputError
from gridsurv.target import Records

# NumPy draws without replacement from fewer items than this.
_MAX_ASSETS = 1e9


class EventStratifiedKFold(Stored, BaseCrossValidator):
    """Shuffled folds whose numbers of failures differ by at most one.

    Registers often come sorted by status or age, and failures are rare, so plain folds may have
    none. A row that stands for several assets stays whole, except in
    :func:`~gridsurv.compare_models`, which knows the weights and can divide the row among folds.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    random_state : int, generator or None, default=0
        With an int, every call gives the same folds.

    See Also
    --------
    gridsurv.compare_models : Cross-validates several models on the same folds.
    forward_scorer : Validation forward in time, in place of held-out assets.

    References
    ----------
    - Hastie, T., Tibshirani, R. and Friedman, J. (2009), *The Elements of Statistical Learning:
      Data Mining, Inference, and Prediction*, 2nd edition, Springer.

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
        """Return the number of folds.

        Parameters
        ----------
        X : object, optional
            Ignored. It is accepted for compatibility with scikit-learn.
        y : object, optional
            Ignored.
        groups : object, optional
            Ignored.

        Returns
        -------
        int
            The number of splits that `split` yields.
        """
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : DataFrame, array-like of shape (n_assets, n_features) or None
            Only its length is used.
        y : target of shape (n_assets,)
            The folds are stratified by its ``event``.
        groups : None
            Groups are refused, since the folds would not keep them together.

        Yields
        ------
        train, test : ndarray of int, of shapes (n_train,) and (n_test,)
            The positions of the rows.
        """
        if groups is not None:
            raise InputError("EventStratifiedKFold does not keep groups together. Use GroupKFold.")
        event = Records.read(y, repeated=None).event
        check_same_rows(X=X, y=event)
        _check_failures(event.sum(), "row(s)", self.n_splits)
        order = as_generator(self.random_state).permutation(len(event))
        failures_first = order[np.argsort(~event[order], kind="stable")]
        folds = np.empty(len(event), np.intp)
        folds[failures_first] = np.arange(len(event)) % self.n_splits
        for fold in range(self.n_splits):
            yield np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)


def divide_rows(
    cv: EventStratifiedKFold, event: Bools, weights: Floats
) -> tuple[Ints, Floats, Ints]:
    """Divide weighted rows among the folds, as if `cv` were splitting single assets.

    Each fold takes a multivariate hypergeometric sample of the remaining assets, separately among
    failures and survivors. Equal parts of each row would instead make every test fold a copy of its
    training data.

    Returns
    -------
    rows, weights, folds : ndarray of shape (n_parts,)
        Each part's original row, its weight and its test fold.
    """
    counts = np.ceil(weights * min(1.0, _MAX_ASSETS / 2 / weights.sum())).astype(np.int64)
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
        message = (
            f"y has {failures} {noun} with a failure, too few for {n_splits} folds. "
            f"{remedy}; or fit on all the data, and compare the models by aic_."
        )
        raise InputError(message, code="too_few_failures", n_failures=failures, n_splits=n_splits)


class AllRows(Stored, BaseCrossValidator):
    """The single split that has every row on both sides, for use with :func:`forward_scorer`.

    That scorer holds out the later part of each asset's record itself. Any other scorer would score
    a model on its own training data.

    See Also
    --------
    forward_scorer : The scorer that this splitter is for.
    EventStratifiedKFold : Folds that hold out assets, for any other scorer.

    References
    ----------
    - Hastie, T., Tibshirani, R. and Friedman, J. (2009), *The Elements of Statistical Learning:
      Data Mining, Inference, and Prediction*, 2nd edition, Springer.

    Examples
    --------
    >>> list(AllRows().split([[1.0], [2.0]]))
    [(array([0, 1]), array([0, 1]))]
    """

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return 1.

        Parameters
        ----------
        X : object, optional
            Ignored. It is accepted for compatibility with scikit-learn.
        y : object, optional
            Ignored.
        groups : object, optional
            Ignored.

        Returns
        -------
        int
            The number of splits that `split` yields.
        """
        return 1

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Ints, Ints]]:
        """Yield all the rows, for training and for testing.

        Parameters
        ----------
        X, y : array-like of shape (n_assets, ...)
            Only the length of one of them is used.
        groups : object, optional
            Ignored.

        Yields
        ------
        train, test : ndarray of int, of shape (n_assets,)
            The positions of all the rows, on both sides.
        """
        rows = np.arange(len(y if X is None else X))
        yield rows, rows
