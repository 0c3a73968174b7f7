"""`make_target`: the target from ages."""

from typing import Any

from gridsurv._typing import Target
from gridsurv._validation import labels_of
from gridsurv.target._records import as_target, checked_fields


def make_target(
    time: Any, event: Any = None, *, entry: Any = None, lower: Any = None, mode: Any = None
) -> Target:
    """Build the target ``y`` from ages.

    Parameters
    ----------
    time : array-like of shape (n_assets,)
        Age at failure, or at last sight where `event` is false. Any unit will do.
    event : array-like of shape (n_assets,), optional
        True or 1 for a failure, false or 0 for a survivor. By default all failed.
    entry : float or array-like of shape (n_assets,), optional
        Age when observation began. An asset that failed earlier would not be in the data.
    lower : array-like of shape (n_assets,), optional
        For a failure, the last age at which it was known to work: it failed in
        ``(max(lower, entry), time]``. Zero means left-censored, and NaN an exact time.
    mode : array-like of shape (n_assets,), optional
        The failure mode. It is read for failures only, and a missing one is stored as None.

    Returns
    -------
    structured ndarray of shape (n_assets,)
        Fields ``event`` and ``time``, then those given. With two fields it is
        scikit-survival's format.

    Examples
    --------
    >>> y = make_target([31.0, 40.5], [True, False], entry=[12.0, 20.0])
    >>> y.dtype.names
    ('event', 'time', 'entry')
    """
    given = {"time": time, "event": event, "entry": entry, "lower": lower, "mode": mode}
    return as_target(checked_fields(given, labels_of(*given.values())))
