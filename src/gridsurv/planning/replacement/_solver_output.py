"""Suppressing a debugging line that HiGHS's integer solver prints, which no option turns off."""

import ctypes
import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_DEBUG_LINE = re.compile(rb"HighsMipSolverData::[^\n]*\n")
_LOCK = threading.Lock()


@contextmanager
def quiet_highs() -> Iterator[None]:
    """Capture the process's standard output, and afterwards pass on all but that line."""
    with _LOCK, ExitStack() as stack:
        try:
            output = stack.enter_context(os.fdopen(os.dup(1), "wb"))
            captured = stack.enter_context(tempfile.TemporaryFile())
        except OSError:  # there is no standard output, or nowhere to hold it
            captured = None
        if captured is None:
            yield
            return
        os.dup2(captured.fileno(), 1)
        try:
            yield
        finally:
            with suppress(OSError, AttributeError):  # the line waits in C's own buffer
                ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush(None)
            os.dup2(output.fileno(), 1)
            captured.seek(0)
            output.write(_DEBUG_LINE.sub(b"", captured.read()))
