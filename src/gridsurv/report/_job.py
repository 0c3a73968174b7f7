"""One run of a report: its settings, and the script, warnings and assumptions that it gathers."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gridsurv._messages import python_spelling, recorded_warnings, spelling
from gridsurv.report._script import Script


@dataclass
class Job:
    """The settings of one run, and what it has gathered so far.

    `spellers` holds, for each stage of the run, the function that writes arguments in messages.
    `alerts` are those warnings that put the answer itself in doubt, and are shown beside it.
    """

    spellers: Mapping[str, Callable[[str, Any], str]] = field(default_factory=dict)
    level: float = 0.95
    seed: int = 0
    verbose: bool = False
    script: Script = field(default_factory=Script)
    warnings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    _extrapolations: dict[tuple[Any, ...], str] = field(default_factory=dict)

    @property
    def range_title(self) -> str:
        """What the page calls an interval, such as ``95% range``."""
        return f"{100 * self.level:g}% range"

    def warn(self, warning: str | Warning) -> None:
        """Keep a warning, unless the same finding has been kept already."""
        text, facts = str(warning), getattr(warning, "__dict__", {})
        if facts.get("code") == "extrapolation" and "age" in facts:
            # The forecast, the risk table and the plan each report this in their own words.
            ages = tuple(f"{facts[name]:.4g}" for name in ("age", "max_age"))
            text = self._extrapolations.setdefault(ages, text)
        if text not in self.warnings:
            self.warnings.append(text)

    def alert(self, text: str) -> None:
        """Keep a warning that must be shown beside the answer."""
        self.warn(text)
        self.alerts.append(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Keep the warnings raised inside, and spell arguments as that stage's flags."""
        with recorded_warnings() as caught, spelling(self.spellers.get(name, python_spelling)):
            try:
                yield
            finally:
                for warning in caught:
                    self.warn(warning.message)
