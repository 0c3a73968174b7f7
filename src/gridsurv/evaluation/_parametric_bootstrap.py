"""Records simulated from a model, and observed in the way that the real ones were."""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Lifetimes, mode_shares
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.target import Records, at_midpoints, rounding_step

_STRATUM_SIZE, _MOST_STRATA = 50, 8
# Ages that differ by less than this share of the greatest one differ by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Ends:
    """When observation would have ended for some failed assets, had they lived."""

    rows: Ints
    origin: Floats
    ends: Floats  # since the origin; the last is infinite
    log_chance: Floats  # of still being observed after each end
    passed: Floats  # the same, at each asset's failure

    def draw(self, rng: np.random.Generator) -> Floats:
        level = rng.exponential(size=len(self.rows)) - self.passed
        return self.origin + self.ends[np.searchsorted(-self.log_chance, level)]


def _censoring(records: Records, ended: Bools) -> list[_Ends]:
    """Reverse Kaplan-Meier estimates, among assets that entered at similar ages.

    `ended` marks the assets whose `time` is the end of their observation.
    """
    entry, late = records.entry, records.entry > 0
    alive = late & ended
    # A register watches old assets for the same years; a test runs them to the same age.
    by_window = alive.sum() < 2 or (records.time - entry)[alive].var() <= records.time[alive].var()
    origin = entry * by_window
    watched = records.time - origin - ~ended * _ROUNDING * records.time.max()
    watched = np.maximum(watched, 1e-300)
    n_strata = int(np.clip(alive.sum() // _STRATUM_SIZE, 1, _MOST_STRATA))
    cuts = np.quantile(entry[alive], np.arange(1, n_strata) / n_strata) if alive.any() else ()
    stratum = np.searchsorted(np.r_[0.0, cuts], entry)
    strata = []
    for rows in (np.flatnonzero(stratum == k) for k in np.unique(stratum[~ended])):
        curve = product_limit(watched[rows], ended[rows])
        with np.errstate(divide="ignore"):
            log_chance = np.r_[np.log(curve.survival), -np.inf]
        failed = rows[~ended[rows]]
        passed = np.r_[0, log_chance][np.searchsorted(curve.ages, watched[failed], side="right")]
        strata.append(_Ends(failed, origin[failed], np.r_[curve.ages, np.inf], log_chance, passed))
    return strata


class _Precision:
    """How the ages of failures are recorded: exactly, rounded up, or between inspections."""

    def __init__(self, records: Records) -> None:
        exact, tiny = np.sort(records.time[records.exact]), _ROUNDING * records.time.max()
        self._step, self._any_exact = rounding_step(exact), bool(len(exact))
        self._share = records.interval.sum() / records.event.sum()
        self.cut_short = np.zeros(len(records), bool)  # by the end of observation
        lower, time = records.lower[records.interval], records.time[records.interval]
        # An interval that begins at a late entry does not begin at an inspection.
        whole = (lower == 0) | (lower > records.entry[records.interval])
        whole |= not whole.any()
        begins, index = np.unique(lower[whole], return_inverse=True)
        ends = np.zeros(len(begins))
        np.maximum.at(ends, index, time[whole])
        cell = np.searchsorted(begins, lower + tiny, side="right") - 1
        overlap = (time > np.r_[begins, np.inf][cell + 1] + tiny).any()
        cut = (cell >= 0) & (time < ends[cell] - tiny)
        # Beside exact failures, left-censored ones mark a first visit, not a last one.
        self._shared = not (overlap or (self._any_exact and len(begins) == 1 and cut.any()))
        # Each asset was seen twice, if failures begin at entry and span the time of watching.
        watched = records.time - records.entry
        self._surveyed = (
            not self._shared
            and (records.lower == records.entry)[records.event].all()
            and np.median(time - lower) >= 0.75 * np.median(watched)
        )
        if self._surveyed:
            self.cut_short = records.event
            return
        if not self._shared:
            remedy = (
                "Wide intervals can be simulated only where all assets are inspected at the same "
                "ages. Test such groups one by one, or compare models by their score."
            )
            at_midpoints(records, "With overlapping intervals, goodness_of_fit", remedy)
            self._begins, self._ends = lower[whole], time[whole]
            return
        self._begins, self._ends, self.cut_short[records.interval] = begins, ends, cut
        blurred = np.bincount(index, minlength=len(begins))
        sharp = np.searchsorted(exact, ends, "right") - np.searchsorted(exact, begins, "right")
        self._cell_shares = blurred / (blurred + sharp)

    def blur(self, ages: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The bounds between which each failure is recorded."""
        if self._surveyed:
            return np.zeros(len(ages)), np.full(len(ages), np.inf)
        exact = np.ceil(ages / self._step) * self._step if self._step else ages
        begins, ends = self._begins, self._ends
        if not len(ends):
            return exact, exact
        if self._shared:
            passed = np.searchsorted(ends, ages)
            cell, floor = np.minimum(passed, len(ends) - 1), np.r_[0, ends][passed]
        else:
            cell, floor = rng.integers(len(ends), size=len(ages)), np.zeros(len(ages))
        # Repeat that interval along the ages, to find the copy that holds the failure.
        width = (ends - begins)[cell]
        copies = np.ceil((ages - ends[cell]) / width)
        first, last = np.maximum(begins[cell] + copies * width, floor), ends[cell] + copies * width
        share = self._share
        if self._shared:
            share = np.where(copies == 0, self._cell_shares[cell], not self._any_exact)
        blurred = rng.random(len(ages)) < share
        return np.where(blurred, first, exact), np.where(blurred, last, exact)


class Observer:
    """Watches simulated lives from the real entry ages, with the real censoring and precision.

    This is a conditional bootstrap: a survivor keeps its censoring age, and a failed asset draws
    one beyond its failure.
    """

    def __init__(self, records: Records) -> None:
        self._records, self._precision = records, _Precision(records)
        self._ends = _censoring(records, ~records.event | self._precision.cut_short)
        self._tiny = _ROUNDING * records.time.max()

    def observe(self, lifetimes: Lifetimes, rng: np.random.Generator) -> Records:
        """New records of the same assets, whose lives follow `lifetimes`."""
        entry, end = self._records.entry, self._records.time.copy()
        for stratum in self._ends:
            end[stratum.rows] = stratum.draw(rng)
        levels = rng.exponential(size=(len(end), 1))
        event = (levels < lifetimes.compute_hazard_between(entry[:, None], end[:, None]))[:, 0]
        rows = np.flatnonzero(event)
        failed = lifetimes.take(rows)
        ages = failed.compute_age_at(entry[rows], levels[rows])[:, 0] if len(rows) else np.empty(0)
        # A life beyond what a float can hold is seen as a survivor.
        event[rows] = seen = ages < 1e300
        rows, ages, failed = rows[seen], ages[seen], failed.take(np.flatnonzero(seen))
        time = np.where(np.isinf(end), self._records.time.max(), end)
        lower = time.copy()
        first, last = self._precision.blur(ages, rng)
        time[rows] = np.clip(last, entry[rows] + self._tiny, end[rows])
        # A failure on installation, which a normal law allows, is left-censored.
        first = np.where(ages > entry[rows], np.where(first < last, first, np.inf), 0.0)
        lower[rows] = np.clip(first, entry[rows], time[rows])
        return Records(event, time, entry, lower, self._modes(failed, ages, event, rng))

    def _modes(
        self, failed: Lifetimes, ages: Floats, event: Bools, rng: np.random.Generator
    ) -> np.ndarray | None:
        if not failed.failure_modes:
            return None
        stop = ages[:, None]
        shares = mode_shares(failed, stop * (1 - 1e-6), stop)[:, :, 0]
        drawn = (np.cumsum(shares, axis=0)[:-1] < rng.random(len(ages))).sum(axis=0)
        modes = np.full(len(event), None, dtype=object)
        modes[event] = np.fromiter(failed.failure_modes, dtype=object)[drawn]
        return modes
