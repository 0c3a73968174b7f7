"""Simulated fleets. Failures are drawn from the raw readings, so they can test the binning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from gridsurv._dates import YEAR
from gridsurv._messages import listing
from gridsurv._typing import Floats, RandomState, Target
from gridsurv._validation import as_generator, check_choice, check_count, check_number
from gridsurv.conditions.binning import Arrhenius, PowerLaw, StressLaw, audit, stress_laws
from gridsurv.conditions.log import ConditionLog, access
from gridsurv.exceptions import InputError
from gridsurv.target import make_target

_CANDIDATES = 64  # failure times drawn per asset in each round of thinning


def simulate_fleet(
    log: ConditionLog,
    n_assets: int = 1070,
    *,
    model: str = "aft",
    scale: float = 5.5,
    shape: float = 3.0,
    stresses: Mapping[str, StressLaw] | None = None,
    acceleration: Mapping[str, float] | None = None,
    ages: tuple[float, float] = (2.0, 10.0),
    delayed_share: float = 0.0,
    random_state: RandomState = None,
) -> tuple[pd.DataFrame, Target]:
    """Simulate a register of Weibull lifetimes under the time-varying conditions in a log.

    The defaults are the design of Mukin, Hencken and Privitera. Assets are spread evenly over the
    series, installed at random times, and right-censored when their series ends. In a gap of the
    log the last reading is carried forward.

    Parameters
    ----------
    log : ConditionLog
        Every series must be at least as long as the greatest age.
    n_assets : int, default=1070
        The number of assets.
    model : {"aft", "ph"}, default="aft"
        Accelerated failure time (cumulative exposure), or proportional hazards.
    scale, shape : float, default=5.5 and 3.0
        At the reference conditions. Ages are in years, or in the unit of a numeric clock.
    stresses : dict, optional
        By default Arrhenius about 25 °C on ``temp_c``, and a power law about 80% on ``rh_pct``.
    acceleration : dict, optional
        For each stress, on the scale of ``acceleration_``. By default 0.7 eV and 2.66.
    ages : (float, float), default=(2.0, 10.0)
        The range of the time from installation to the end of the record.
    delayed_share : float, default=0.0
        The share of assets that are left-truncated (delayed entry), at a uniform age in the first
        half of that time. Their lifetimes are drawn conditional on survival to entry.
    random_state : int or generator, optional
        The seed, for a reproducible fleet.

    Returns
    -------
    X : DataFrame
        ``station`` and ``installed``.
    y : structured ndarray of shape (n_assets,)
        The target, with ages at failure or censoring.

    Examples
    --------
    >>> import gridsurv as gs
    >>> log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
    >>> X, y = simulate_fleet(log, 300, random_state=0)
    >>> list(X.columns), y.dtype.names
    (['station', 'installed'], ('event', 'time'))
    """
    access.check_log(log)
    proportional = check_choice(model, "model", ("aft", "ph")) == "ph"
    scale, shape = check_number(scale, "scale", above=0), check_number(shape, "shape", above=0)
    laws, coef = _read_stresses(stresses, acceleration)
    audit(log, laws)
    youngest = check_number(ages[0], "ages[0]", above=0)
    oldest = check_number(ages[1], "ages[1]", at_least=youngest)
    if check_number(delayed_share, "delayed_share", at_least=0) > 1:
        raise InputError(f"delayed_share must lie between 0 and 1; got {delayed_share}.")
    rng, readings = as_generator(random_state), access.in_memory(log, "a simulation")
    n, catalogue = check_count(n_assets, "n_assets"), readings.catalogue
    age_unit = YEAR if catalogue.dated else 1.0

    series = rng.permutation(np.arange(n) % len(catalogue.labels))
    follow_up = rng.uniform(youngest, oldest, n)
    if catalogue.dated:
        # Whole seconds, so that the dates of installation are exact.
        follow_up = np.ceil(follow_up * age_unit) / age_unit
    entry = np.where(rng.permutation(n) < delayed_share * n, rng.uniform(0, follow_up / 2), 0.0)
    life = np.empty(n)
    for code, rows in pd.Series(series).groupby(series).indices.items():
        steps = readings.usable_steps(list(laws), slice(code, code + 1), hold=True)
        edges = (np.append(steps.start, readings.end[code]) - readings.end[code]) / age_unit
        if -edges[0] < oldest * (1 - 1e-9):
            raise InputError(
                f"Series {listing([catalogue.labels[code]])} covers {-edges[0]:.4g}, but ages go "
                f"up to {oldest:g}. Use a longer log, or lower ages.",
                code="short_record",
            )
        stress = list(map(stress_laws.to_stress, laws.values(), steps.values))
        rate = np.exp(coef @ np.array(stress)) / scale
        draw = _draw_by_thinning if proportional else _draw_by_effective_age
        life[rows] = draw(edges, rate, shape, follow_up[rows], entry[rows], rng)

    installed: Any = readings.end[series] - follow_up * age_unit
    if catalogue.dated:
        seconds = np.round(installed).astype(np.int64)
        installed = pd.to_datetime(seconds, unit="s", utc=catalogue.aware)
    X = pd.DataFrame({"station": catalogue.labels[series], "installed": installed})
    late = entry if delayed_share else None
    return X, make_target(np.minimum(life, follow_up), life <= follow_up, entry=late)


def _read_stresses(
    stresses: Mapping[str, StressLaw] | None, acceleration: Mapping[str, float] | None
) -> tuple[dict[str, StressLaw], Floats]:
    if stresses is None:
        stresses = {"temp_c": Arrhenius(reference=25), "rh_pct": PowerLaw(reference=80, upper=100)}
        acceleration = {"temp_c": 0.7, "rh_pct": 2.66} if acceleration is None else acceleration
    laws = stress_laws.check_stresses(stresses)
    if not isinstance(acceleration, Mapping) or set(acceleration) != set(laws):
        raise InputError(f"acceleration must map each of {listing(laws)} to a number.")
    return laws, np.array([check_number(acceleration[n], f"acceleration[{n!r}]") for n in laws])


def _draw_by_effective_age(
    edges: Floats, rate: Floats, shape: float, follow_up: Floats, entry: Floats, rng: Generator
) -> Floats:
    """Draw accelerated failure times by inverting the effective age.

    `rate` is the acceleration over the scale between consecutive `edges`. These count from the end
    of the record, so an asset is installed at ``-follow_up``. It fails when the integral of `rate`
    since then, raised to `shape`, has grown by a standard exponential variate after `entry`.
    """
    clock = np.append(0, np.cumsum(rate * np.diff(edges)))
    new, entered = np.interp(-follow_up, edges, clock), np.interp(entry - follow_up, edges, clock)
    at_failure = ((entered - new) ** shape + rng.exponential(size=len(entry))) ** (1 / shape)
    life = np.interp(new + at_failure, clock, edges, right=np.inf) + follow_up
    # A lifetime that is too short to resolve in floating point must still exceed the entry age.
    return np.maximum(life, entry + 1e-14 * follow_up)


def _draw_by_thinning(
    edges: Floats, rate: Floats, shape: float, follow_up: Floats, entry: Floats, rng: Generator
) -> Floats:
    """Draw failure times under proportional hazards, by thinning a Poisson process.

    Candidates are drawn under the hazard of the highest `rate`. Each is accepted with the ratio of
    the actual hazard to that bound, and the first to be accepted is the failure.
    """
    highest = rate.max()
    acceptance = (rate / highest) ** shape
    life, hazard = np.full(len(entry), np.inf), (entry * highest) ** shape
    rows = np.arange(len(entry))
    while len(rows):
        levels = hazard[rows, None] + rng.exponential(size=(len(rows), _CANDIDATES)).cumsum(axis=1)
        age = levels ** (1 / shape) / highest
        step = np.clip(np.searchsorted(edges, age - follow_up[rows, None]) - 1, 0, len(rate) - 1)
        ended = (rng.random(age.shape) < acceptance[step]) | (age > follow_up[rows, None])
        done = ended.any(axis=1)
        life[rows[done]] = age[done, ended[done].argmax(axis=1)]
        hazard[rows] = levels[:, -1]
        rows = rows[~done]
    return life
