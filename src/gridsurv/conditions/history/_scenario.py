"""`Scenario`: conditions that change from some moment on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import check_same_zones
from gridsurv._messages import listing
from gridsurv._validation import check_number
from gridsurv.conditions.binning._stress_laws import PowerLaw
from gridsurv.conditions.history._column import Source
from gridsurv.conditions.history._histories import Bins
from gridsurv.conditions.history._transformer import find_series
from gridsurv.conditions.log._clock import read_moment
from gridsurv.conditions.log._log import ConditionLog
from gridsurv.exceptions import InputError, InputTypeError


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Changed future conditions. Before `start`, every history stays as it was.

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
        Under a `PowerLaw` the result is kept between zero and its upper bound.
    series : dict or label, optional
        Whose readings to use instead: a mapping from old to new series, or one series for all.
    log : ConditionLog, optional
        Another log to take the future from, such as a climate projection.

    Examples
    --------
    >>> warmer = Scenario(start="2030-01-01", shift={"temp_c": 2})
    """

    start: Any = None
    shift: Mapping[str, float] = field(default_factory=dict)
    factor: Mapping[str, float] = field(default_factory=dict)
    series: Any = None
    log: ConditionLog | None = None

    def _source(self, log: ConditionLog, bins: Bins, one_clock: bool) -> Source:
        future = log if self.log is None else self.log
        if not isinstance(future, ConditionLog):
            raise InputTypeError(
                f"The scenario's log must be a ConditionLog; got {type(future).__name__}."
            )
        catalogue, labels = future._catalogue, bins.catalogue.labels
        if catalogue.dated != bins.catalogue.dated:
            raise InputTypeError(
                "The scenario's log and the binner's must both have dates, or both numbers."
            )
        check_same_zones(**{"the log": bins.catalogue.aware, "the scenario's log": catalogue.aware})
        if future is not log:
            for audit in future._audit(bins.binning.laws).values():
                audit.warn()
        future = future._changed(self._changes(bins))
        changed = replace(
            bins,
            catalogue=catalogue,
            timeline=future._timeline(bins.binning),
            readings=future._readings,
        )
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
            # A station that closed years ago has a past since then, which must not change.
            switch[:] = switch.max()
        return Source(bins, changed, find_series(catalogue, names, "The scenario"), switch)

    def _changes(self, bins: Bins) -> dict[str, tuple[float, float, float, float]]:
        laws, changes = bins.binning.laws, {}
        for name in {**self.shift, **self.factor}:
            if name not in laws:
                raise InputError(
                    f"The scenario changes {name!r}, but the stresses are {listing(laws)}."
                )
            changes[name] = (
                check_number(self.factor.get(name, 1.0), f"factor[{name!r}]", at_least=0),
                check_number(self.shift.get(name, 0.0), f"shift[{name!r}]"),
                0.0 if isinstance(laws[name], PowerLaw) else -np.inf,
                laws[name]._limits()[1],
            )
        return changes
