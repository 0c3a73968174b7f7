"""Limits on the size of a file. Each is far above real use, and bounds the memory needed."""

from typing import NoReturn

from gridsurv.exceptions import InputError

LIMITS = {
    "columns": 2_000,
    "characters in a cell": 100_000,
    "bytes in a line": 2**22,
    "bytes when unpacked": 2**30,
    "cells": 200_000_000,
    "rows in a sheet": 2**20,
    "categories": 1_000,
}


def refuse_size(what: str, where: str, remedy: str) -> NoReturn:
    """Raise the error for one of the `LIMITS`."""
    message = f"{where} is over the limit of {LIMITS[what]:,} {what}. {remedy}"
    raise InputError(message, code="file_too_large", quantity=what, limit=LIMITS[what])


def check_size(size: int, what: str, where: str, remedy: str = "Split it up.") -> None:
    """Raise if `size` is past one of the `LIMITS`."""
    if size > LIMITS[what]:
        refuse_size(what, where, remedy)
