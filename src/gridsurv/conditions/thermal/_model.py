"""The differential equations of IEC 60076-7, solved exactly for inputs that hold over each step.

The hot spot is the sum of three first-order lags: the top oil, the winding's rise over the oil, and
a negative term for the oil's flow, which catches up slowly and so lets the hot spot overshoot.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg.blas import dtbsv

from gridsurv._typing import Bools, Floats
from gridsurv.base import Stored
from gridsurv.conditions.log import Readings

TOP_OIL, HOT_SPOT = "top_oil_c", "hot_spot_c"


@dataclass(frozen=True)
class Lag:
    """In each step, a value moves from `start` toward `steady`, with a `time_constant`."""

    start: Floats
    steady: Floats
    time_constant: Floats | float

    @classmethod
    def solve(cls, steady: Floats, time_constant: Any, lengths: Floats, restarts: Bools) -> "Lag":
        """Follow the value through the steps. At each of the `restarts` it is in a steady state."""
        kept = np.exp(
            lengths[:-1] / -(time_constant[:-1] if np.ndim(time_constant) else time_constant)
        )
        kept[restarts[1:]] = 0.0
        forcing = np.append(steady[0], (1 - kept) * steady[:-1])
        forcing[restarts] = steady[restarts]
        # The recurrence x[i + 1] = kept[i] * x[i] + forcing[i + 1] is a bidiagonal linear system.
        band = np.empty((2, len(steady)), order="F")
        np.negative(kept, out=band[1, :-1])
        return cls(dtbsv(1, band, forcing, lower=1, diag=1, overwrite_x=1), steady, time_constant)

    def after(self, rows: np.ndarray, elapsed: Floats) -> Floats:
        """The value some time into the steps `rows`."""
        scale = np.broadcast_to(self.time_constant, self.steady.shape)[rows]
        return self.steady[rows] + (self.start[rows] - self.steady[rows]) * np.exp(-elapsed / scale)


@dataclass(frozen=True, eq=False)
class ThermalModel(Stored):
    """How a log's temperatures follow from its columns `load` and `ambient`.

    `constants` has a row for each transformer, and `minute` is a minute on the log's clock.
    `coarse` names the transformers whose load was read too seldom.
    """

    load: str
    ambient: str
    constants: pd.DataFrame
    minute: float
    coarse: tuple[Any, ...] = ()

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that a scenario may change."""
        return self.load, self.ambient

    def __call__(self, readings: Readings) -> Readings:
        """Add the temperatures at the start of each step, to episodes without missing values."""
        top_oil, hot_spot = np.empty((2, len(readings.time)))
        for chosen in readings.batches():
            rows = slice(readings.offsets[chosen.start], readings.offsets[chosen.stop])
            oil, winding, flow = self.lags(readings, chosen)
            top_oil[rows], hot_spot[rows] = oil.start, oil.start + winding.start + flow.start
        return replace(readings, values=readings.values | {TOP_OIL: top_oil, HOT_SPOT: hot_spot})

    def lags(self, readings: Readings, chosen: slice) -> list[Lag]:
        """The top oil, and the two terms of the hot spot's rise over it, for some series."""
        assert readings.stop is not None
        offsets = readings.offsets[chosen.start : chosen.stop + 1]
        rows, own = slice(offsets[0], offsets[-1]), {}
        table = self.constants.to_numpy()[
            self.constants.index.get_indexer(readings.catalogue.labels[chosen])
        ]
        for name, column in zip(self.constants, table.T, strict=True):
            own[name] = column.repeat(np.diff(offsets)) if np.ptp(column) else column[0]
        start, stop = readings.time[rows], readings.stop[rows]
        restarts = np.append(True, start[1:] > stop[:-1])
        restarts[offsets[:-1] - offsets[0]] = True

        load, ratio = (
            np.abs(readings.values[self.load][rows], dtype=float) / own["rating"],
            own["loss_ratio"],
        )
        losses = (1 + ratio * load**2) / (1 + ratio)
        oil = (
            readings.values[self.ambient][rows]
            + own["top_oil_rise"] * losses ** own["oil_exponent"]
        )
        gradient = own["hot_spot_gradient"] * load ** own["winding_exponent"]
        terms = [
            (oil, own["k11"] * own["oil_time_constant"]),
            (own["k21"] * gradient, own["k22"] * own["winding_time_constant"]),
            ((1 - own["k21"]) * gradient, own["oil_time_constant"] / own["k22"]),
        ]
        lengths = stop - start
        return [Lag.solve(steady, lag * self.minute, lengths, restarts) for steady, lag in terms]
