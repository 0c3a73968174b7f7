"""The differential equations of IEC 60076-7, solved exactly for inputs that hold over each step.

The hot spot is the sum of three first-order lags: the top oil, the winding's rise over the oil, and
a negative term for the oil's flow, which catches up slowly and so lets the hot spot overshoot.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv.base import Stored
from gridsurv.conditions.log import Readings
from gridsurv.conditions.thermal._steps import Lag, equivalent_temperature

TOP_OIL, HOT_SPOT = "top_oil_c", "hot_spot_c"


@dataclass(frozen=True, eq=False)
class ThermalModel(Stored):
    """How a log's temperatures follow from its columns `load` and `ambient`.

    `constants` has a row for each transformer, and `minute` is a minute on the log's clock.
    `coarse` names the transformers whose load was read too seldom. The temperatures are those at
    the start of each step, or with `whole_steps` those that age the paper as the whole step does.
    """

    load: str
    ambient: str
    constants: pd.DataFrame
    minute: float
    coarse: tuple[Any, ...] = ()
    whole_steps: bool = False

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that a scenario may change."""
        return self.load, self.ambient

    def for_binning(self) -> "ThermalModel":
        """Held for an hour, the temperature at its start can overstate the ageing by a fifth."""
        return self if self.whole_steps else replace(self, whole_steps=True)

    def __call__(self, readings: Readings) -> Readings:
        """Add the temperatures to episodes without missing values."""
        top_oil, hot_spot = np.empty((2, len(readings.time)))
        for chosen in readings.batches():
            rows = slice(readings.offsets[chosen.start], readings.offsets[chosen.stop])
            oil, winding, flow = self.lags(readings, chosen)
            if self.whole_steps and readings.stop is not None:
                lengths = readings.stop[rows] - readings.time[rows]
                top_oil[rows] = equivalent_temperature([oil], lengths)
                hot_spot[rows] = equivalent_temperature([oil, winding, flow], lengths)
            else:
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
