"""Calls to the library that write themselves down, so the Python on a page is what was run."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import gridsurv

_WIDTH = 84


@dataclass(frozen=True)
class Term:
    """A value, with the Python that gives it."""

    source: str
    value: Any


def term(value: Any) -> Term:
    """Plain data, or containers of terms, as one term. Text only ever appears as a literal."""
    if isinstance(value, Term):
        return value
    if isinstance(value, dict):
        parts = {key: term(item) for key, item in value.items()}
        source = _bracketed("{", [f"{key!r}: {part.source}" for key, part in parts.items()], "}")
        return Term(source, {key: part.value for key, part in parts.items()})
    if isinstance(value, list | tuple):
        items = [term(item) for item in value]
        source = _bracketed("[", [item.source for item in items], "]")
        return Term(source, [item.value for item in items])
    value = value.item() if isinstance(value, np.generic | np.ndarray) else value
    return Term(repr(value), value)


def call(function: Term, /, *args: Any, **options: Any) -> Term:
    """Call `function`. Options that are None are left out, and ``verbose`` is not written down."""
    given = [term(arg) for arg in args]
    named = {name: term(value) for name, value in options.items() if value is not None}
    written = [arg.source for arg in given]
    written += [f"{name}={arg.source}" for name, arg in named.items() if name != "verbose"]
    value = function.value(*(a.value for a in given), **{n: a.value for n, a in named.items()})
    return Term(_bracketed(f"{function.source}(", written, ")"), value)


def member(owner: Term, path: str) -> Term:
    """An attribute or method, by its dotted name."""
    value = owner.value
    for name in path.split("."):
        value = getattr(value, name)
    return Term(f"{owner.source}.{path}", value)


def gs(name: str, /, *args: Any, **options: Any) -> Term:
    """Call one of gridsurv's public names."""
    return call(member(Term("gs", gridsurv), name), *args, **options)


def _bracketed(opening: str, items: list[str], closing: str) -> str:
    line = f"{opening}{', '.join(items)}{closing}"
    if len(line) <= _WIDTH - 16 and "\n" not in line:
        return line
    body = "".join("    " + item.replace("\n", "\n    ") + ",\n" for item in items)
    return f"{opening}\n{body}{closing}"


@dataclass
class Script:
    """The statements so far."""

    imports: set[str] = field(default_factory=set)
    lines: list[str] = field(default_factory=list)

    def let(self, name: str, value: Any) -> Term:
        """Assign to a variable, and return that."""
        value = term(value)
        self.lines.append(f"{name} = {value.source}")
        return Term(name, value.value)

    def comment(self, text: str) -> None:
        """Begin a paragraph. `text` must not be the user's."""
        self.lines.append(f"\n# {text}")

    def define(self, function: Callable[..., Any], *imports: str) -> Term:
        """Copy in a function, with the `imports` that it needs."""
        self.imports.update(imports)
        self.lines.append(inspect.getsource(function))
        return Term(function.__name__, function)

    def __str__(self) -> str:
        imports = sorted(self.imports, key=lambda line: (line.startswith("from"), line))
        return "\n".join([*imports, *[""][: len(imports)], "import gridsurv as gs", *self.lines])
