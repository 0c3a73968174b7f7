"""How large a file may be. Each limit is far above real use, and keeps memory in bounds."""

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
    raise InputError(f"{where} is over the limit of {LIMITS[what]:,} {what}. {remedy}")


def check_size(size: int, what: str, where: str, remedy: str = "Split it up.") -> None:
    """Raise if `size` is past one of the `LIMITS`."""
    if size > LIMITS[what]:
        refuse_size(what, where, remedy)
