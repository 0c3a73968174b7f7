"""Raising warnings, and the phrases that messages are built from."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._typing import Bools

_N_SHOWN = 5
_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str, category: type[Warning], code: str, **facts: Any) -> None:
    """Warn from the first caller outside gridsurv, with `code` and `facts` as attributes."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warning = category(message)
    vars(warning).update(facts, code=code)
    warnings.warn(warning, stacklevel=level)


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Record every warning raised inside, apart from those that only concern programmers."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for kind in (DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning):
            warnings.simplefilter("ignore", kind)
        yield caught


@contextmanager
def except_warning(code: str) -> Iterator[None]:
    """Pass on the warnings that are raised inside, apart from those with this `code`."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        for found in caught:
            if getattr(found.message, "code", None) != code:
                warnings.warn_explicit(found.message, found.category, found.filename, found.lineno)


def python_spelling(name: str, value: Any) -> str:
    """An argument as it is written in a call. A `value` of ``...`` is left open."""
    return f"{name}=" if value is ... else f"{name}={value!r}"


_spelling: ContextVar[Callable[[str, Any], str]] = ContextVar("spelling", default=python_spelling)


def spell(name: str, value: Any = ...) -> str:
    """An argument for a message: ``date_order='dmy'``, or in the command ``--date-order dmy``."""
    return _spelling.get()(
        name, value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value
    )


@contextmanager
def spelling(speller: Callable[[str, Any], str]) -> Iterator[None]:
    """Let `speller` write the arguments in all messages that are built inside."""
    token = _spelling.set(speller)
    try:
        yield
    finally:
        _spelling.reset(token)


def listing(items: Iterable[Any]) -> str:
    """The first few items, for a message."""
    first = [x.item() if isinstance(x, np.generic) else x for x in islice(items, _N_SHOWN + 1)]
    shown = ", ".join(repr(x) if isinstance(x, str) else str(x) for x in first[:_N_SHOWN])
    return shown + (", ..." if len(first) > _N_SHOWN else "")


def describe_rows(bad: Bools, labels: pd.Index | None = None) -> str:
    """For example ``2 rows ('T7', 'T9')``. Rows without labels are named by their positions."""
    rows = np.flatnonzero(bad)
    first = rows[: _N_SHOWN + 1]
    names = listing(first if labels is None else labels[first])
    return f"{len(rows)} row{'s' if len(rows) != 1 else ''} ({names})"


def counted(n: float, noun: str) -> str:
    """For example ``1 row``, ``1,200 rows`` or ``2.5 years``."""
    return f"{n:,.10g} {noun}{'' if n == 1 else 's'}"
