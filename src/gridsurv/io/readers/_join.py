"""Joining a log of failures to its register, and accounting for those that do not fit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import DAY, seconds_per
from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Bools, Floats, Ints, Target
from gridsurv.io.parsing import FileTable, as_datetimes, quoted
from gridsurv.io.readers._build_target import AssetLives, at_resolution
from gridsurv.io.readers._failure_rows import FailureRows, comparable
from gridsurv.target import target_from_events

NO_ASSET, BEFORE_INSTALLATION = "matches no asset", "is before the asset's installation"
# The register seems to hold survivors only if this many of the failures, and this share of them,
# belong to assets that it lacks.
_MANY_ORPHANS = 5, 0.05


@dataclass(frozen=True)
class JoinedFailures:
    """For each failure of `log`, its row of the register, its time, and any reason to set it aside.

    `rows` is -1 where there is no such asset, `seconds` count from 1970 on the register's clock,
    and `reasons` is "" for a failure that is used. `orphans` are those in the time of the records
    whose assets the register lacks.
    """

    log: FailureRows
    rows: Ints
    seconds: Floats
    reasons: np.ndarray
    orphans: Bools

    @classmethod
    def of(
        cls, log: FailureRows, register: FileTable, lives: AssetLives, resolution: str
    ) -> "JoinedFailures":
        rows, dates = _match(log, register), lives.dates
        parsed = at_resolution(
            log.table, log.table.account.columns["event_date"], log.dates, resolution
        )
        first = parsed.wall
        if lives.offset.any():
            first = first + np.nan_to_num(lives.offset[rows] - parsed.offset)
        last = first + parsed.length()
        start, removed = dates["installed"][rows], dates["removed"][rows]
        # A failure without an asset is judged against the widest span of the records.
        begins = dates.get("observed_from", np.full(len(register), -np.inf))
        observed = np.where(rows < 0, np.nanmin(begins), begins[rows])
        end = np.where(rows < 0, np.nanmax(dates["as_of"]), dates["as_of"][rows])
        entry, exit_ = np.maximum(start, observed), np.fmin(removed, end)
        seconds = (np.clip(first, entry, exit_) + np.clip(last, entry, exit_)) / 2
        faults = {
            "has no date": np.isnan(first),
            "is before the records begin": (first < observed) & (last <= observed),
            "is after the records end": first > end,
            NO_ASSET: rows < 0,
            BEFORE_INSTALLATION: last <= start,
            "is after the asset's removal": first >= removed + DAY,
            "leaves the asset no time in service": (exit_ <= entry) | (seconds <= start),
        }
        reasons = np.select(list(faults.values()), list(faults), "").astype(object)
        return cls(log, rows, seconds, reasons, np.isin(reasons, (NO_ASSET, BEFORE_INSTALLATION)))

    def with_counts(self, lives: AssetLives) -> AssetLives:
        """`lives` with each asset's number of failures, for the screen of the covariates."""
        counts = np.bincount(self.rows[self.reasons == ""], minlength=len(lives.failed))
        return replace(lives, failed=counts > 0, counts=counts)

    def among(self, good: Bools) -> "JoinedFailures":
        """These failures, with those of the register's bad rows set aside too."""
        skipped = (self.rows >= 0) & ~good[self.rows] & (self.reasons == "")
        return replace(self, reasons=np.where(skipped, "is of a skipped row", self.reasons))

    def target(self, lives: AssetLives, good: Bools) -> Target:
        """The target of the register's `good` rows."""
        unit, used = seconds_per(lives.unit or "year"), self.reasons == ""
        times: dict[str, Any] = {role: s[good] / unit for role, s in lives.dates.items()}
        return target_from_events(
            pd.Series(times["installed"], np.flatnonzero(good)),
            pd.Series(self.seconds[used] / unit, self.rows[used]),
            as_of=times["as_of"],
            observed_from=times.get("observed_from"),
            removed_on=times["removed"],
        )

    def report(self) -> pd.DataFrame:
        """Record in the log's account what became of its rows, and list those set aside."""
        table, aside = self.log.table, self.reasons != ""
        columns = {
            "line": table.places(table.lines)[1],
            "asset": self.log.assets,
            "reason": self.reasons,
        }
        listed = pd.DataFrame(columns | {"date": as_datetimes(self.log.dates.wall)})[aside]
        if aside.any():
            groups = listed.groupby("reason", sort=False)["line"]
            parts = [
                f"{len(lines):,} where it {why} (line {lines.min()} on)" for why, lines in groups
            ]
            message = (
                f"Of {counted(len(aside), 'failure')}, some were set aside: {'; '.join(parts)}."
            )
            table.decide(message)
            table.warn(message, "events_set_aside", counts=groups.size().to_dict())
        n_orphans, n_used = int(self.orphans.sum()), int((~aside).sum())
        if n_orphans >= max(_MANY_ORPHANS[0], _MANY_ORPHANS[1] * (n_orphans + n_used)):
            share = n_orphans / (n_orphans + n_used)
            message = (
                f"{share:.0%} of the failures in the time of the records are of assets that the "
                "register lacks, so it seems to hold survivors only. Assets are often replaced "
                "because they fail, so those left had a better past than the fleet had. The "
                "forecast is for them alone, and may be too low. Their failure rate can seem to "
                "rise more steeply with age than it does, and tests on past years leave out assets "
                "that did worst. Add the replaced assets, with their dates of removal, if you can."
            )
            table.warn(message, "survivors_only", share=share)
        days = pd.DataFrame({"row": self.rows, "day": self.log.dates.wall // DAY})
        if (again := days[~aside].duplicated().reindex(days.index, fill_value=False)).any():
            message = (
                f"In {table.describe(again.to_numpy())}, an asset fails again on the same date. "
                "Each row counts as a failure. Remove those that record one failure twice."
            )
            table.warn(message, "repeated_events", lines=table.lines[again])
        return listed.reset_index(drop=True)


def _match(log: FailureRows, register: FileTable) -> Ints:
    """The register's row of each failure, by the identifier as written or else as `comparable`."""
    name = register.account.columns["id"]
    known = np.asarray(register.columns[name].labels(register.missing(name, ("",))), object)

    def look_up(names: pd.Index, wanted: pd.Index, keep: Any) -> Ints:
        usable = np.flatnonzero(~names.duplicated(keep) & names.notna())
        return np.append(usable, -1)[names[usable].get_indexer(wanted)]

    rows = look_up(pd.Index(known), pd.Index(log.assets), "first")
    if (missing := np.flatnonzero((rows < 0) & pd.notna(log.assets))).size:
        rows[missing] = look_up(comparable(known), comparable(log.assets[missing]), False)
        if n := int((rows[missing] >= 0).sum()):
            log.table.note(
                f"In {counted(n, 'row')}, the identifier matched apart from case or zeros."
            )
    if (rows < 0).all():
        column = log.table.account.columns.get("event_id", name)
        message = (
            f"No identifier in {quoted(column)} of {log.table.name} ({listing(log.assets)}) is in "
            f"{quoted(name)} of {register.name} ({listing(known)}). Name the columns that link the "
            f"two files with {spell('id')} and {spell('event_id')}."
        )
        raise log.table.error(message, "unknown_asset")
    return rows
