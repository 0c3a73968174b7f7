"""`Scenario`: conditions that change from some moment on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones
from gridsurv._messages import listing
from gridsurv._validation import check_count, check_number
from gridsurv.base import Stored
from gridsurv.conditions.binning import audit, stress_laws, timeline_of, warn_of
from gridsurv.conditions.history._column import HistorySource
from gridsurv.conditions.history._growth import Growth
from gridsurv.conditions.history._histories import BinnedLog
from gridsurv.conditions.history._transformer import find_series
from gridsurv.conditions.log import ConditionLog, access, read_moment
from gridsurv.exceptions import InputError, InputTypeError


@dataclass(frozen=True, kw_only=True)
class Scenario(Stored):
    """A change in future conditions. Before `start`, every history stays as it was.

    Give it to :func:`with_conditions`, or to ``ConditionBinner(scenario=...)``.

    Parameters
    ----------
    start : date or number, optional
        When the change begins, on the log's clock. By default, at the end of the log; where
        its clock is the assets' age, at the end of each series.
    shift : dict, optional
        An amount to add to a stress's readings, such as ``{"temp_c": 2}``.
    factor : dict, optional
        A factor on a stress's readings, such as ``{"load": 1.2}``. It applies before `shift`.
        Under a `PowerLaw` the result is kept between zero and its upper bound, or for a
        signed load within that bound on either side.
    series : dict or label, optional
        Whose readings to use instead: a mapping from old to new series, or one series for all.
    log : ConditionLog, optional
        Another log to take the future from, such as a climate projection.
    growth : dict, optional
        A yearly rate that compounds, such as ``{"load": 0.02}``. The first year after `start` has
        one year's growth on the recorded level. It applies with `factor`, before `shift`.
    growth_years : int, default=25
        After this many years the readings grow no further.

    See Also
    --------
    with_conditions : Applies a scenario to a fitted model.
    ConditionBinner : Turns the changed conditions into time-varying covariates.

    Notes
    -----
    For a log from :func:`transformer_temperatures`, name the load or the ambient temperature. The
    thermal model is then solved again.

    Examples
    --------
    >>> warmer = Scenario(start="2030-01-01", shift={"temp_c": 2})
    """

    start: Any = None
    shift: Mapping[str, float] = field(default_factory=dict)
    factor: Mapping[str, float] = field(default_factory=dict)
    series: Any = None
    log: ConditionLog | None = None
    growth: Mapping[str, float] | None = None
    growth_years: int = 25

    def _source(
        self, log: ConditionLog, bins: BinnedLog, one_clock: bool, year: float
    ) -> HistorySource:
        """The source of a history column that follows `bins` first, and this scenario later.

        `one_clock` says that all series share a calendar, as opposed to each counting its own age.
        `year` is in the unit of the ages.
        """
        future = log if self.log is None else self.log
        access.check_log(future, "The scenario's log")
        catalogue, labels = access.catalogue(future), bins.catalogue.labels
        if catalogue.dated != bins.catalogue.dated:
            message = (
                "The scenario's log and the binner's must both have dates, or both numbers. "
                "Convert the times of one of them."
            )
            raise InputTypeError(message)
        check_same_zones(**{"the log": bins.catalogue.aware, "the scenario's log": catalogue.aware})
        if future is not log:
            warn_of(audit(future, bins.binning.laws))
        unchanged = future = access.for_binning(future)
        changes = self._changes(future, bins)
        future = access.scaled(future, changes if self.shift or self.factor else {})
        timeline, readings = timeline_of(future, bins.binning), access.optional_store(future)
        changed = replace(bins, catalogue=catalogue, timeline=timeline, readings=readings)
        if bins.log is not None:
            changed = replace(changed, log=future)
        names = pd.Series(labels, labels, dtype=object)
        if isinstance(self.series, Mapping):
            find_series(bins.catalogue, pd.Series(list(self.series)), "The scenario")
            names[:] = [self.series.get(name, name) for name in labels]
        elif self.series is not None:
            names[:] = self.series
        switch = bins.timeline.record(np.arange(len(labels)))[1]
        if self.start is not None:
            switch[:] = read_moment(bins.catalogue, self.start, "start")
        elif one_clock:
            # For a station that closed years ago, the time since then is past and must not change.
            switch[:] = switch.max()
        growth = None
        if self.growth:
            rates = {n: check_number(r, f"growth[{n!r}]", above=-1) for n, r in self.growth.items()}
            if (fastest := max(rates.values())) >= 1:
                message = f"growth is a share per year, such as 0.02 for 2%; got {fastest:g}."
                raise InputError(message, argument="growth")
            n_years = check_count(self.growth_years, "growth_years")
            growth = Growth(unchanged, changed, changes, rates, n_years, year)
        others = find_series(catalogue, names, "The scenario")
        return HistorySource(bins, changed, others, switch, growth)

    def _changes(self, log: ConditionLog, bins: BinnedLog) -> Mapping[str, tuple[float, ...]]:
        """The factor, the shift and the two limits for each stress that changes."""
        laws, changes = bins.binning.laws, {}
        model = access.derivation(log)
        for name in {**self.shift, **self.factor, **(self.growth or {})}:
            if model is not None and name not in model.inputs:
                raise InputError(
                    f"The scenario changes {name!r}, but this log is computed from "
                    f"{listing(model.inputs)}. Let the scenario change those instead."
                )
            if model is None and name not in laws:
                message = (
                    f"The scenario changes {name!r}, but the stresses are {listing(laws)}. That "
                    "change would have no effect. Name one of the stresses."
                )
                raise InputError(message)
            factor = check_number(self.factor.get(name, 1.0), f"factor[{name!r}]", at_least=0)
            shift = check_number(self.shift.get(name, 0.0), f"shift[{name!r}]")
            changes[name] = (
                factor,
                shift,
                *(stress_laws.valid_range(laws[name]) if name in laws else (-np.inf, np.inf)),
            )
        return changes
