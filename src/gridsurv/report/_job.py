"""What a report gathers while it is worked out."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gridsurv._messages import recorded_warnings
from gridsurv.exceptions import InputError
from gridsurv.report._script import Script

_EXTRAPOLATOR = re.compile(r"^The [a-z ]+ (?=extrapolates)")


@dataclass
class Job:
    """One run. `reword` turns the keywords in a message into flags, given its stage."""

    reword: Callable[[str, str], str] = lambda text, stage: text
    level: float = 0.95
    seed: int = 0
    verbose: bool = False
    script: Script = field(default_factory=Script)
    warnings: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)  # warnings that put the answer itself in doubt
    assumptions: list[str] = field(default_factory=list)

    def warn(self, text: str, stage: str = "analysis") -> None:
        """Keep a warning, once, even where several steps raise it in their own name."""
        text = self.reword(text, stage)
        if _EXTRAPOLATOR.sub("", text) not in {_EXTRAPOLATOR.sub("", w) for w in self.warnings}:
            self.warnings.append(text)

    def alert(self, text: str) -> None:
        """Keep a warning that must stand beside the answer."""
        self.warn(text)
        self.alerts.append(self.reword(text, "analysis"))

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Keep the warnings raised inside, and reword both them and a refusal."""
        with recorded_warnings() as caught:
            try:
                yield
            except ValueError as error:
                raise InputError(self.reword(str(error), name)) from error
            finally:
                for warning in caught:
                    self.warn(str(warning.message), name)
