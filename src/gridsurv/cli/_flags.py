"""The readers' options as flags, and the spelling of arguments as flags in messages."""

import re
from collections.abc import Callable, Collection, Iterable
from typing import Any

import click

UNITS = ("year", "month", "week", "day", "hour", "minute", "second")
LAWS = ("celsius", "fahrenheit", "kelvin", "humidity", "power", "magnitude", "linear")
STATES = ("failed", "removed", "in_service", "planned")


def repeatable(metavar: str, text: str, **settings: Any) -> dict[str, Any]:
    """The settings of a flag that may be given several times."""
    return {"multiple": True, "metavar": metavar, "help": f"{text}. Repeatable.", **settings}


ASSET_COLUMNS = {
    "id": "Identifiers.",
    "age": "Ages at failure, or when last seen working.",
    "failed": "Whether or when each asset failed.",
    "entry": "Ages at which records began (left truncation).",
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
    "missing": repeatable("TEXT", "A missing value, or a date that stands for one"),
    "skip_bad_rows": {"is_flag": True, "help": "Leave out bad rows, and list them."},
}
DATES: dict[str, dict[str, Any]] = {
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "For 03/04/2020."},
    "latest_year": {"type": int, "metavar": "YEAR", "help": "The last that two digits can mean."},
}
LOG: dict[str, dict[str, Any]] = {
    "series": {"metavar": "COLUMN", "help": "Names of stations or sensors."},
    "time": {"metavar": "COLUMN", "help": "Times of the readings."},
    "columns": repeatable("COLUMN", "Readings to load"),
    "wide": {"is_flag": True, "help": "Each column of readings is a series of its own."},
    "clock": {"type": click.Choice(["dates", "numbers"]), "help": "What a time like 44927 is."},
    "max_gap": {"metavar": "TIME", "help": "The longest that a reading holds, such as 2D."},
}
_SINGULAR = {"covariates": "covariate", "states": "state", "stresses": "stress"}
# Flags without a value, and the argument of read_assets that each one sets.
SWITCHES = {
    "all_failed": ("failed", True),
    "no_covariates": ("covariates", []),
    "repeated": ("events", True),
    "dates_overrule": ("status_overrules", False),
}
# On the command line these add to a settings file's values. Other flags replace them.
_CUMULATIVE = ("states", "stresses", "missing", "no_column", "event_filter", "event_exclude")
_RENAMED = _SINGULAR | {"discount_rate": "yearly_discount"}


class SectionOption(click.Option):
    """An option that the help lists under a heading."""

    def __init__(self, *args: Any, section: str = "Options", **settings: Any) -> None:
        super().__init__(*args, **settings)
        self.section = section

    def consume_value(self, ctx: click.Context, opts: Any) -> Any:
        value, source = super().consume_value(ctx, opts)
        cumulative = str(self.name).removeprefix("conditions_") in _CUMULATIVE
        if cumulative and source is click.core.ParameterSource.COMMANDLINE:
            value = [*(ctx.default_map or {}).get(self.name, ()), *value]
        return value, source


class SectionCommand(click.Command):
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
    return "--" + _RENAMED.get(keyword, keyword).replace("_", "-")


def options(section: str, settings: dict[str, dict[str, Any]], prefix: str = "") -> Any:
    """Add a flag for each keyword, under one heading."""

    def decorate(command: Any) -> Any:
        for name, own in reversed(settings.items()):
            names = flag(prefix + name), prefix + name
            command = click.option(*names, cls=SectionOption, section=section, **own)(command)
        return command

    return decorate


def columns(helps: dict[str, str], *optional: str) -> dict[str, dict[str, Any]]:
    """A flag that names each role's column, and one that says that a role has none."""
    settings = {role: {"metavar": "COLUMN", "help": text} for role, text in helps.items()}
    return settings | {"no_column": no_column(*optional)}


def no_column(*roles: str) -> dict[str, Any]:
    """The flag for ``role=False``."""
    names = [role.replace("_", "-") for role in roles]
    text = f"Say that the file has no column for: {', '.join(names)}"
    return repeatable("ROLE", text, type=click.Choice(names))


def pairs(metavar: str, choices: tuple[str, ...], text: str) -> dict[str, Any]:
    """A repeatable flag of the form NAME=CHOICE, which gives a dict."""

    def parse(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
        parts = [item.rpartition("=") for item in given]
        for item, (_, sign, choice) in zip(given, parts, strict=True):
            if not sign or choice not in choices:
                raise click.BadParameter(f"{item!r} must end in = and one of {', '.join(choices)}.")
        return {name: choice for name, _, choice in parts}

    return repeatable(metavar, f"{text}: {', '.join(choices)}", callback=parse)


def values(text: str, single: bool = False) -> dict[str, Any]:
    """A repeatable flag of the form COLUMN=VALUE, for a dict of lists or of `single` values."""

    def parse(ctx: click.Context, option: click.Parameter, given: tuple[str, ...]) -> Any:
        found: dict[str, list[str]] = {}
        for column, sign, value in (item.partition("=") for item in given):
            if not sign:
                raise click.BadParameter(f"{column!r} must have the form COLUMN=VALUE.")
            found.setdefault(column, []).append(value)
        if single and (twice := [column for column, own in found.items() if len(set(own)) > 1]):
            raise click.BadParameter(f"{twice[0]!r} has several values. Give one.")
        return {column: own[0] for column, own in found.items()} if single else found

    return repeatable("COLUMN=VALUE", text, callback=parse)


def keywords(given: dict[str, Any]) -> dict[str, Any]:
    """A reader's keyword arguments, from the flags that were given."""
    found = {k: v for k, v in given.items() if v is not False and v not in (None, (), {})}
    for role in found.pop("no_column", ()):
        if (keyword := role.replace("-", "_")) in found:
            raise click.UsageError(
                f"--{role} contradicts --no-column {role}. Leave one of them out."
            )
        found[keyword] = False
    for switch, (name, value) in SWITCHES.items():
        if found.pop(switch, False):
            if name in found:
                raise click.UsageError(
                    f"{flag(switch)} contradicts {flag(name)}. Leave one of them out."
                )
            found[name] = value
    for name in ("id", "event_id", "sheet"):
        if isinstance(found.get(name), tuple):
            found[name] = list(found[name]) if len(found[name]) > 1 else found[name][0]
    if found.get("delimiter") in ("tab", r"\t"):
        found["delimiter"] = "\t"
    if re.fullmatch(r"\d+(\.\d+)?", found.get("max_gap", "")):
        found["max_gap"] = float(found["max_gap"])
    return found


def speller(arguments: Collection[str], prefix: str = "") -> Callable[[str, Any], str]:
    """A function that writes ``date_order='dmy'`` for a message as ``--date-order dmy``.

    Only `arguments` are set by flags, whose names begin with `prefix`. Any other argument is
    written as in Python, and marked as such.
    """

    def spell(name: str, value: Any) -> str:
        # A stress law has a unit too, which --unit does not set.
        is_temperature = name == "unit" and value in ("C", "F", "K")
        if name == "extra":  # which several flags set
            return repr(value) if isinstance(value, str) else "the flags that name columns"
        if name not in arguments or is_temperature:
            return f"{name}={'' if value is ... else repr(value)} (in Python)"
        if value is None and name == "bin_width":
            return "--bin-width none"
        return command_line(as_flags(name, True if value is None else value, prefix))

    return spell


def as_flags(name: str, value: Any, prefix: str = "") -> list[tuple[str, str | None]]:
    """The flags that give an argument its value, each with its word or None."""
    for switch, (own, setting) in SWITCHES.items():
        if own == name and type(value) is type(setting) and value == setting:
            return [(flag(switch), None)]
    if value is False:
        return [(flag(prefix + "no_column"), name.replace("_", "-"))]
    if value is ... or value is True:
        return [(flag(prefix + name), None)]
    words = value if isinstance(value, list | tuple) else [value]
    if isinstance(value, dict):
        lists = {k: v if isinstance(v, list) else [v] for k, v in value.items()}
        words = [f"{k}={item}" for k, own in lists.items() for item in own]
    return [(flag(prefix + name), str(word)) for word in words]


def command_line(flags: Iterable[tuple[str, str | None]]) -> str:
    """Flags and their words as they are typed."""
    return " ".join(_quoted(word) for item in flags for word in item if word is not None)


def _quoted(word: str) -> str:
    """Quote a flag's value if a shell needs it. Double quotes are those that every shell knows."""
    return word if re.fullmatch(r"(--|\.*/)?\w[\w=./-]*|=\w+", word) else f'"{word}"'
