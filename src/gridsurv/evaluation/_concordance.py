"""The concordance index among assets that were at risk together."""

from typing import Any

import numpy as np

from gridsurv._typing import Floats, Ints
from gridsurv._validation import as_numbers, check_same_rows, labels_of, refuse_rows
from gridsurv.base import Lifetimes, check_row_labels
from gridsurv.evaluation._inputs import known_hazard_between, read_lifetimes, read_outcomes
from gridsurv.exceptions import InputError
from gridsurv.target import Records, greatest_regular_age


class NoPairsError(InputError):
    """No failure can be compared with another asset."""

    code = "no_comparable_pairs"


def concordance_index(y: Any, lifetimes: Any, *, sample_weight: Any = None) -> float:
    """How often the asset that failed was predicted to live shorter than one that outlived it.

    This is Harrell's C: one half is chance, and 1 a perfect order. A failure is compared only with
    the assets at risk at its age, which allows for left truncation (delayed entry). Without
    truncation it equals lifelines' index. A tie in the predictions counts half. The time taken
    grows as ``n log n``.

    Parameters
    ----------
    y : target of shape (n_assets,)
        The outcomes, preferably of assets that the model was not fitted on.
    lifetimes : Lifetimes or array-like of shape (n_assets,)
        Lifetimes are ordered by their medians. Step curves, and a batch in which some median is
        infinite, are ordered by their mean cumulative hazard over the follow-up. In an array,
        higher means longer.
    sample_weight : array-like of shape (n_assets,), optional
        Counts of identical assets.

    Returns
    -------
    float
        The weighted share of comparable pairs that are concordant.

    Examples
    --------
    >>> import gridsurv as gs
    >>> X, y = gs.datasets.load_insulators()
    >>> round(concordance_index(y, gs.WeibullPH().fit(X, y).predict_lifetimes(X)), 3)
    0.689
    """
    check_row_labels(lifetimes, y=y, sample_weight=sample_weight)
    records, weights = read_outcomes(y, sample_weight, "The concordance index")
    lives = _predicted_order(lifetimes, records, weights)
    refuse_rows(np.isnan(lives), "lifetimes is NaN", "Predict every asset.", labels_of(lifetimes))
    seen = weights > 0
    records, weights = records[seen], weights[seen]
    ranks = np.unique(lives[seen], return_inverse=True)[1]
    late, failed = records.entry > 0, np.flatnonzero(records.event)
    # List the exits (positive weight) and the late entries (negative weight), oldest first. The
    # items before a failure then sum to the assets that had entered by its age and outlived it.
    # At a tied age failures come last: a censored asset outlived them, and another failure did not.
    ages = np.r_[records.time, records.entry[late]]
    is_failure = np.r_[records.event, np.zeros(late.sum(), bool)]
    keys = -(2 * np.unique(ages, return_inverse=True)[1] + ~is_failure)
    order = np.argsort(keys, kind="stable")
    ends = np.searchsorted(keys[order], keys[failed])
    signed = np.r_[weights, -weights[late]][order]
    pairs = weights[failed] @ np.append(0.0, np.cumsum(signed))[ends]
    if pairs <= 1e-12 * weights[failed].sum() * weights.sum():
        raise NoPairsError(
            "No asset was at risk when another failed, so the concordance index is undefined. Use "
            "more assets or fewer folds, or the log-likelihood."
        )
    longer, tied = _sum_above(np.r_[ranks, ranks[late]][order], signed, ends, ranks[failed])
    return float(weights[failed] @ (longer + tied / 2) / pairs)


def _predicted_order(lifetimes: Any, records: Records, weights: Floats) -> Floats:
    """One number per asset that is higher for a longer predicted life."""
    if not isinstance(lifetimes, Lifetimes):
        lives = as_numbers(lifetimes, "lifetimes")
        check_same_rows(y=records, lifetimes=lives)
        return lives
    batch = read_lifetimes(lifetimes, len(records))
    if len(lifetimes) == 1:
        return np.zeros(len(records))
    if not batch.is_step_function and not np.isinf(medians := batch.median()).any():
        return medians
    ages = np.tile(np.linspace(0, greatest_regular_age(records, weights), 21)[1:], (len(batch), 1))
    return -known_hazard_between(batch, np.zeros(len(batch)), ages).sum(axis=1)


def _sum_above(ranks: Ints, weights: Floats, ends: Ints, limits: Ints) -> tuple[Floats, Floats]:
    """For each query, the total weight in ``ranks[:end]`` above its limit, and that equal to it.

    All queries are answered together with a wavelet matrix, in one vectorised pass per bit of the
    ranks. A Fenwick tree has the same O(n log n) cost, but needs a Python loop over the items.

    Each query holds a range ``[low, high)``: the items of its prefix whose rank agrees with its
    limit in all bits so far, starting from the highest. A pass does three things:

    1. If the limit's bit is 0, the items in the range whose bit is 1 are above the limit. Their
       weight is a difference of two cumulative sums, and is added to the answer.
    2. The items are partitioned stably, with those whose bit is 0 first.
    3. The items that still agree with the limit are contiguous in the new order. With ``unset[i]``
       zeros before position ``i``, that position moves to ``unset[i]`` among the zeros, or to
       ``unset[-1] + i - unset[i]`` among the ones.

    After the last bit, the range holds the items that equal the limit. Only one level of the
    matrix exists at a time, so the memory is O(n).

    Parameters
    ----------
    ranks, weights : ndarray of shape (n_items,)
        The ranks are integers from zero. Weights may be negative.
    ends, limits : ndarray of shape (n_queries,)

    Returns
    -------
    above, equal : ndarray of shape (n_queries,)
    """
    low, high, above = np.zeros_like(ends), ends, np.zeros(len(ends))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        is_set, wanted = (ranks >> bit & 1).astype(bool), (limits >> bit & 1).astype(bool)
        unset = np.append(0, np.cumsum(~is_set))
        total = np.append(0.0, np.cumsum(weights * is_set))
        above += np.where(wanted, 0.0, total[high] - total[low])
        low, high = (np.where(wanted, unset[-1] + i - unset[i], unset[i]) for i in (low, high))
        order = np.r_[np.flatnonzero(~is_set), np.flatnonzero(is_set)]
        ranks, weights = ranks[order], weights[order]
    total = np.append(0.0, np.cumsum(weights))
    return above, total[high] - total[low]
