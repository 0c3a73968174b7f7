"""What the totals per period say about the records themselves."""

import numpy as np
import pandas as pd

from gridsurv._messages import counted, spell, warn
from gridsurv._typing import Floats
from gridsurv.exceptions import DataQualityWarning, IdentifiabilityWarning
from gridsurv.models.calendar._fitting import DatedRegister

_FEWEST_PERIODS = 5
_NEIGHBOURS = 3  # the periods on each side of a run that show what it should have had
# A run of periods lacks records if its neighbours suggest this many failures, and it has under a
# tenth of them. A negative binomial count of size 4 and this mean is zero twice in 1,000 times.
_FEWEST_MISSING = 15.0
_LARGEST_SHARE = 0.1
_FEWEST_SURVIVORS = 20
_STRAY_SHARE = 0.01  # of the assets that did not fail


def warn_of_short_record(length: float, period: float) -> None:
    """Say so if the records are too short to show how much the periods differ."""
    if (n_periods := round(length / period, 1)) < _FEWEST_PERIODS:
        warn(
            f"The records span only {counted(n_periods, 'period')}, too few to show how much the "
            "failure rate varies with the calendar. The allowance for that in the prediction "
            "intervals rests mostly on the prior, which describes a typical fleet. Add earlier "
            "years of records if you have them, and otherwise treat the intervals as approximate.",
            IdentifiabilityWarning,
            "short_calendar_record",
            n_periods=n_periods,
        )


def warn_of_wrong_dates(register: DatedRegister) -> None:
    """Warn if the assets that did not fail disagree on the present, as a wrong unit makes them."""
    alive = ~register.records.event
    installed, age = register.calendar.installed[alive], register.records.time[alive]
    if len(age) < _FEWEST_SURVIVORS or not (installed.std() and age.std()):
        return
    ratio, weights = age.std() / installed.std(), register.weights[alive]
    recent = installed + age > register.edges[-1] - 1.5 * register.period
    if np.corrcoef(installed, age)[0, 1] < -0.9 and not 0.5 < ratio < 2:
        message = (
            f"The ages of the assets in service grow by {ratio:.3g} for each unit by which they "
            "were installed earlier, so the calendar effects are wrong. Give the unit of the ages "
            f"with {spell('unit')}, or installed as numbers in that unit."
        )
        warn(message, DataQualityWarning, "unit_mismatch", ratio=float(ratio))
    elif (share := float(np.average(recent, weights=weights))) < _STRAY_SHARE:
        present = register.calendar.moments(register.edges[-1:])[0]
        message = (
            f"The records end at {present}, but only {share:.1%} of the assets that did not fail "
            "were seen near then. The time up to it counts as known, so the intervals of a "
            "forecast from an earlier date are too narrow. Correct or censor the latest records."
        )
        warn(message, DataQualityWarning, "stray_late_records", share=share)


def warn_of_missing_failures(observed: Floats, expected: Floats, names: pd.Index) -> None:
    """Name each run of periods that has almost no failures where its neighbours imply many."""
    for first, stop, implied in _empty_runs(observed, expected):
        span = f"{names[first]}" + (f" to {names[stop - 1]}" if stop > first + 1 else "")
        if stop == len(observed):
            remedy = f"If the records end earlier, say so with {spell('as_of')}."
        elif first == 0:
            remedy = f"If the records begin later, say so with {spell('observed_from')}."
        else:
            remedy = f"Complete the records, or begin after the gap with {spell('observed_from')}."
        found = counted(round(observed[first:stop].sum()), "failure")
        warn(
            f"Failures seem to be missing from the records for {span}: they hold {found}, where "
            f"the neighbouring periods suggest about {implied:,.0f}. That biases the lives and "
            f"the forecast. {remedy}",
            DataQualityWarning,
            "missing_failures",
            periods=names[first:stop],
        )


def _empty_runs(observed: Floats, expected: Floats) -> list[tuple[int, int, float]]:
    """The first period, the end and the implied failures of runs that do not overlap.

    A run is expected to have the level of the quieter of its two sides. The level of a side is a
    median, so that a wave of failures does not make the periods beside it look empty. Where under
    one failure is expected, a chance failure would make the level enormous, so it counts as one.
    """
    n, ratios = len(observed), observed / np.maximum(expected, 1.0)

    def level(periods: Floats) -> float:
        return float(np.sort(periods)[(len(periods) - 1) // 2]) if len(periods) > 1 else np.inf

    before = np.array([level(ratios[max(t - _NEIGHBOURS, 0) : t]) for t in range(n + 1)])
    after = np.array([level(ratios[t : t + _NEIGHBOURS]) for t in range(n + 1)])
    first, stop = np.triu_indices(n + 1, 1)
    found, hazard = (np.r_[0, a.cumsum()] for a in (observed, expected))
    found, hazard = found[stop] - found[first], hazard[stop] - hazard[first]
    sides = np.minimum(before[first], after[stop])
    implied = hazard * np.where(np.isinf(sides), 0.0, sides)
    rows = np.flatnonzero((implied >= _FEWEST_MISSING) & (found <= _LARGEST_SHARE * implied))
    # The log-likelihood ratio is greatest for the run that takes in no complete period.
    evidence = implied[rows] - found[rows] * (1 + np.log(implied[rows] / (found[rows] + 1e-9)))
    runs: list[tuple[int, int, float]] = []
    for row in rows[np.argsort(-evidence)]:
        if all(stop[row] < start or first[row] > end for start, end, _ in runs):
            runs.append((int(first[row]), int(stop[row]), float(implied[row])))
    return sorted(runs)
