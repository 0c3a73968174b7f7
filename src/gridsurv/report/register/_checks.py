"""What a report checks in a register before it fits anything, and what it assumes of it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import listing, spell
from gridsurv._validation import refuse_rows
from gridsurv.conditions import ConditionLog
from gridsurv.exceptions import InputError
from gridsurv.io.readers import Assets, late_records_warning
from gridsurv.report.page import Job, label, number

_OLDEST_IN_YEARS = 150
_MOST_GROUPS = 200
_MOSTLY_FAILED = 0.95
_IDENTIFIER_NAME = re.compile(r"(\b|_)(?i:ref|reference|(object)?id|no|nr|number|tag)\.?$|I[Dd]$")
# Ages and installations that are each known to the year put the present within this many years.
_SAME_PRESENT = 2.0


def check_register(job: Job, assets: Assets) -> str:
    """Warn of what puts the whole answer in doubt, and return the unit of the ages."""
    if not assets.sample_weight @ assets.y["event"]:
        raise InputError(
            "The register has no failures, so it cannot say how long assets last. If it records "
            f"them, name that column with {spell('failed')}.",
            code="no_failures",
        )
    if assets.unit is None:
        unstated = "The register does not state the unit of its ages"
        if (oldest := assets.y["time"].max()) > _OLDEST_IN_YEARS:
            remedy = f"Give it, as in {spell('unit', 'hour')} or {spell('unit', 'day')}."
            raise InputError(f"{unstated}, which reach {number(oldest)}. {remedy}")
        job.warn(f"{unstated}. Years were assumed; see {spell('unit')}.")
    unit, account = assets.unit or "year", assets.account
    if text := failures_only(assets):
        job.alert(text)
    if text := late_records_warning(assets):
        job.alert(f"{Path(account.path).name}: {text}")
    named = list(filter(_IDENTIFIER_NAME.search, account.unused))
    if named and "id" not in account.columns:
        remedy = f"To name them, pass {spell('id', named[0])}."
        job.warn(f"Assets are identified by their line number. {remedy}")
    assume = job.assumptions.append
    assume(f"Ages are in {unit}s.")
    if "entry" in (assets.y.dtype.names or ()) or "observed_from" in assets.dates:
        assume("Failures were recorded only once each asset was being observed.")
    else:
        assume("The register holds every failure since the first installation.")
    if is_repaired(assets):
        assume("A repair leaves an asset as old, and as prone to fail, as it was before.")
    if assets.length is not None:
        assume(f"Other things being equal, failures are in proportion to {label(assets.length)}.")
    if (~assets.in_service & ~assets.y["event"]).any():
        assume("Assets removed while working were no nearer to failing than others.")
    if "mode" in account.columns:
        assume("The forecast and any plan count the failures of all modes together.")
    return unit


def is_repaired(assets: Assets) -> bool:
    """Whether the register has repeated failures."""
    return "ages" in (assets.y.dtype.names or ())


def failures_only(assets: Assets) -> str | None:
    """A warning if the right-censored assets seem to have been left out of the register."""
    share = np.average(assets.y["event"], weights=assets.sample_weight)
    if share < _MOSTLY_FAILED or is_repaired(assets):
        return None
    which = "Every asset" if share == 1 else "Nearly every asset"
    return (
        f"{which} in the register has failed, so it seems to hold failures only. If there are "
        "assets that still work, add them: without them lives seem far too short."
    )


def check_series(assets: Assets, series: pd.Series, log: ConditionLog) -> None:
    """Refuse assets whose series is not in the log.

    Otherwise every model of the conditions would fail, and the answer would do without them.
    """
    column = "The identifier" if assets.series is None else f"Column {assets.series.name!r}"
    remedy = f"Give each asset one of the series in the conditions: {listing(log.series)}."
    refuse_rows(series.isna().to_numpy(), f"{column} is empty", remedy, series.index)
    unknown = ~series.isin(log.series).to_numpy()
    problem = f"{column} holds {listing(series[unknown].unique())}"
    refuse_rows(unknown, problem, remedy, series.index)


def check_groups(column: str, groups: pd.Series) -> None:
    """Refuse to split the forecast into more groups than can be forecast one by one."""
    if (n_groups := groups.nunique()) > _MOST_GROUPS:
        raise InputError(
            f"{spell('by', column)} makes {n_groups:,} groups, and the limit is {_MOST_GROUPS}. "
            "Choose a coarser column, or add up the table of risks.",
            argument="by",
        )


def has_calendar(assets: Assets, unit: str) -> bool:
    """Whether the register places its assets' lives in calendar time.

    A register of ages does so if it has installation dates that put all the assets in service at
    about the same present. Ages that count operating hours do not.
    """
    if "as_of" in assets.dates:
        return True
    if "installed" not in assets.dates or assets.dates["installed"].isna().any():
        return False
    installed = (assets.dates["installed"] - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    present = (installed + assets.y["time"] * seconds_per(unit)) / YEAR
    alive = present[assets.in_service]
    return bool(len(alive) > 1 and present.max() - alive.min() <= _SAME_PRESENT)


def warn_of_missing_dates(job: Job, assets: Assets) -> None:
    """Say which checks a register without dates cannot have."""
    text = "The register has no dates, so the forecast could not be tested on past years"
    if "entry" not in (assets.y.dtype.names or ()):
        text += (
            ", and there is no check for left truncation: if assets that failed before the records "
            "began are missing, the lives are too long and the forecast is too low"
        )
    job.warn(
        f"{text}. The range is too narrow, since it leaves out the differences between years. Give "
        "the dates of installation and failure if you have them."
    )
