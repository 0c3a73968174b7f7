"""What a report gathers while it is worked out."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from gridsurv._checks import recorded_warnings
from gridsurv.report._script import Script


@dataclass
class Job:
    """One run. `reword` turns the keywords in a message into flags, given its stage."""

    reword: Callable[[str, str], str] = lambda text, stage: text
    level: float = 0.95
    seed: int = 0
    verbose: bool = False
    script: Script = field(default_factory=Script)
    warnings: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def warn(self, text: str, stage: str = "analysis") -> None:
        """Keep a warning, once."""
        if (text := self.reword(text, stage)) not in self.warnings:
            self.warnings.append(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Keep the warnings raised inside, and reword both them and a refusal."""
        with recorded_warnings() as caught:
            try:
                yield
            except ValueError as error:
                raise ValueError(self.reword(str(error), name)) from error
            finally:
                for warning in caught:
                    self.warn(str(warning.message), name)
