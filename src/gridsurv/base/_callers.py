"""Recognising the library that is calling, where it offers no hook of its own."""

from collections.abc import Iterator
from types import FrameType


def frames_within(frame: FrameType | None, *packages: str) -> Iterator[FrameType]:
    """`frame` and its callers, for as long as they run code of these top-level packages."""
    while frame is not None and _module(frame).partition(".")[0] in packages:
        yield frame
        frame = frame.f_back


def called_from(frame: FrameType | None, module: str, *through: str) -> bool:
    """Whether `module` is calling, with only its own package or those of `through` in between."""
    frames = frames_within(frame, module.partition(".")[0], *through)
    return any(f"{_module(caller)}.".startswith(f"{module}.") for caller in frames)


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))
