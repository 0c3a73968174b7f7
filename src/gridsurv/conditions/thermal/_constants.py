"""The constants of the thermal model, by cooling type and by transformer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing
from gridsurv._validation import as_numbers
from gridsurv.exceptions import InputError

# The recommended values of IEC 60076-7. Time constants are in minutes, and rises in kelvin.
_DEFAULTS = pd.DataFrame(
    {
        "oil_exponent": [0.8, 0.8, 0.8, 1.0, 1.0],
        "winding_exponent": [1.6, 1.3, 1.3, 1.3, 2.0],
        "k11": [1.0, 0.5, 0.5, 1.0, 1.0],
        "k21": [1.0, 2.0, 2.0, 1.3, 1.0],
        "k22": [2.0, 2.0, 2.0, 1.0, 1.0],
        "oil_time_constant": [180.0, 210.0, 150.0, 90.0, 90.0],
        "winding_time_constant": [4.0, 10.0, 7.0, 7.0, 7.0],
        "loss_ratio": [5.0, 6.0, 6.0, 6.0, 6.0],
        "top_oil_rise": [55.0, 52.0, 52.0, 56.0, 49.0],
        "hot_spot_gradient": [23.0, 26.0, 26.0, 22.0, 29.0],
    },
    ["distribution ONAN", "ONAN", "ONAF", "OF", "OD"],
)
# The standard does not distinguish how the air or water outside is moved in these.
_ALIASES = {f"{oil}{outside}": oil for oil in ("OF", "OD") for outside in ("AN", "AF", "WF")}


def per_transformer(given: Any, labels: pd.Index, name: str, *, complete: bool = True) -> pd.Series:
    """One value for all, or a mapping from series, as a value for each of the `labels`."""
    if not isinstance(given, Mapping | pd.Series):
        if np.ndim(given):
            message = f"{name} must be one value, or a dict or Series by the log's series."
            raise InputError(message, argument=name)
        return pd.Series(given, labels, dtype=object)
    given = pd.Series(given, dtype=object)
    if given.index.has_duplicates:
        repeated = listing(given.index[given.index.duplicated()])
        raise InputError(
            f"{name} has several values for series {repeated}. Give one value for each series.",
            argument=name,
        )
    values = given.reindex(labels.astype(object)).set_axis(labels)
    lacking = values.isna().any() if complete else not given.index.isin(labels).any()
    if lacking:
        raise InputError(
            f"{name} has no value for series {listing(labels[values.isna()])}. It has "
            f"{listing(given.index)}. Check the spelling and the type.",
            argument=name,
        )
    return values


def read_constants(
    labels: pd.Index, cooling: Any, rating: Any, given: dict[str, Any]
) -> pd.DataFrame:
    """A row of constants for each transformer: those `given`, or else those of its cooling type."""
    kinds = per_transformer(cooling, labels, "cooling").map(lambda kind: _ALIASES.get(kind, kind))
    if len(unknown := kinds[~kinds.isin(_DEFAULTS.index)].unique()):
        message = f"cooling must be one of {list(_DEFAULTS.index)}; got {listing(unknown)}."
        raise InputError(message, argument="cooling")
    table = _DEFAULTS.loc[kinds].set_axis(labels).assign(rating=1.0)
    for name, value in (given | {"rating": rating}).items():
        if value is not None:
            own = per_transformer(value, labels, name, complete=name == "rating")
            numbers = as_numbers(own, name)
            table[name] = np.where(np.isnan(numbers), table[name], numbers)
            if (bad := ~np.isfinite(table[name]) | (table[name] <= 0)).any():
                message = f"{name} must be finite and above zero for series {listing(labels[bad])}."
                raise InputError(message, argument=name)
    return table
