"""The analysis behind ``gridsurv inspect``: reading files as a report would, without fitting.

Where a reader stops and offers choices, the first is taken and the file is read again, so that one
run shows every doubt.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gridsurv import io
from gridsurv._dates import seconds_per
from gridsurv._messages import recorded_warnings, spelling
from gridsurv.conditions.log import access
from gridsurv.exceptions import InputError
from gridsurv.io.readers import are_tags
from gridsurv.report.register import failures_only, temperature_law
from gridsurv.target import Records

_MOST_ATTEMPTS = 12


@dataclass(frozen=True)
class Doubt:
    """A warning or an error, with the sets of options that would each settle it."""

    code: str
    message: str
    choices: list[dict[str, Any]]
    assumed: bool = False  # whether the first choice was taken in order to read on


@dataclass
class Inspection:
    """What was understood of a register, a log of conditions or a ledger.

    `options` are the user's arguments for the reader. `result` is None if nothing could be read,
    and the last doubt then says why.
    """

    kind: str
    paths: Sequence[str]
    options: dict[str, Any]
    doubts: list[Doubt] = field(default_factory=list)
    result: Any = None
    accounts: list[io.Account] = field(default_factory=list)

    def settled(self, guesses: bool = False) -> dict[str, Any]:
        """The options with the assumed choices: all, or only those that had no alternative."""
        options = dict(self.options)
        for doubt in self.doubts:
            if doubt.assumed and (guesses or len(doubt.choices) == 1):
                for name, value in doubt.choices[0].items():
                    options[name] = options.get(name, {}) | value if name == "states" else value
        return options

    def facts(self) -> dict[str, Any]:
        """The counts and ranges of what was read."""
        describe = {"register": _register_facts, "log": _log_facts, "ledger": _ledger_facts}
        return {} if self.result is None else describe[self.kind](self)


def inspect_files(
    paths: Sequence[str],
    kind: str | None,
    options: dict[str, dict[str, Any]],
    spellers: dict[str, Callable[[str, Any], str]],
    conditions: Sequence[str] = (),
) -> list[Inspection]:
    """Inspect files of one `kind`, or of the kind that reads best, and a register's `conditions`.

    `options` and `spellers` have an entry for each kind that is possible.
    """

    def attempt(kind: str, files: Sequence[str], **more: Any) -> Inspection:
        with spelling(spellers[kind]):
            return _inspect(Inspection(kind, files, options[kind] | more))

    tried = []
    for own in [kind] if kind else options:
        tried.append(found := attempt(own, paths))
        if _is_convincing(found):
            break
    else:
        found = max(tried, key=_preference)
    if not (conditions and found.kind == "register"):
        return [found]
    log = attempt("log", conditions)
    if found.result is not None and log.result is not None and are_tags(found.result, log.result):
        log = attempt("log", conditions, wide=True)
    return [found, log]


def _is_convincing(found: Inspection) -> bool:
    """Whether the file is clearly of this kind.

    A register with a column of years passes for a ledger but for its bad rows, and a log passes for
    a register if its times are assumed to be installations.
    """
    unlikely = {"ledger": ("bad_rows", "skipped_rows"), "register": ("missing_column",)}
    codes = unlikely.get(found.kind, ())
    return found.result is not None and not any(doubt.code in codes for doubt in found.doubts)


def _preference(found: Inspection) -> tuple[bool, bool, bool]:
    """Rank unconvincing readings: one that ended, a ledger that had its columns, a register."""
    has_columns = found.doubts[-1].code not in ("missing_column", "bad_rows")
    return (
        found.result is not None,
        found.kind == "ledger" and has_columns,
        found.kind == "register",
    )


def _inspect(found: Inspection) -> Inspection:
    for _ in range(_MOST_ATTEMPTS):
        options = found.settled(guesses=True)
        stop: Any = None
        with recorded_warnings() as caught:
            try:
                found.result, found.accounts = _read(found.kind, found.paths, options)
            except InputError as error:
                found.result, found.accounts, stop = None, [], error
        warnings = [warning.message for warning in caught]
        # A report cannot be made without failures either.
        stop = stop or next((w for w in warnings if vars(w).get("code") == "no_failures"), None)
        doubt = None if stop is None else _doubt(stop, assumed=True)
        if doubt and doubt.choices and doubt.choices not in [d.choices for d in found.doubts]:
            found.doubts.append(doubt)
            continue
        found.doubts += map(_doubt, [stop] if found.result is None else warnings)
        break
    is_register = found.result is not None and found.kind == "register"
    if is_register and (text := failures_only(found.result)):
        found.doubts.append(Doubt("failures_only", text, []))
    return found


def _doubt(raised: Any, assumed: bool = False) -> Doubt:
    choices = list(getattr(raised, "choices", []))
    return Doubt(getattr(raised, "code", ""), str(raised), choices, assumed)


def _read(kind: str, paths: Sequence[str], options: dict[str, Any]) -> tuple[Any, list[io.Account]]:
    if kind == "log":
        return io.read_conditions(paths, **options, return_account=True)
    if kind == "register":
        assets = io.read_assets(list(paths), **options, weighted=True)
        return assets, list(filter(None, [assets.account, assets.events_account]))
    if len(paths) > 1:
        raise InputError(
            "Several files were given, but a ledger is one file. Inspect each on its own."
        )
    ledger, account = io.read_ledger(paths[0], **options, return_account=True)
    return ledger, [account]


def _register_facts(found: Inspection) -> dict[str, Any]:
    assets = found.result
    weights, y = assets.sample_weight, assets.y
    records = Records.read(y, repeated=None)
    repaired = "ages" in y.dtype.names
    facts = {
        "assets": weights.sum(),
        "failures": weights @ records.counts,
        "in_service": weights @ assets.in_service,
        "removed": weights @ (~assets.in_service & (repaired | ~y["event"])),
        "ages": [y["time"].min(), y["time"].max()],
        "unit": assets.unit,
    }
    dates = {role: own.dropna() for role, own in assets.dates.items()}
    if repaired:
        rows, ages = records.each_failure()
        elapsed = pd.to_timedelta(ages * seconds_per(assets.unit), "s")
        dates["failed"] = pd.Series(dates["installed"].to_numpy()[rows] + elapsed)
    facts["dates"] = {
        role: [str(own.min().date()), str(own.max().date())]
        for role, own in dates.items()
        if len(own)
    }
    return facts


def _log_facts(found: Inspection) -> dict[str, Any]:
    log = found.result
    stored = access.in_memory(log, "an inspection")
    ends = [stored.catalogue.format_time(time) for time in (stored.time.min(), stored.time.max())]
    readings = {}
    for name, values in stored.values.items():
        known = values[~np.isnan(values)]
        span = [known.min(), known.max()] if len(known) else None
        law = temperature_law(name, values, found.accounts)
        readings[name] = {"range": span, "missing": len(values) - len(known), "law": law}
    return {
        "rows": len(stored.time),
        "series": list(log.series),
        "times": ends,
        "readings": readings,
    }


def _ledger_facts(found: Inspection) -> dict[str, Any]:
    frame = found.result.to_frame()
    totals = {name: frame[name].sum() for name in ("installed", "removed", "failures")}
    years = [frame["year"].min(), frame["year"].max()]
    return {"years": years, **totals, "in_service": frame["in_service"].iloc[-1]}
