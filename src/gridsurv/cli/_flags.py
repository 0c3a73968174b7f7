"""The readers' options as flags, and the library's messages in terms of those flags."""

import ast
import re
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]
UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
LAWS = ("celsius", "fahrenheit", "kelvin", "humidity", "power", "linear")
STATES = ("failed", "removed", "in_service")
ASSET_COLUMNS = {
    "id": "Identifiers.",
    "age": "Ages at failure or last sight.",
    "failed": "Whether or when each asset failed.",
    "entry": "Ages at which records began.",
    "lower": "Ages at which failed assets last worked.",
    "count": "Numbers of identical assets.",
    "mode": "Failure modes.",
    "installed": "Dates of installation.",
    "removed": "Whether or when each left service.",
    "status": "Words such as active, failed, retired.",
    "series": "Each asset's station or sensor.",
}
LEDGER_COLUMNS = {
    "year": "Years.",
    "installed": "Amounts installed.",
    "removed": "Amounts removed.",
    "failures": "Numbers of failures.",
}
DIALECT: dict[str, dict[str, Any]] = {
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook, or member of a zip file."},
    "header": {"type": click.IntRange(1), "metavar": "LINE", "help": "The line of column names."},
    "encoding": {"metavar": "NAME", "help": "Such as utf-8 or cp1252."},
    "delimiter": {"metavar": "CHAR", "help": "Such as ';', or the word tab."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "missing": {"multiple": True, "metavar": "TEXT", "help": "A missing value. Repeatable."},
    "skip_bad_rows": {"is_flag": True, "help": "Leave out bad rows, and list them."},
}
DATES: dict[str, dict[str, Any]] = {
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "For 03/04/2020."},
    "latest_year": {"type": int, "metavar": "YEAR", "help": "The last that two digits can mean."},
}
LOG: dict[str, dict[str, Any]] = {
    "series": {"metavar": "COLUMN", "help": "Names of stations or sensors."},
    "time": {"metavar": "COLUMN", "help": "Times of the readings."},
    "columns": {"multiple": True, "metavar": "COLUMN", "help": "Readings to load. Repeatable."},
    "clock": {"type": click.Choice(["dates", "numbers"]), "help": "What a time like 44927 is."},
    "max_gap": {"metavar": "TIME", "help": "The longest that a reading holds, such as 2D."},
}
_SINGULAR = {"covariates": "covariate", "states": "state", "stresses": "stress"}
_TEXT = r"""'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*\""""
# Quoted text on its own is the user's, and is matched only to be passed over.
_KEYWORD = re.compile(
    rf"(?<![\w=])(?:{_TEXT})|(?<![\w(-])([a-z_]+)=({_TEXT}|\{{[^{{}}]*\}}|True|False|\d+(?:\.\d+)?)?"
)


_ADVICE = re.compile(r"(?<=\. )(Use|Pass|Give|Fix|Set|Prefer) .*?(\.(?=\s)|$)")


class Option(click.Option):
    """An option that is listed under a heading."""

    def __init__(self, *args: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section


class Command(click.Command):
    """A command whose help has headings."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(getattr(option, "section", "Options"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def flag(keyword: str) -> str:
    """The flag for one of the library's keywords."""
    return "--" + _SINGULAR.get(keyword, keyword).replace("_", "-")


def options(section: str, settings: dict[str, dict[str, Any]], prefix: str = "") -> Decorator:
    """Add a flag for each keyword, under one heading."""

    def decorate(command: Any) -> Any:
        for name, own in reversed(settings.items()):
            names = flag(prefix + name), prefix + name
            command = click.option(*names, cls=Option, section=section, **own)(command)
        return command

    return decorate


def columns(helps: dict[str, str], *optional: str) -> dict[str, dict[str, Any]]:
    """A flag that names each role's column, and one that says that a role has none."""
    settings = {role: {"metavar": "COLUMN", "help": text} for role, text in helps.items()}
    return settings | {"no_column": no_column(*optional)}


def no_column(*roles: str) -> dict[str, Any]:
    """The flag for ``role=False``."""
    names = [role.replace("_", "-") for role in roles]
    return {
        "type": click.Choice(names),
        "multiple": True,
        "metavar": "ROLE",
        "help": f"Say that the file has no column for: {', '.join(names)}.",
    }


def pairs(metavar: str, choices: tuple[str, ...], text: str) -> dict[str, Any]:
    """A repeatable flag of the form NAME=CHOICE, which gives a dict."""

    def parse(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
        parts = [item.rpartition("=") for item in given]
        for item, (_, sign, choice) in zip(given, parts, strict=True):
            if not sign or choice not in choices:
                raise click.BadParameter(f"{item!r} must end in = and one of {', '.join(choices)}.")
        return {name: choice for name, _, choice in parts}

    text = f"{text}: {', '.join(choices)}. Repeatable."
    return {"multiple": True, "metavar": metavar, "callback": parse, "help": text}


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """A reader's keywords, from the flags that were given."""
    found = {
        k: v for k, v in given.items() if v is not None and v is not False and v not in ((), {})
    }
    for role in found.pop("no_column", ()):
        if (keyword := role.replace("-", "_")) in found:
            raise click.UsageError(f"--{role} contradicts --no-column {role}.")
        found[keyword] = False
    if found.get("delimiter") in ("tab", r"\t"):
        found["delimiter"] = "\t"
    if re.fullmatch(r"\d+(\.\d+)?", found.get("max_gap", "")):
        found["max_gap"] = float(found["max_gap"])
    return found


def as_flags(command: click.Command) -> Callable[[str, str], str]:
    """A function that rewrites ``date_order='dmy'`` in a message as ``--date-order dmy``."""
    known = {option.name for option in command.params}

    def reword(text: str, stage: str) -> str:
        prefix = "conditions_" if stage == "conditions" else ""

        def replace(match: re.Match[str]) -> str:
            name, value = match.groups()
            if name is None or prefix + name not in known:
                return match[0]
            return _spelt(prefix, name, value)

        def mark(advice: re.Match[str]) -> str:
            names = {found[1] for found in _KEYWORD.finditer(advice[0])} - {None}
            flagless = names and not any(prefix + name in known for name in names)
            return f"In Python, {advice[0][0].lower()}{advice[0][1:]}" if flagless else advice[0]

        return _KEYWORD.sub(replace, _ADVICE.sub(mark, text))

    return reword


def _spelt(prefix: str, name: str, value: str | None) -> str:
    if value == "False":
        return f"{flag(prefix + 'no_column')} {flag(name)[2:]}"
    if value == "True" and name == "failed":
        return "--all-failed"
    if value in (None, "True"):
        return flag(prefix + name)
    try:
        given = ast.literal_eval(value or "")
    except (ValueError, SyntaxError):
        return f"{flag(prefix + name)} {value}"
    words = [f"{k}={v}" for k, v in given.items()] if isinstance(given, dict) else [str(given)]
    # Double quotes are the ones that every shell knows.
    words = [word if re.fullmatch(r"\w[\w=-]*|=\w+", word) else f'"{word}"' for word in words]
    return " ".join(f"{flag(prefix + name)} {word}" for word in words)
