"""The record of one run of a report: its settings, script, warnings and assumptions.

Calls to the library record their own source, so the Python on a page is what was run.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import gridsurv
from gridsurv._messages import python_spelling, recorded_warnings, spelling

_MAX_WIDTH = 68  # of a call or a literal on one line, which leaves room for an assignment
# An encoder repeats these for every set of rows that it transforms.
_ENCODING_CODES = ("missing_levels", "missing_values", "unseen_levels", "nonpositive_values")
# The library's warnings that put the answer itself in doubt, unless few rows are concerned.
_ALERT_CODES = (
    "extrapolated_successor",
    "impossible_ages",
    "unread_sheet",
    "unit_conflict",
    "missing_failures",
    "placeholder_dates",
    "survivors_only",
    "undiscounted_savings",
)
_SMALLEST_SHARE = 0.01


@dataclass(frozen=True)
class Expression:
    """A value, with the Python source that gives it.

    Reading an attribute, indexing and calling all act on the value at once, and return a new
    expression. So ``model[-1].summary(level=0.9)`` holds both the summary and that very text.
    """

    source: str
    value: Any

    def __getattr__(self, name: str) -> "Expression":
        return Expression(f"{self.source}.{name}", getattr(self.value, name))

    def __getitem__(self, key: Any) -> "Expression":
        key = _as_expression(key)
        return Expression(f"{self.source}[{key.source}]", self.value[key.value])

    def __gt__(self, other: Any) -> "Expression":
        other = _as_expression(other)
        return Expression(f"({self.source} > {other.source})", self.value > other.value)

    def __and__(self, other: "Expression") -> "Expression":
        return Expression(f"({self.source} & {other.source})", self.value & other.value)

    def __or__(self, other: "Expression") -> "Expression":
        return Expression(f"({self.source} | {other.source})", self.value | other.value)

    def __invert__(self) -> "Expression":
        return Expression(f"(~{self.source})", ~self.value)

    def __call__(self, /, *args: Any, **options: Any) -> "Expression":
        """Call the value. Options that are None are left out, and ``verbose`` is not recorded."""
        given = [_as_expression(arg) for arg in args]
        named = {name: _as_expression(arg) for name, arg in options.items() if arg is not None}
        written = [arg.source for arg in given]
        written += [f"{name}={arg.source}" for name, arg in named.items() if name != "verbose"]
        value = self.value(*(a.value for a in given), **{n: a.value for n, a in named.items()})
        return Expression(_bracketed(f"{self.source}(", written, ")"), value)


gs = Expression("gs", gridsurv)
NONE = Expression("None", None)  # for an option that must be passed as None, and not left out


def _as_expression(value: Any) -> Expression:
    """Wrap plain data, or a container of expressions. Text only ever appears as a literal."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, dict):
        parts = {key: _as_expression(item) for key, item in value.items()}
        source = _bracketed("{", [f"{key!r}: {part.source}" for key, part in parts.items()], "}")
        return Expression(source, {key: part.value for key, part in parts.items()})
    if isinstance(value, list | tuple):
        items = [_as_expression(item) for item in value]
        source = _bracketed("[", [item.source for item in items], "]")
        return Expression(source, [item.value for item in items])
    if isinstance(value, type):
        return Expression(value.__name__, value)
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return Expression(repr(value), value)


def _bracketed(opening: str, items: list[str], closing: str) -> str:
    """Put the items between brackets, on one line if they fit and otherwise one to a line."""
    line = f"{opening}{', '.join(items)}{closing}"
    if not items or (len(line) <= _MAX_WIDTH and "\n" not in line):
        return line
    body = "".join("    " + item.replace("\n", "\n    ") + ",\n" for item in items)
    return f"{opening}\n{body}{closing}"


@dataclass
class Script:
    """The Python statements that have been run so far."""

    imports: set[str] = field(default_factory=set)
    lines: list[str] = field(default_factory=list)

    def let(self, name: str, value: Any) -> Expression:
        """Assign `value` to a variable, and return the variable."""
        value = _as_expression(value)
        self.lines.append(f"{name} = {value.source}")
        return Expression(name, value.value)

    def unpack(self, names: list[str], values: Expression) -> list[Expression]:
        """Assign the items of a tuple to several variables, and return the variables."""
        return list(map(Expression, names, self.let(", ".join(names), values).value))

    def comment(self, text: str) -> None:
        """Begin a paragraph with a comment. `text` must not come from the user."""
        self.lines.append(f"\n# {text}")

    def define(self, function: Callable[..., Any], *imports: str) -> Expression:
        """Copy the source of a function into the script, with the `imports` that it needs."""
        self.imports.update(imports)
        self.lines.append(inspect.getsource(function))
        return Expression(function.__name__, function)

    def __str__(self) -> str:
        imports = sorted(self.imports, key=lambda line: (line.startswith("from"), line))
        return "\n".join([*imports, "", "import gridsurv as gs", *self.lines]).lstrip()


@dataclass
class Job:
    """The settings of one run, and what it has gathered so far.

    `spellers` holds, for each stage of the run, the function that writes arguments in messages.
    `alerts` are those warnings that put the answer itself in doubt, and are shown beside it.
    """

    spellers: Mapping[str, Callable[[str, Any], str]] = field(default_factory=dict)
    level: float = 0.95
    seed: int = 0
    verbose: bool = False
    script: Script = field(default_factory=Script)
    warnings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    _first_wordings: dict[tuple[Any, ...], str] = field(default_factory=dict)

    @property
    def range_title(self) -> str:
        """What the page calls an interval, such as ``95% range``."""
        return f"{100 * self.level:g}% range"

    def warn(self, warning: str | Warning) -> None:
        """Keep a warning, unless the same finding has been kept already."""
        text, facts = str(warning), getattr(warning, "__dict__", {})
        if facts.get("code") == "extrapolation" and "age" in facts:
            # The forecast, the risk table and the plan each report this in their own words.
            ages = tuple(f"{facts[name]:.4g}" for name in ("age", "max_age"))
            text = self._first_wordings.setdefault(ages, text)
        elif facts.get("code") in _ENCODING_CODES:
            text = self._first_wordings.setdefault((facts["code"], facts["column"]), text)
        if text not in self.warnings:
            self.warnings.append(text)
            if facts.get("code") in _ALERT_CODES and facts.get("share", 1.0) >= _SMALLEST_SHARE:
                self.alerts.append(text)

    def alert(self, text: str) -> None:
        """Keep a warning that must be shown beside the answer."""
        self.warn(text)
        self.alerts.append(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Keep the warnings raised inside, and spell arguments as that stage's flags."""
        with recorded_warnings() as caught, spelling(self.spellers.get(name, python_spelling)):
            try:
                yield
            finally:
                for warning in caught:
                    self.warn(warning.message)
