"""What the user asks of a register's report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class ThermalRequest:
    """The thermal model's flags. `rating` and `station` may name the register's columns."""

    load: str
    ambient: str | None = None
    weather: str | None = None
    station: str | None = None
    cooling: str | None = None
    rating: str | None = None


@dataclass(frozen=True)
class PlanRequest:
    """The plan's flags. A cost that is text names a column, and a list has a limit per period."""

    planned_cost: float | str
    failure_cost: float | str
    per_length: bool = False
    budget: float | list[float] | None = None
    max_replacements: int | list[int] | None = None
    yearly_discount: float = 0.0
    successor: dict[str, str] = field(default_factory=dict)
    force: dict[str, list[str]] = field(default_factory=dict)
    deadline: int | None = None
    exclude: dict[str, list[str]] = field(default_factory=dict)


@dataclass(frozen=True)
class RegisterRequest:
    """What the user asked for. The dicts hold keyword arguments of the library's functions."""

    path: str
    reading: dict[str, Any] = field(default_factory=dict)
    conditions: Sequence[str] = ()
    conditions_reading: dict[str, Any] = field(default_factory=dict)
    stresses: dict[str, str] = field(default_factory=dict)
    model: str | None = None
    horizon: float | None = None
    period: float | None = None
    plan: PlanRequest | None = None
    by: str | None = None
    subject: str | None = None  # of the page's title, in place of the file's name
    bin_width: str | None = None  # as typed: a duration, a number, "auto" or "none"
    calendar: bool = True
    stacked: Sequence[str] = ()  # further files of the register
    thermal: ThermalRequest | None = None
    # Each result's value before the first inspection. `conditions` are then inspections.
    before: dict[str, float] = field(default_factory=dict)
    delay: str | None = None

    @property
    def inputs(self) -> list[str]:
        """The files to read."""
        events, weather = self.reading.get("events"), self.thermal and self.thermal.weather
        return [
            self.path,
            *self.stacked,
            *self.conditions,
            *(path for path in (events, weather) if isinstance(path, str)),
        ]

    @property
    def extra_columns(self) -> dict[str, type]:
        """The columns that flags name, as the argument ``extra`` of ``read_assets``."""
        columns: dict[str, type] = dict.fromkeys(filter(None, [self.by]), str)
        if (plan := self.plan) is not None:
            columns |= dict.fromkeys([*plan.force, *plan.exclude], str)
            costs = plan.planned_cost, plan.failure_cost
            columns |= {name: float for name in costs if isinstance(name, str)}
        return columns
