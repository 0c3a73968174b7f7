"""The types of the flags' values."""

import math
import re
from typing import Any

import click


class Number(click.FloatRange):
    """A range of numbers that also refuses NaN and infinity."""

    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value!r} is not a finite number.", param, ctx)
        return number


class Cost(click.ParamType):
    """A positive number, or else the name of a column."""

    name = "number|column"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            float(value)
        except ValueError:
            return value
        return Number(0, min_open=True).convert(value, param, ctx)


class PerPeriod(click.ParamType):
    """One value for all periods, or one for each, with commas between."""

    name = "n[,n,...]"

    def __init__(self, each: click.ParamType) -> None:
        self.each = each

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if re.search(r",0\d|^\d,\d{3}$", str(value)):
            self.fail(
                f"write {value} without a thousands separator. Commas part the periods, as in "
                "1.0,500.",
                param,
                ctx,
            )
        values = [self.each.convert(part, param, ctx) for part in str(value).split(",")]
        return values if len(values) > 1 else values[0]
