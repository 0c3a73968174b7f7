"""Keeping HiGHS quiet. Its integer solver prints a debugging line that no option turns off."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_NOISE = re.compile(rb"HighsMipSolverData::[^\n]*\n")
_LOCK = threading.Lock()


@contextmanager
def quiet_highs() -> Iterator[None]:
    """Hold back the process's standard output, and then pass on all but that line."""
    with _LOCK, ExitStack() as stack:
        try:
            output = stack.enter_context(os.fdopen(os.dup(1), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())
        except OSError:  # there is no standard output, or nowhere to hold it
            held = None
        if held is None:
            yield
            return
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            with suppress(OSError, AttributeError):  # the line waits in C's own buffer
                ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
            os.dup2(output.fileno(), 1)
            held.seek(0)
            output.write(_NOISE.sub(b"", held.read()))
