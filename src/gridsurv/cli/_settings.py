"""The settings file: TOML whose keys are the command's flags."""

import difflib
import json
import os
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import click

from gridsurv.cli._types import PerPeriod

# These flags name files, which a settings file gives relative to its own folder.
_PATHS = ("events", "conditions", "inspections", "weather", "output")


def settings_option(tolerated: Callable[[], Iterable[click.Command]] = tuple) -> Any:
    """The flag ``--settings``. Keys that only the `tolerated` commands have are passed over."""

    def load(ctx: click.Context, option: click.Parameter, path: Path | None) -> None:
        if path is None:
            return
        try:
            content = tomllib.loads(path.read_text("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            remedy = "Save it as UTF-8, and put text and Windows paths in 'single quotes'."
            raise click.BadParameter(f"{path.name} is not valid TOML: {error}. {remedy}") from None
        own, defaults = _by_key(ctx.command), {}
        passed_over = {key for command in tolerated() for key in _by_key(command)}
        for written, value in content.items():
            key = written.removeprefix("--").replace("_", "-")
            if key in own and own[key].name in defaults:
                raise click.BadParameter(f"{path.name} gives {key} twice. Keep one of the two.")
            if key in own:
                defaults[str(own[key].name)] = _as_typed(own[key], key, value, path)
            elif key not in passed_over:
                close = difflib.get_close_matches(key, own, 1)
                hint = f"Did you mean {close[0]!r}?" if close else "The keys are those of --help."
                problem = f"{written!r} in {path.name} is no flag of gridsurv {ctx.info_name}."
                raise click.BadParameter(f"{problem} {hint}")
        ctx.default_map = defaults

    return click.option(
        "--settings",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        is_eager=True,
        expose_value=False,
        callback=load,
        help="A TOML file of flags, such as: as-of = 2024-12-31. The command line overrules it.",
    )


def _by_key(command: click.Command) -> dict[str, click.Option]:
    options = [p for p in command.params if isinstance(p, click.Option) and p.expose_value]
    return {name[2:]: option for option in options for name in option.opts if name[:2] == "--"}


def _as_typed(option: click.Option, key: str, value: Any, file: Path) -> Any:
    """A setting as it would be typed, so that the flag's own checks apply to it."""
    items = value if isinstance(value, list) else [value]
    if isinstance(value, dict):
        lists = {name: v if isinstance(v, list) else [v] for name, v in value.items()}
        items = [f"{name}={item}" for name, own in lists.items() for item in own]
    if option.is_flag != isinstance(value, bool):
        expected = "true or false" if option.is_flag else "a value, and not true or false"
        raise click.BadParameter(f"{key} in {file.name} must be {expected}.")
    if option.is_flag:
        return value or None
    if isinstance(value, list) and isinstance(option.type, PerPeriod):
        return ",".join(map(str, value))
    if isinstance(value, list | dict) and not option.multiple:
        raise click.BadParameter(f"{key} in {file.name} must be a single value.")
    words = list(map(str, items))
    if key in _PATHS:
        words = [os.path.join(file.parent, os.path.expanduser(word)) for word in words]
    return words if option.multiple else words[0]


def settings_lines(flags: Iterable[tuple[str, str | None]], folder: Path) -> list[str]:
    """Flags and their values as lines of TOML, for a file in `folder`."""
    values: dict[str, list[Any]] = {}
    for flag, word in flags:
        if flag[2:] in _PATHS:
            word = os.path.relpath(os.path.expanduser(str(word)), folder)
        values.setdefault(flag[2:], []).append(True if word is None else word)
    # JSON's strings, Booleans and lists are TOML's too.
    written = {key: own if len(own) > 1 else own[0] for key, own in values.items()}
    return [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in written.items()]
