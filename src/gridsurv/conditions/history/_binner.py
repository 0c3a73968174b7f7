"""`ConditionBinner`: from an asset's site and installation date to its history."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from gridsurv._validation import check_choice
from gridsurv.conditions.binning._binning import Binning
from gridsurv.conditions.binning._cells import CELLS
from gridsurv.conditions.binning._stress_laws import StressLaw, check_stresses
from gridsurv.conditions.binning._summaries import METHODS
from gridsurv.conditions.history._column import HistoryArray, Source
from gridsurv.conditions.history._histories import Bins
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.history._transformer import LogTransformer
from gridsurv.conditions.log._clock import read_length
from gridsurv.conditions.log._log import ConditionLog
from gridsurv.exceptions import InputError, InputTypeError


class ConditionBinner(LogTransformer):
    """Give each asset its history of conditions, for `WeibullPH` and `WeibullAFT`.

    The `series` and `start` columns of ``X`` are replaced by one ``history`` column, and the rest
    pass through. That column refers into bins that all assets share. A bin gives the mean
    acceleration for any parameters without going back to the readings. ``y`` is never used.

    Parameters
    ----------
    log : ConditionLog
        The readings.
    series : str
        The column of ``X`` that names each asset's series.
    stresses : dict
        A stress law for each column of the log that is to be used.
    start : str, optional
        The column of ``X`` with each asset's installation time. None means that the log's clock
        is the asset's age.
    bin_width : duration, number or None, default="7D"
        A number if the log's clock is numeric. None means no binning, which is exact.
    method : {"joint", "gamma_beta", "mean"}, default="joint"
        ``"joint"`` keeps the spread of one to four stresses and the dependence between them.
        ``"gamma_beta"`` is the method of Mukin et al., which takes stresses as independent, and
        ``"mean"`` keeps only their means. Both can be far off on real weather.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the target's ages. With a numeric clock, ages are in the clock's own unit.
    outside : {"seasonal", "last", "error"}, default="seasonal"
        What holds before and after the record and in its gaps: the series' typical year (its
        mean, with a numeric clock), the last reading (the first, before the record), or an error.
    scenario : Scenario, optional
        Changed future conditions; see :func:`with_conditions`.
    verbose : bool, default=False
        Show a progress bar while a log in memory is binned.

    Attributes
    ----------
    report_ : DataFrame
        Per series: the ``gap_share`` of its record, and per stress the numbers of ``readings``
        and of those ``missing``, ``capped`` and ``floored``, as in ``rh_pct_capped``.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> log = gs.ConditionLog(gs.datasets.load_weather(), series="station", time="time")
    >>> binner = gs.ConditionBinner(
    ...     log, series="station", start="installed", stresses={"temp_c": gs.Arrhenius(25)}
    ... )
    >>> binner.fit_transform(pd.DataFrame({"station": ["Miami"], "installed": ["2000-03-01"]}))
                                history
    0  <Miami from 2000-03-01 00:00:00>
    """

    def __init__(
        self,
        log: ConditionLog,
        *,
        series: str,
        stresses: Mapping[str, StressLaw],
        start: str | None = None,
        bin_width: Any = "7D",
        method: str = "joint",
        unit: str = "year",
        outside: str = "seasonal",
        scenario: Scenario | None = None,
        verbose: bool = False,
    ) -> None:
        self.log = log
        self.series = series
        self.stresses = stresses
        self.start = start
        self.bin_width = bin_width
        self.method = method
        self.unit = unit
        self.outside = outside
        self.scenario = scenario
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check ``X`` and the readings, and make the bins unless the log has them."""
        self._locate(X, reset=True)
        bins = self._bins()
        audits = self.log._audit(bins.binning.laws)
        for audit in audits.values():
            audit.warn()
        self._fitted_scenario = self.scenario
        self._doubts = [audit.doubts for audit in audits.values()]
        timeline, starts = bins.timeline, bins.timeline.offsets[:-1]
        gaps = np.add.reduceat(timeline.lengths * timeline.missing, starts)
        share = pd.Series(gaps / np.add.reduceat(timeline.lengths, starts), self.log.series)
        counts = [audit.counts.add_prefix(f"{name}_") for name, audit in audits.items()]
        self.report_ = pd.concat([share.rename("gap_share"), *counts], axis=1).rename_axis(
            self.series
        )
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """A frame with the ``history`` column first."""
        check_is_fitted(self)
        rest, series, origin = self._locate(X, reset=False)
        bins = self._bins()
        for audit in self.log._audit(bins.binning.laws).values():
            if audit.doubts not in self._doubts:  # the log has been replaced since the fit
                audit.warn()
        if not isinstance(self.scenario, Scenario | None):
            raise InputTypeError(f"scenario must be a Scenario or None; got {self.scenario!r}.")
        source = Source(bins)
        if self.scenario is not None:
            source = self.scenario._source(self.log, bins, one_clock=self.start is not None)
        return self._joined([HistoryArray(source, series, origin)], rest)

    def _new_columns(self) -> list[str]:
        return ["history"]

    def _bins(self) -> Bins:
        # Looked up in the log each time, so a fitted binner follows a new log with no refit.
        laws = {name: clone(law) for name, law in check_stresses(self.stresses).items()}
        method = check_choice(self.method, "method", METHODS)
        outside = check_choice(self.outside, "outside", ("seasonal", "last", "error"))
        catalogue, width = self.log._catalogue, None
        if self.bin_width is None:
            method = "mean"  # of one reading, which is exact
        else:
            width = read_length(self.bin_width, "bin_width", catalogue.dated)
        if method == "joint" and len(laws) not in CELLS:
            raise InputError(
                f"method='joint' takes up to {max(CELLS)} stresses; got {len(laws)}. "
                "Use bin_width=None, or method='mean' with narrow bins."
            )
        binning = Binning(laws, width, method, hold=outside == "last")
        timeline = self.log._timeline(binning, self.verbose)
        return Bins(
            catalogue, binning, timeline, self.log._readings, self._tick(), outside == "error"
        )
