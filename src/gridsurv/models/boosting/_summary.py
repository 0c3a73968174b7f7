"""The average effect of each column, as a log hazard ratio."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gridsurv._typing import Floats
from gridsurv.base import TrainingData, indicator_name
from gridsurv.models.boosting._fitting import Ensemble

_SAMPLE_SIZE = 100


@dataclass(frozen=True)
class Contrasts:
    """Changes of one column at a time, and the `sample` of assets over which they are averaged."""

    rows: list[tuple[str, int, float, float]]  # the name, the column, and its two values
    sample: Floats
    age: float
    columns: list[str]

    @classmethod
    def of(cls, data: TrainingData, names: list[str], categories: dict[str, list[Any]]) -> Self:
        """Numbers go from their lower to their upper quartile, and levels from the commonest."""
        shares = (np.arange(_SAMPLE_SIZE) + 0.5) / _SAMPLE_SIZE
        sample = data.static[np.searchsorted(data.weights.cumsum(), shares * data.weights.sum())]
        age = _quantile(data.records.time, 0.5, data.weights * data.records.event)
        return cls(list(_changes(data, names, categories)), sample, float(age), names)

    def per_unit(self, categories: dict[str, list[Any]]) -> tuple[list[str], Floats]:
        """The name of each row's coefficient, and the change in its covariate."""
        names, changes = [], []
        for _, column, low, high in self.rows:
            levels = categories.get(name := self.columns[column])
            names.append(name if levels is None else indicator_name(name, levels[int(high)]))
            changes.append(high - low if levels is None and high > low else 1.0)
        return names, np.array(changes)

    def effects(self, ensemble: Ensemble) -> Floats:
        """The mean change in the log cumulative hazard at `age`, for each of the `rows`."""
        if not self.rows:
            return np.empty(0)
        static = np.tile(self.sample, (len(self.rows), 2, 1, 1))
        for pair, (_, column, *values) in zip(static, self.rows, strict=True):
            pair[:, :, column] = np.array(values)[:, None]
        lifetimes = ensemble.lifetimes(static.reshape(-1, static.shape[-1]))
        logs = np.log(lifetimes.cumulative_hazard([self.age])).reshape(static.shape[:-1])
        return np.diff(logs.mean(axis=2))[:, 0]


def _quantile(values: Floats, q: Any, weights: Floats) -> Floats:
    return np.quantile(values, q, weights=weights, method="inverted_cdf")


def _changes(
    data: TrainingData, names: list[str], categories: dict[str, list[Any]]
) -> Iterator[tuple[str, int, float, float]]:
    for j, name in enumerate(names):
        if not (known := ~np.isnan(data.static[:, j])).any():
            continue
        values, weights = data.static[known, j], data.weights[known]
        if name in categories:
            levels, usual = categories[name], int(np.bincount(values.astype(int), weights).argmax())
            for k in (k for k in range(len(levels)) if k != usual):
                yield f"{indicator_name(name, levels[k])} against {levels[usual]}", j, usual, k
            continue
        low, high = _quantile(values, [0.25, 0.75], weights).tolist()
        low, high = (low, high) if low < high else (float(values.min()), float(values.max()))
        yield f"{name} from {low:.4g} to {high:.4g}", j, low, high
