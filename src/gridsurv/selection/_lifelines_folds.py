"""Cross-validation that is run by ``lifelines.utils.k_fold_cross_validation``."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._typing import Ints, RandomState
from gridsurv._validation import as_generator
from gridsurv.exceptions import InputError
from gridsurv.selection._cross_validation import ComparisonData, CrossValidation, FoldResult

_N_FOLDS = 5
# lifelines shuffles with NumPy's global generator, which threads would share.
_GLOBAL_GENERATOR = threading.RLock()


class _FoldFitter:
    """What lifelines takes for a fitter. It passes each fold's training and test rows to `run`.

    lifelines' frame cannot hold intervals, failure modes or histories, so it only names the rows.
    Their covariates, ages at entry and weights then cannot be mistaken for each other.
    """

    def __init__(self, run: Callable[[Ints, Ints], Any]) -> None:
        self._run = run

    def fit(self, df: pd.DataFrame, **columns: Any) -> None:
        self._train = np.sort(df.index.to_numpy())

    def score(self, df: pd.DataFrame, scoring_method: str) -> Any:
        return self._run(self._train, np.sort(df.index.to_numpy()))


@dataclass(frozen=True)
class LifelinesFolds:
    """The folds that lifelines makes of `outcomes` under `seed`."""

    outcomes: pd.DataFrame
    seed: int

    @classmethod
    def of(cls, data: ComparisonData, random_state: RandomState) -> Self:
        """An integer `random_state` is lifelines' ``seed``, and so gives the same folds."""
        if data.groups is not None:
            message = "cv='lifelines' cannot keep groups together. Give a number of folds."
            raise InputError(message, argument="cv")
        if len(data.y) < _N_FOLDS:
            message = (
                f"cv='lifelines' makes {_N_FOLDS} folds, but y has only {len(data.y)} rows. Give "
                "a smaller number of folds as cv."
            )
            raise InputError(message, argument="cv")
        is_seed = isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32
        seed: Any = random_state if is_seed else as_generator(random_state).integers(2**32)
        outcomes = pd.DataFrame({"time": data.records.time, "event": data.records.event})
        return cls(outcomes, int(seed))

    def folds(self) -> list[tuple[Ints, Ints]]:
        """The training and test rows of each fold."""
        return self._cross_validate(lambda *fold: fold)

    def run(self, setup: CrossValidation, model: Any) -> list[FoldResult]:
        """Cross-validate one candidate."""
        numbers = count()

        def run_fold(train: Ints, test: Ints) -> FoldResult:
            return setup.run(model, (train, test), with_aic=next(numbers) == 0)

        return self._cross_validate(run_fold)

    def _cross_validate(self, run: Callable[..., Any]) -> list[Any]:
        from lifelines.utils import k_fold_cross_validation

        with _GLOBAL_GENERATOR:
            state = np.random.get_state()  # noqa: NPY002
            try:
                return k_fold_cross_validation(
                    _FoldFitter(run), self.outcomes, "time", "event", k=_N_FOLDS, seed=self.seed
                )
            finally:
                np.random.set_state(state)  # noqa: NPY002
