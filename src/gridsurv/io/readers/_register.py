"""`Assets`: a register as it was read."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Bools, Floats, Target
from gridsurv.base import Stored
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import DataQualityWarning, InputError
from gridsurv.io.parsing import Account, key, quoted
from gridsurv.io.readers._tags import split_tags


class Assets(Stored, tuple[pd.DataFrame, Target]):
    """The pair ``(X, y)`` that `read_assets` returns, with the rest of what the register says.

    Attributes
    ----------
    X : DataFrame
        The covariates, as floats or categories. Its index holds the identifiers, as text, or else
        the file's line numbers.
    y : structured ndarray
        The target.
    sample_weight : ndarray
        The number of assets that each row stands for: all ones unless ``weighted=True``.
    in_service : ndarray of bool
        The assets that have neither failed nor been removed, or for repaired assets all that have
        not been removed. Their age is ``y["time"]``.
    dates : DataFrame
        The columns ``installed``, ``failed``, ``removed``, ``as_of`` and ``observed_from``, where
        known, without time zone. ``failed`` is the start of the failure's interval. A register of
        ages has at most ``installed``.
    series : Series or None
        Each asset's series in a log of conditions.
    unit : str or None
        The unit of the ages, such as ``"year"``, or None where the file does not state it.
    account : Account
        What was read and decided.
    length : str or None
        The column of `X` that holds the lengths, for a model's ``exposure``.
    extra : DataFrame or None
        The further columns that were asked for, such as costs.
    events_account : Account or None
        The account of a separate log of failures.
    events_set_aside : DataFrame or None
        For repaired assets, the ``line``, ``asset``, ``reason`` and ``date`` of each failure that
        is not in `y`.

    See Also
    --------
    read_assets : Reads a register into this form.
    Account : What was read from the file, and what was decided.
    """

    sample_weight: Floats
    in_service: Bools
    dates: pd.DataFrame
    series: pd.Series | None
    unit: str | None
    account: Account
    length: str | None = None
    extra: pd.DataFrame | None = None
    events_account: Account | None = None
    events_set_aside: pd.DataFrame | None = None
    _offset: Floats
    _late_records: str | None

    @property
    def X(self) -> pd.DataFrame:
        """The covariates."""
        return self[0]

    @property
    def y(self) -> Target:
        """The target."""
        return self[1]

    def located(self, log: ConditionLog) -> pd.DataFrame:
        """Add to ``X`` the columns that link each asset to a log of conditions.

        A `ConditionBinner` on `log` consumes them. A register with no series column uses the log's
        only series, or else the assets' identifiers. If only one of the two files has a time zone,
        both are taken to use the same clock. A name that differs from one of the log's only in case
        or spacing is matched to it, with a warning.

        Parameters
        ----------
        log : ConditionLog
            The readings of the time-varying covariates.

        Returns
        -------
        DataFrame of shape (n_assets, n_columns)
            The column ``series``, then ``installed`` if the log's times are dates, then ``X``.
        """
        if are_tags(self, log):
            message = (
                f"The register's series are columns of the log ({listing(log.columns)}). Read the "
                f"log with {spell('wide', True)}, which makes each of them a series."
            )
            raise InputError(
                message, code="missing_column", role="series", choices=[{"wide": True}]
            )
        if self.series is not None:
            series = _match_series(log.series, self.series)
        elif len(log.series) == 1:
            series = np.repeat(log.series.to_numpy(object), len(self.X))
        elif "id" in self.account.columns and self.X.index.isin(log.series).any():
            series = self.X.index.to_numpy(object)
        else:
            likely = [name for name in self.X if self.X[name].isin(log.series).mean() > 0.5]
            message = (
                f"The register does not say which of the log's series ({listing(log.series)}) each "
                f"asset has. Name that column with {spell('series', likely[0] if likely else ...)}."
            )
            raise InputError(message, code="missing_column", role="series")
        added: dict[str, Any] = {"series": series}
        if log.is_dated:
            if "installed" not in self.dates:
                problem = "The log's times are dates, so the register needs installation dates."
                remedy = f"Name their column in {spell('installed')}."
                raise InputError(f"{problem} {remedy}", code="missing_column", role="installed")
            installed = pd.DatetimeIndex(self.dates["installed"])
            if log.is_timezone_aware:
                installed = (installed - self._offset.astype("m8[s]")).tz_localize("UTC")
            added["installed"] = installed.array
        others = list(self.X.columns)
        if "installed" in added and self.X.dtypes.get("installed", np.dtype(float)).kind == "M":
            others = [name for name in others if name != self.account.columns["installed"]]
        if taken := [name for name in added if name in others]:
            raise InputError(f"A covariate is named {taken[0]!r}. Leave it out, or rename it.")
        return self.X.assign(**added)[[*added, *others]]

    def __repr__(self) -> str:
        weights = self.sample_weight
        return (
            f"<Assets: {weights.sum():,.0f} assets, {weights[self.y['event']].sum():,.0f} failed, "
            f"{weights[self.in_service].sum():,.0f} in service; covariates {list(self.X.columns)}>"
        )


def _match_series(known: pd.Index, series: pd.Series) -> np.ndarray:
    """Replace each name by the `known` one that differs from it only in case or spacing."""

    def normalised(name: Any) -> str:
        return "".join(str(name).casefold().split())

    spellings = pd.Series(known.astype(object), known.map(normalised).astype(object))
    spellings = spellings[~spellings.index.duplicated(keep=False)]
    keys = {name: normalised(name) for name in series.dropna().unique() if name not in known}
    respelt = {name: spellings[key] for name, key in keys.items() if key in spellings}
    if respelt:
        column, kept = str(series.name), listing(respelt.values())
        message = f"In column {quoted(column)}, {listing(respelt)} counted as the log's {kept}."
        warn(message, DataQualityWarning, "merged_spellings", column=column, spellings=[*respelt])
    return np.array([respelt.get(name, name) for name in series], object)


def are_tags(assets: Assets, log: ConditionLog) -> bool:
    """Whether the register's series, or its assets, are in the names of the log's readings."""
    names = assets.X.index if assets.series is None else assets.series.dropna()
    wanted = {key(str(name)) for name in names.unique()}
    found = {key(series) for series, _ in split_tags(log.columns, None).values()}
    return bool(wanted & found) and not wanted & set(map(key, log.series.astype(str)))


def late_records_warning(assets: Assets) -> str | None:
    """The warning that failure records seem to begin after the installations, if there is one."""
    return assets._late_records
