"""The form in which objects are pickled, so that a later release can load them.

A stored object's state is plain data with a format number. Its internal objects become dicts that
name their class by package, and no file of the source is named anywhere. So files can move freely,
and a renamed class or attribute needs only a new format number and a migration in `_compat`.
"""

from functools import cache, cached_property
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

from gridsurv import _compat
from gridsurv.base._portable import from_portable, to_portable
from gridsurv.exceptions import InputError

FORMAT = 2
_FORMAT_KEY, _CLASS_KEY = "_gridsurv_format", "_gridsurv_class"
_PORTABLE_KEY = "_gridsurv_portable"


class Stored:
    """The base of everything that users pickle."""

    __slots__ = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        _compat.adopt_old_hooks(cls)

    def _saved_attributes(self) -> dict[str, Any]:
        """The attributes to store. A subclass leaves out what it can make again."""
        return _without_caches(self)

    def _state(self) -> dict[str, Any]:
        return _convert(self._saved_attributes(), {}, to_plain=True) | {_FORMAT_KEY: FORMAT}

    def __getstate__(self) -> dict[str, Any]:
        # skops calls this directly. pickle and copy go through __reduce_ex__.
        return to_portable(self._state(), {}) | {_PORTABLE_KEY: True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first format had no number, and held internal objects as they were.
        number = state.get(_FORMAT_KEY, 1)
        if number > FORMAT:
            message = (
                f"This object has the stored format {number}. Upgrade gridsurv to load it: it was "
                "saved by a newer release, whose format this one cannot read."
            )
            raise InputError(message, code="newer_format", format=number)
        if state.get(_PORTABLE_KEY):
            state = from_portable(state, {})
            del state[_PORTABLE_KEY]
        state = state if number == FORMAT else _compat.migrate(self, state, number)
        vars(self).update(_convert(state, {}, to_plain=False))
        vars(self).pop(_FORMAT_KEY, None)

    def __reduce_ex__(self, protocol: Any) -> Any:
        has_own_state = type(self).__getstate__ is not Stored.__getstate__
        state = self.__getstate__() if has_own_state else self._state()
        if (name := _stored_name(type(self))) is None:
            reduced = super().__reduce_ex__(protocol)  # A user's subclass goes by its own name.
            has_own_reduce = type(self).__reduce__ is not object.__reduce__
            return reduced if has_own_reduce else (*reduced[:2], state, *reduced[3:])
        items = (tuple(self),) if isinstance(self, tuple) else ()
        return new_stored_object, (name, *items), state


def new_stored_object(name: str, *items: Any) -> Any:
    """An empty instance of the class with this stored name. Pickles call this function."""
    kind = _stored_class(name)
    return (tuple if items else object).__new__(kind, *items)


# Pickles name the function by this path, which is therefore part of the format.
new_stored_object.__module__ = "gridsurv.base"


def _stored_name(kind: type) -> str | None:
    """A name like ``"models.bayes.Posterior"`` for a class of gridsurv, and None for any other."""
    top, _, module = kind.__module__.partition(".")
    if top != "gridsurv" or issubclass(kind, BaseException):
        return None
    return f"{module.rpartition('.')[0]}.{kind.__name__}"


@cache
def _stored_class(name: str) -> type:
    """Find a class in the files of its package."""
    path, _, own = f"gridsurv.{name}".rpartition(".")
    for file in iter_modules(import_module(path).__path__):
        kind = getattr(import_module(f"{path}.{file.name}"), own, None) if not file.ispkg else None
        if isinstance(kind, type) and _stored_name(kind) == name:
            return kind
    raise InputError(
        f"gridsurv has no stored class {name!r}. The saved object cannot be loaded. Load it with "
        "the release that saved it, or fit the model again.",
        code="unknown_class",
    )


def _without_caches(value: Any) -> dict[str, Any]:
    """An object's attributes, without its cached properties."""
    kind, items = type(value), vars(value).items()
    return {n: v for n, v in items if not isinstance(getattr(kind, n, None), cached_property)}


def _convert(value: Any, done: dict[int, Any], to_plain: bool) -> Any:
    """Replace internal objects by dicts, or the reverse, at any depth of lists, tuples and dicts.

    `done` holds each converted object with its result, so that what is shared stays shared.
    """
    kind: type = type(value)
    if kind is list or kind is tuple:
        return kind(_convert(item, done, to_plain) for item in value)
    name = _stored_name(kind) if to_plain and not isinstance(value, Stored) else None
    if kind is not dict and name is None:
        return value
    if id(value) not in done:
        fields = value if name is None else _without_caches(value) | {_CLASS_KEY: name}
        result = {key: _convert(item, done, to_plain) for key, item in fields.items()}
        if not to_plain and _CLASS_KEY in result:
            fields, result = result, new_stored_object(result.pop(_CLASS_KEY))
            result.__dict__.update(fields)
        done[id(value)] = value, result
    return done[id(value)][1]
