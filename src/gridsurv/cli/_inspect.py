"""The output of ``gridsurv inspect``: text, JSON, and a settings file to start from."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gridsurv._messages import counted, listing
from gridsurv.cli._flags import as_flags, command_line
from gridsurv.cli._settings import settings_lines
from gridsurv.exceptions import InputError
from gridsurv.io import Account
from gridsurv.report import Doubt, Inspection, column_uses, plain_data

_TITLES = {"register": "A register", "log": "A log of conditions", "ledger": "A ledger"}
_DATES = {
    "installed": "installed from",
    "failed": "failed from",
    "removed": "removed from",
    "as_of": "records end",
    "observed_from": "records begin",
}


def _flags(found: Inspection, options: dict[str, Any]) -> list[tuple[str, str | None]]:
    prefix = "conditions_" * (found.kind == "log")
    return [item for name, value in options.items() for item in as_flags(name, value, prefix)]


def _suggested(inspections: list[Inspection]) -> list[tuple[str, str | None]]:
    """The user's flags, and those that were the only way to read on."""
    flags = [item for found in inspections for item in _flags(found, found.settled())]
    logs = [path for found in inspections if found.kind == "log" for path in found.paths]
    return [*(("--conditions", path) for path in logs), *flags]


def _open_choices(inspections: list[Inspection]) -> Iterator[tuple[Inspection, Doubt]]:
    """The doubts that stop a report until the user chooses among several answers."""
    for found in inspections:
        yield from ((found, d) for d in found.doubts if d.assumed and len(d.choices) > 1)


def as_json(inspections: list[Inspection]) -> str:
    """The first inspection's facts at the top level, and any log's under ``conditions``."""

    def content(found: Inspection) -> dict[str, Any]:
        doubts = [
            vars(doubt) | {"choices": [command_line(_flags(found, c)) for c in doubt.choices]}
            for doubt in found.doubts
        ]
        read = [account.to_dict() for account in found.accounts]
        return {"kind": found.kind, **found.facts(), "doubts": doubts, "read": read}

    flags = [word for item in _suggested(inspections) for word in item if word is not None]
    first, *logs = map(content, inspections)
    whole = first | {"conditions": logs[0] if logs else None, "flags": flags}
    return json.dumps(plain_data(whole), indent=2, allow_nan=False)


def as_text(inspections: list[Inspection]) -> str:
    """What was understood of each file, then the doubts, then the command to run."""
    lines = []
    for found in inspections:
        if found.result is None:
            lines += [f"{listing(found.paths)} could not be read as a {found.kind}.", ""]
        else:
            lines += [_TITLES[found.kind], *_fact_lines(found.facts()), ""]
        for account in found.accounts:
            lines += [*_account_lines(account), ""]
        for doubt in found.doubts:
            lines += _wrapped(f"Doubt: {doubt.message}")
            if doubt.assumed:
                lines += _wrapped(
                    f"  Assumed here: {command_line(_flags(found, doubt.choices[0]))}"
                )
            lines.append("")
    first = inspections[0]
    if all(found.result is not None for found in inspections):
        command = "gridsurv cohort" if first.kind == "ledger" else "gridsurv report"
        paths = (
            "REGISTER" if first.kind == "log" else command_line([(p, None) for p in first.paths])
        )
        assumed = any(doubt.assumed for found in inspections for doubt in found.doubts)
        lines += ["If those assumptions are right, run:" if assumed else "For a report, run:"]
        lines += [f"  {command} {paths} {command_line(_suggested(inspections))}".rstrip()]
        for found, doubt in _open_choices(inspections):
            choices = (command_line(_flags(found, choice)) for choice in doubt.choices)
            lines.append(f"  and add one of: {' | '.join(choices)}")
        if any(doubt.code == "late_records" for doubt in first.doubts):
            lines.append("  and, if the records of failures begin late, add --observed-from DATE")
    return "\n".join(lines).rstrip()


def _wrapped(text: str) -> list[str]:
    options: dict[str, Any] = {"subsequent_indent": "    ", "break_on_hyphens": False}
    return [textwrap.fill(line, 100, **options) for line in text.splitlines()]


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return " to ".join(dict.fromkeys(map(_shown, value)))
    if isinstance(value, str) or value is None:
        return value or "not stated"
    return f"{value:,.0f}" if abs(value) >= 10_000 else f"{value:.4g}"


def _fact_lines(facts: dict[str, Any]) -> list[str]:
    facts |= {_DATES[role]: ends for role, ends in facts.pop("dates", {}).items()}
    if "series" in facts:
        facts["series"] = f"{len(facts['series']):,}: {listing(facts['series'])}"
    for name, own in facts.pop("readings", {}).items():
        law = f", in {own['law'].title()}" if own["law"] else ""
        facts[repr(name)] = f"{_shown(own['range'] or 'none')}{law}; {own['missing']:,} missing"
    labels = [n if n[0] in "'\"" else n.replace("_", " ") for n in facts]
    return _aligned(dict(zip(labels, map(_shown, facts.values()), strict=True)))


def _aligned(rows: dict[str, str]) -> list[str]:
    width = min(max(map(len, rows), default=0), 40)
    return [f"  {name:<{width}}  {text}" for name, text in rows.items()]


def _account_lines(account: Account) -> list[str]:
    dialect = "".join(f", {k.replace('_', ' ')} {v!r}" for k, v in account.dialect.items())
    lines = [f"{account.path}: {counted(account.n_rows, 'row')} ({account.format}{dialect})"]
    lines += _aligned(column_uses(account))
    for title, texts in (("Decided", account.decisions), ("Note", account.notes)):
        lines += [line for text in texts for line in _wrapped(f"{title}: {text}")]
    return lines


def write_settings(inspections: list[Inspection], path: Path) -> None:
    """Write the suggested flags to a new file. Choices that are left open are comments."""
    lines = ["# Settings for gridsurv. Each key is a flag, and the command line overrules it."]
    for found in inspections:
        for doubt in (d for d in found.doubts if d.assumed and len(d.choices) == 1):
            flags = command_line(_flags(found, doubt.choices[0]))
            lines.append(f"# Check this, which inspect assumed: {' '.join(flags.split())}")
    lines += settings_lines(_suggested(inspections), path.parent)
    if any(line.startswith("as-of") for line in lines):
        lines.append("# Change as-of for each new export.")
    for found, doubt in _open_choices(inspections):
        lines += ["", "# The file does not show which of these is right. Choose one."]
        for choice in doubt.choices:
            own = settings_lines(_flags(found, choice), path.parent)
            lines += [f"# {line}" for line in own] + ["#"] * (len(own) > 1)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except FileExistsError:
        problem = f"{path} exists, and is not replaced."
        raise InputError(f"{problem} Give --write-settings another name.") from None
