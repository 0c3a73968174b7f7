"""The conditional parametric bootstrap, for left-truncated and censored records.

The null distribution of a test statistic depends on how the assets were observed as well as on the
model. A replicate therefore keeps the real assets, with their covariates and entry ages, and
redraws only their lives. It is conditional on all that is known about the observation:

1. **Censoring ages.** A survivor keeps its own. That of a failed asset was never seen, but lies
   beyond the failure, so it is drawn from the estimated censoring distribution ``G`` given that:
   ``P(C > c | C >= time) = G(c) / G(time-)``.
2. **Lives.** Each is drawn given survival to the entry age, by inverting the cumulative hazard:
   ``H(T) - H(entry) = E``, where ``E`` is unit exponential. The asset fails if ``T < C``.
3. **Recording.** The age at failure is rounded or interval-censored as the real ones were.
4. **Failure modes.** Under competing risks, they are drawn in proportion to their hazards.

Censoring is assumed to be independent of the life, given the entry age.
"""

from dataclasses import dataclass

import numpy as np

from gridsurv._typing import Bools, Floats, Ints
from gridsurv.base import Lifetimes, mode_shares
from gridsurv.models.kaplan_meier import product_limit
from gridsurv.target import Records, require_datable, rounding_step

_STRATUM_SIZE, _MAX_STRATA = 50, 8
# Ages that differ by less than this share of the greatest one differ by rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _CensoringStratum:
    """The censoring distribution of one stratum, and the failed assets that draw from it.

    Attributes
    ----------
    rows, origin : ndarray of shape (n_failed,)
        The failed assets, and the ages from which their censoring times count.
    times, log_survival : ndarray of shape (n_times,)
        The possible censoring times, of which the last is infinite, and ``log G`` just after each.
    at_failure : ndarray of shape (n_failed,)
        ``log G`` just before each asset's failure.
    """

    rows: Ints
    origin: Floats
    times: Floats
    log_survival: Floats
    at_failure: Floats

    def draw(self, rng: np.random.Generator) -> Floats:
        """A censoring age beyond each failure, by inverting ``G(c) / G(time-)``."""
        level = rng.exponential(size=len(self.rows)) - self.at_failure
        return self.origin + self.times[np.searchsorted(-self.log_survival, level)]


def _censoring_strata(records: Records, ended: Bools) -> list[_CensoringStratum]:
    """Reverse Kaplan-Meier estimates of the censoring distribution, in strata of entry age.

    `ended` marks the assets whose `time` is their censoring age. The assets observed from new form
    one stratum, and the left-truncated ones up to `_MAX_STRATA` more.
    """
    entry, late = records.entry, records.entry > 0
    known = late & ended
    # A register follows all assets for the same years, whereas a life test runs them to the same
    # age. Censoring is modelled on the time scale on which it varies less.
    from_entry = known.sum() < 2 or (records.time - entry)[known].var() <= records.time[known].var()
    origin = entry * from_entry
    follow_up = records.time - origin - ~ended * _ROUNDING * records.time.max()
    follow_up = np.maximum(follow_up, 1e-300)
    n_strata = int(np.clip(known.sum() // _STRATUM_SIZE, 1, _MAX_STRATA))
    cuts = np.quantile(entry[known], np.arange(1, n_strata) / n_strata) if known.any() else ()
    stratum = np.searchsorted(np.r_[0.0, cuts], entry)
    strata = []
    for rows in (np.flatnonzero(stratum == k) for k in np.unique(stratum[~ended])):
        curve = product_limit(follow_up[rows], ended[rows])
        failed, times = rows[~ended[rows]], np.r_[curve.ages, np.inf]
        with np.errstate(divide="ignore"):
            log_survival = np.r_[np.log(curve.survival_at(curve.ages)), -np.inf]
            at_failure = np.log(curve.survival_at(follow_up[failed]))
        strata.append(_CensoringStratum(failed, origin[failed], times, log_survival, at_failure))
    return strata


class _AgeRecording:
    """How the ages at failure were recorded, as inferred from the records.

    Exact ages that are all multiples of one step are taken to be rounded up to it. Intervals follow
    one of three designs:

    - A **common schedule**: the intervals do not overlap, so all assets were inspected at the same
      ages. A simulated failure gets the inspection interval that holds it, with the probability
      that a real failure there was interval-censored.
    - **Current status data**: each asset was seen only at entry and exit, and a failure's interval
      is its whole follow-up.
    - **Short intervals** of each asset's own, such as the day of the failure. A simulated failure
      borrows the width and phase of a random real one. Wide intervals of this kind are refused.

    Attributes
    ----------
    ends_observation : ndarray of bool, shape (n_assets,)
        The failures whose interval ends with the observation, so that the censoring age is known.
    """

    def __init__(self, records: Records) -> None:
        exact, tolerance = np.sort(records.time[records.exact]), _ROUNDING * records.time.max()
        self._step, self._any_exact = rounding_step(exact), bool(len(exact))
        self._interval_share = records.interval.sum() / records.event.sum()
        self.ends_observation = np.zeros(len(records), bool)
        lower, time = records.lower[records.interval], records.time[records.interval]
        # An interval that begins at a late entry does not begin at an inspection.
        whole = (lower == 0) | (lower > records.entry[records.interval])
        whole |= not whole.any()
        begins, index = np.unique(lower[whole], return_inverse=True)
        ends = np.zeros(len(begins))
        np.maximum.at(ends, index, time[whole])
        cell = np.searchsorted(begins, lower + tolerance, side="right") - 1
        overlap = (time > np.r_[begins, np.inf][cell + 1] + tolerance).any()
        cut = (cell >= 0) & (time < ends[cell] - tolerance)
        # Beside exact failures, left-censored ones mark a first visit, not a last one.
        self._common_schedule = not (
            overlap or (self._any_exact and len(begins) == 1 and cut.any())
        )
        # In current status data, each interval begins at entry and spans a typical follow-up.
        follow_up = records.time - records.entry
        self._current_status = (
            not self._common_schedule
            and (records.lower == records.entry)[records.event].all()
            and np.median(time - lower) >= 0.75 * np.median(follow_up)
        )
        if self._current_status:
            self.ends_observation = records.event
            return
        if not self._common_schedule:
            remedy = (
                "Wide intervals can be simulated only where all assets are inspected at the same "
                "ages. Test such groups one by one, or compare models by their score."
            )
            require_datable(records, "With overlapping intervals, goodness_of_fit", remedy)
            self._begins, self._ends = lower[whole], time[whole]
            return
        self._begins, self._ends, self.ends_observation[records.interval] = begins, ends, cut
        n_censored = np.bincount(index, minlength=len(begins))
        n_exact = np.searchsorted(exact, ends, "right") - np.searchsorted(exact, begins, "right")
        self._interval_shares = n_censored / (n_censored + n_exact)

    def record(self, ages: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The lower and upper bound recorded for each age at failure. They are equal if exact."""
        if self._current_status:
            return np.zeros(len(ages)), np.full(len(ages), np.inf)
        exact = np.ceil(ages / self._step) * self._step if self._step else ages
        begins, ends = self._begins, self._ends
        if not len(ends):
            return exact, exact
        if self._common_schedule:
            passed = np.searchsorted(ends, ages)
            cell, floor = np.minimum(passed, len(ends) - 1), np.r_[0, ends][passed]
        else:
            cell, floor = rng.integers(len(ends), size=len(ages)), np.zeros(len(ages))
        # Repeat that interval along the ages, to find the copy that holds the failure.
        width = (ends - begins)[cell]
        copies = np.ceil((ages - ends[cell]) / width)
        first, last = np.maximum(begins[cell] + copies * width, floor), ends[cell] + copies * width
        share = self._interval_share
        if self._common_schedule:
            share = np.where(copies == 0, self._interval_shares[cell], not self._any_exact)
        censored = rng.random(len(ages)) < share
        return np.where(censored, first, exact), np.where(censored, last, exact)


class ObservationScheme:
    """The left truncation, censoring and recording of real records, to apply to simulated lives."""

    def __init__(self, records: Records) -> None:
        self._records, self._recording = records, _AgeRecording(records)
        self._strata = _censoring_strata(records, ~records.event | self._recording.ends_observation)

    def simulate(self, lifetimes: Lifetimes, rng: np.random.Generator) -> Records:
        """New records of the same assets, whose lives follow `lifetimes`."""
        entry, end = self._records.entry, self._records.time.copy()
        for stratum in self._strata:
            end[stratum.rows] = stratum.draw(rng)
        levels = rng.exponential(size=(len(end), 1))
        event = (levels < lifetimes.compute_hazard_between(entry[:, None], end[:, None]))[:, 0]
        rows = np.flatnonzero(event)
        failed = lifetimes.take(rows)
        ages = failed.compute_age_at(entry[rows], levels[rows])[:, 0] if len(rows) else np.empty(0)
        # A life too long for a float is recorded as censored.
        event[rows] = seen = ages < 1e300
        rows, ages, failed = rows[seen], ages[seen], failed.take(np.flatnonzero(seen))
        time = np.where(np.isinf(end), self._records.time.max(), end)
        lower = time.copy()
        first, last = self._recording.record(ages, rng)
        time[rows] = np.clip(last, entry[rows] + _ROUNDING * self._records.time.max(), end[rows])
        # A failure on installation, which the normal distribution allows, is left-censored.
        first = np.where(ages > entry[rows], np.where(first < last, first, np.inf), 0.0)
        lower[rows] = np.clip(first, entry[rows], time[rows])
        modes = None
        if failed.failure_modes:
            modes = np.full(len(event), None, dtype=object)
            modes[event] = _draw_modes(failed, ages[:, None], rng)
        return Records(event, time, entry, lower, modes)


def _draw_modes(failed: Lifetimes, ages: Floats, rng: np.random.Generator) -> np.ndarray:
    """A failure mode for each asset, in proportion to the hazards at `ages` of shape (n, 1)."""
    shares = mode_shares(failed, ages * (1 - 1e-6), ages)[:, :, 0]
    drawn = (np.cumsum(shares, axis=0)[:-1] < rng.random(len(ages))).sum(axis=0)
    return np.fromiter(failed.failure_modes, dtype=object)[drawn]
