"""`ConditionBinner`: from an asset's site and installation date to its history."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._typing import Ints
from gridsurv._validation import check_choice
from gridsurv.conditions.binning import Binning, StressLaw, audit, stress_laws, timeline_of, warn_of
from gridsurv.conditions.history._column import HistoryArray, HistorySource
from gridsurv.conditions.history._histories import BinnedLog
from gridsurv.conditions.history._inspections import carried_forward, find_inspected
from gridsurv.conditions.history._scenario import Scenario
from gridsurv.conditions.history._transformer import LogTransformer
from gridsurv.conditions.log import ConditionLog, access, read_length
from gridsurv.exceptions import InputError, InputTypeError


class ConditionBinner(LogTransformer):
    """Give each asset its time-varying covariates, for `WeibullPH` and `WeibullAFT`.

    The `series` and `start` columns of ``X`` are replaced by one ``history`` column, and the rest
    pass through. That column refers to bins that all assets share. A bin's summary gives its mean
    acceleration factor for any coefficients, so a fit need not go back to the readings.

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
    bin_width : "auto", duration, number or None, default="auto"
        A number if the log's clock is numeric. None means no binning, which is exact. ``"auto"``
        starts from a week. `WeibullPH` and `WeibullAFT` check their fit against the readings, and
        narrow automatic ``"joint"`` bins until these no longer bias it. Other bins stay as they
        are, with a warning if they bias the fit.
    method : {"joint", "gamma_beta", "mean"}, default="joint"
        ``"joint"`` keeps the spread of one to four stresses and the dependence between them.
        ``"gamma_beta"`` is the method of Mukin et al., which takes stresses as independent, and
        ``"mean"`` keeps only their means. Both can be badly biased on real weather.
    unit : {"year", "month", "week", "day", "hour", "minute", "second"}, default="year"
        The unit of the target's ages, in the singular or the plural (``"years"``). With a numeric
        clock, ages are in the clock's own unit.
    outside : {"seasonal", "last", "error", "carry_forward"}, default="seasonal"
        How conditions are imputed before and after the record and in its gaps: by the series'
        typical year (its mean, with a numeric clock), or by the last reading (the first, before
        the record). ``"error"`` raises instead. ``"carry_forward"`` is for inspections: each result
        holds until the next, without bins, and assets need not be in the log.
    before : dict, optional
        With ``"carry_forward"``, each stress's reading until an asset's first inspection.
    delay : duration or number, optional
        With ``"carry_forward"``, how long after an inspection its result begins to count. This
        leaves out inspections that were made because of a failure, and dated shortly before it.
    scenario : Scenario, optional
        Changed future conditions; see :func:`with_conditions`.
    verbose : bool, default=False
        Show a progress bar while a log in memory is binned.

    Attributes
    ----------
    report_ : DataFrame
        Per series: the ``gap_share`` of its record, and per stress the numbers of ``readings``
        and of those ``missing``, ``capped`` and ``floored``, as in ``rh_pct_capped``.

    See Also
    --------
    ConditionSummary : Static covariates from a log, for any model.
    binning_error : The error that the bins cause in a fitted model.

    References
    ----------
    - Mukin, R., Hencken, K. and Privitera, L., "Analysis of the Use of Field Data Under Variable
      Conditions to Develop Lifetime Models for Electrical Distribution Devices".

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

    # For binners that were stored without these.
    before: Mapping[str, float] | None = None
    delay: Any = None

    def __init__(
        self,
        log: ConditionLog,
        *,
        series: str,
        stresses: Mapping[str, StressLaw],
        start: str | None = None,
        bin_width: Any = "auto",
        method: str = "joint",
        unit: str = "year",
        outside: str = "seasonal",
        scenario: Scenario | None = None,
        verbose: bool = False,
        before: Mapping[str, float] | None = None,
        delay: Any = None,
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
        self.before = before
        self.delay = delay

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check `X` and the readings, and make the bins unless the log has them cached.

        Parameters
        ----------
        X : DataFrame of shape (n_assets, n_columns)
            The assets, with the columns that `series` and `start` name.
        y : None
            Ignored. It is accepted so that the step fits in a pipeline.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._locate(X, reset=True)
        bins = self._bins()
        audits = audit(self.log, bins.binning.laws)
        self._fitted_scenario = self.scenario
        self._warned = warn_of(audits)
        timeline, starts = bins.timeline, bins.timeline.offsets[:-1]
        gaps = np.add.reduceat(timeline.lengths * timeline.missing, starts)
        shares = gaps / np.add.reduceat(timeline.lengths, starts)
        share = pd.Series(shares[: len(self.log.series)], self.log.series)
        counts = [result.counts.add_prefix(f"{name}_") for name, result in audits.items()]
        report = pd.concat([share.rename("gap_share"), *counts], axis=1)
        self.report_ = report.rename_axis(self.series)
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Look up each asset's history of conditions.

        Parameters
        ----------
        X : DataFrame of shape (n_assets, n_columns)
            The assets, with the same columns as in `fit`.

        Returns
        -------
        DataFrame
            The ``history`` column, followed by the columns of `X` that pass through.
        """
        rest, series, origin = self._locate(X, reset=False)
        bins = self._bins()
        # There are new findings only if the log was replaced after the fit.
        warn_of(audit(self.log, bins.binning.laws), known=self._warned)
        if not isinstance(self.scenario, Scenario | None):
            raise InputTypeError(f"scenario must be a Scenario or None; got {self.scenario!r}.")
        source = HistorySource(bins)
        if self.scenario is not None:
            if bins.inspections and self.scenario.log is not None:
                raise InputError(
                    "Give later inspections as with_conditions(model, log), not in a scenario."
                )
            year = YEAR / seconds_per(self.unit)
            source = self.scenario._source(self._binned_log(), bins, self.start is not None, year)
        return self._joined([HistoryArray(source, series, origin)], rest)

    def _new_columns(self) -> list[str]:
        return ["history"]

    def _find_series(self, names: pd.Series, fitting: bool) -> Ints:
        if self.outside == "carry_forward":
            return find_inspected(self.log, names, fitting)
        return super()._find_series(names, fitting)

    def _binned_log(self) -> ConditionLog:
        """The log that is binned, which differs from `log` for inspections and hot spots."""
        if self.outside != "carry_forward":
            if self.before is not None or self.delay is not None:
                raise InputError(
                    "before and delay apply only with outside='carry_forward'. Pass that if the "
                    "log holds inspections, or leave them out."
                )
            return access.for_binning(self.log)
        if self.bin_width not in ("auto", None):
            message = (
                "Inspections take no bin_width, since a bin would show a result too early. Leave "
                "out bin_width."
            )
            raise InputError(message, argument="bin_width")
        delay = 0.0 if self.delay is None else read_length(self.delay, "delay", self.log.is_dated)
        return carried_forward(
            self.log, stress_laws.check_stresses(self.stresses), self.before, delay
        )

    def _bins(self) -> BinnedLog:
        """Look the bins up in the log each time, so that a new log needs no refit."""
        outside = check_choice(
            self.outside, "outside", ("seasonal", "last", "error", "carry_forward")
        )
        log = self._binned_log()
        if outside == "carry_forward":
            binning = Binning.checked(self.stresses, None, self.method, hold=True)
            parts = binning, timeline_of(log, binning), access.optional_store(log), self._age_unit()
            return BinnedLog(access.catalogue(log), *parts, strict=False, inspections=True)
        automatic = isinstance(self.bin_width, str) and self.bin_width == "auto"
        width = "7D" if automatic else self.bin_width
        if width is not None:
            width = read_length(width, "bin_width", self.log.is_dated)
        binning = Binning.checked(self.stresses, width, self.method, hold=outside == "last")
        timeline = timeline_of(log, binning, self.verbose)
        readings, strict = access.optional_store(log), outside == "error"
        refinable = log if automatic and self.method == "joint" else None
        age_unit = self._age_unit()
        return BinnedLog(self._catalogue, binning, timeline, readings, age_unit, strict, refinable)
