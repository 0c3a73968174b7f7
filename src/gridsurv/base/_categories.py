"""Treatment coding: categorical and text columns as indicators against a reference level."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import describe_rows, listing, warn
from gridsurv._typing import Floats
from gridsurv._validation import check_labels, refuse_rows
from gridsurv.exceptions import DataQualityWarning, InputError

MAX_LEVELS = 100
_USE_ENCODER = "put AssetEncoder() before the model in a pipeline"


def find_levels(column: pd.Series, name: str) -> list[Any] | None:
    """The levels that occur in a categorical or text column, or None for any other column.

    The reference level comes first. As in R, that is the first of a categorical's own categories,
    or the first text in sorted order.
    """
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().cat.categories.tolist()
    elif column.dtype.kind in "OU" and pd.api.types.infer_dtype(column.astype(object)) == "string":
        levels = sorted(map(str, column.dropna().unique()))
        check_labels(levels, name)
    else:
        return None
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"Column {name!r} of X has {len(levels):,} levels, and each would get its own "
            f"coefficient. The limit is {MAX_LEVELS}. Drop the column if it is an identifier, turn "
            "it into a number if it holds dates, or merge its levels into a few groups.",
            code="too_many_levels",
            column=name,
        )
    return levels


def indicators(column: pd.Series, name: str, levels: list[Any]) -> list[tuple[str, Floats]]:
    """The name and the column of 0 and 1 for each level but the reference.

    A lone level keeps its indicator, so that the fit reports the column as constant.
    """
    codes, found = pd.factorize(column)
    refuse_rows(
        codes < 0,
        f"The category in column {name!r} of X is missing",
        f"Give those assets a level of their own, such as 'unknown', or {_USE_ENCODER}.",
        column.index,
        code="missing_category",
    )
    found = pd.Index(np.asarray(found, object), object)
    positions = pd.Index(levels, object).get_indexer(found)
    refuse_rows(
        positions[codes] < 0,
        f"Column {name!r} of X has the level {listing(found[positions < 0])}, which was not in "
        "the training data,",
        f"The model knows {listing(levels)}. Correct the spelling, or {_USE_ENCODER}: it treats "
        "rare and unseen levels as average.",
        column.index,
        code="unseen_category",
    )
    coded = list(enumerate(levels))[len(levels) > 1 :]
    return [(indicator_name(name, level), (positions == k)[codes] * 1.0) for k, level in coded]


def level_codes(column: pd.Series, name: str, levels: list[Any]) -> Floats:
    """The position of each value among `levels`, or NaN for a missing or unseen one."""
    values = pd.Index(np.asarray(column, object), object)
    positions = pd.Index(levels, object).get_indexer(values)
    if (unseen := (positions < 0) & ~values.isna()).any():
        message = (
            f"Column {name!r} of X has the level {listing(values[unseen].unique())}, which was "
            f"not in the training data, in {describe_rows(unseen, column.index)}. It is read as a "
            "missing value. Check the spelling, or refit on data that include that level."
        )
        warn(message, DataQualityWarning, "unseen_category", rows=column.index[unseen])
    return np.where(positions < 0, np.nan, positions)


def indicator_name(column: str, level: Any) -> str:
    """The name of a level's indicator, such as ``maker[Volta]``."""
    return f"{column}[{level}]"
