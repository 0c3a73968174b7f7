"""Simulated fleets. Failures come from the raw readings, so they can test the bins."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR
from gridsurv._messages import listing
from gridsurv._typing import Floats, RandomState, Target
from gridsurv._validation import as_generator, check_choice, check_count, check_number
from gridsurv.conditions import (
    Arrhenius,
    ConditionLog,
    PowerLaw,
    StressLaw,
    check_stresses,
    usable_steps,
)
from gridsurv.exceptions import InputError, InputTypeError
from gridsurv.target import make_target

_CANDIDATES = 64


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
    """Simulate a register of Weibull lives under the conditions in a log.

    The defaults are the design of Mukin, Hencken and Privitera. Assets are spread evenly over the
    series, installed at any moment, and watched until their series ends. In a gap of the log the
    last reading holds.

    Parameters
    ----------
    log : ConditionLog
        Every series must be at least as long as the greatest age.
    n_assets : int, default=1070
    model : {"aft", "ph"}, default="aft"
        Whether conditions add to the effective age, or multiply the hazard.
    scale, shape : float, default=5.5 and 3.0
        At the reference conditions. Ages are in years, or in the unit of a numeric clock.
    stresses : dict, optional
        By default Arrhenius about 25 °C on ``temp_c``, and a power law about 80% on ``rh_pct``.
    acceleration : dict, optional
        For each stress, on the scale of ``acceleration_``. By default 0.7 eV and 2.66.
    ages : (float, float), default=(2.0, 10.0)
        The range of the time from installation to the end of the record.
    delayed_share : float, default=0.0
        The share of assets that enter late, at a uniform age in the first half of that time. They
        are drawn given that they survived until then.
    random_state : int or generator, optional

    Returns
    -------
    X : DataFrame
        ``station`` and ``installed``.
    y : structured ndarray

    Examples
    --------
    >>> import gridsurv as gs
    >>> log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
    >>> X, y = simulate_fleet(log, 300, random_state=0)
    >>> list(X.columns), y.dtype.names
    (['station', 'installed'], ('event', 'time'))
    """
    if not isinstance(log, ConditionLog):
        raise InputTypeError(f"log must be a ConditionLog; got {type(log).__name__}.")
    proportional = check_choice(model, "model", ("aft", "ph")) == "ph"
    scale, shape = check_number(scale, "scale", above=0), check_number(shape, "shape", above=0)
    laws, coef = _read_stresses(stresses, acceleration)
    log._audit(laws)
    youngest = check_number(ages[0], "ages[0]", above=0)
    oldest = check_number(ages[1], "ages[1]", at_least=youngest)
    if check_number(delayed_share, "delayed_share", at_least=0) > 1:
        raise InputError(f"delayed_share must lie between 0 and 1; got {delayed_share}.")
    rng, readings = as_generator(random_state), log._require_readings("a simulation")
    n, catalogue = check_count(n_assets, "n_assets"), readings.catalogue
    tick = YEAR if catalogue.dated else 1.0

    series = rng.permutation(np.arange(n) % len(catalogue.labels))
    watched = rng.uniform(youngest, oldest, n)
    if catalogue.dated:
        watched = np.ceil(watched * tick) / tick  # whole seconds, so the dates are exact
    entry = np.where(rng.permutation(n) < delayed_share * n, rng.uniform(0, watched / 2), 0.0)
    life = np.empty(n)
    for code, rows in pd.Series(series).groupby(series).indices.items():
        steps = usable_steps(readings, list(laws), slice(code, code + 1), hold=True)
        edges = (np.append(steps.start, readings.end[code]) - readings.end[code]) / tick
        if -edges[0] < oldest * (1 - 1e-9):
            raise InputError(
                f"Series {listing([catalogue.labels[code]])} covers {-edges[0]:.4g}, but ages go "
                f"up to {oldest:g}. Use a longer log, or lower ages."
            )
        stress = [law._stress(v) for law, v in zip(laws.values(), steps.values, strict=True)]
        rate = np.exp(coef @ np.array(stress)) / scale
        draw = _draw_by_thinning if proportional else _draw_by_effective_age
        life[rows] = draw(edges, rate, shape, watched[rows], entry[rows], rng)

    installed: Any = readings.end[series] - watched * tick
    if catalogue.dated:
        installed = pd.to_datetime(
            np.round(installed).astype(np.int64), unit="s", utc=catalogue.aware
        )
    X = pd.DataFrame({"station": catalogue.labels[series], "installed": installed})
    late = entry if delayed_share else None
    return X, make_target(np.minimum(life, watched), life <= watched, entry=late)


def _read_stresses(
    stresses: Mapping[str, StressLaw] | None, acceleration: Mapping[str, float] | None
) -> tuple[dict[str, StressLaw], Floats]:
    if stresses is None:
        stresses = {"temp_c": Arrhenius(reference=25), "rh_pct": PowerLaw(reference=80, upper=100)}
        acceleration = {"temp_c": 0.7, "rh_pct": 2.66} if acceleration is None else acceleration
    laws = check_stresses(stresses)
    if not isinstance(acceleration, Mapping) or set(acceleration) != set(laws):
        raise InputError(f"acceleration must map each of {listing(laws)} to a number.")
    return laws, np.array([check_number(acceleration[n], f"acceleration[{n!r}]") for n in laws])


def _draw_by_effective_age(
    edges: Floats,
    rate: Floats,
    shape: float,
    watched: Floats,
    entry: Floats,
    rng: np.random.Generator,
) -> Floats:
    """`edges` count from the end of the record, so an asset is installed at ``-watched``."""
    clock = np.append(0, np.cumsum(rate * np.diff(edges)))
    new, entered = np.interp(-watched, edges, clock), np.interp(entry - watched, edges, clock)
    fatal = ((entered - new) ** shape + rng.exponential(size=len(entry))) ** (1 / shape)
    life = np.interp(new + fatal, clock, edges, right=np.inf) + watched
    # A life too short for the clock to resolve is still not zero.
    return np.maximum(life, entry + 1e-14 * watched)


def _draw_by_thinning(
    edges: Floats,
    rate: Floats,
    shape: float,
    watched: Floats,
    entry: Floats,
    rng: np.random.Generator,
) -> Floats:
    """Draw failures at the harshest reading's hazard, and keep each by the reading in force."""
    harshest = rate.max()
    chance = (rate / harshest) ** shape
    life, hazard = np.full(len(entry), np.inf), (entry * harshest) ** shape
    rows = np.arange(len(entry))
    while len(rows):
        levels = hazard[rows, None] + rng.exponential(size=(len(rows), _CANDIDATES)).cumsum(axis=1)
        age = levels ** (1 / shape) / harshest
        step = np.clip(np.searchsorted(edges, age - watched[rows, None]) - 1, 0, len(rate) - 1)
        ended = (rng.random(age.shape) < chance[step]) | (age > watched[rows, None])
        done = ended.any(axis=1)
        life[rows[done]] = age[done, ended[done].argmax(axis=1)]
        hazard[rows] = levels[:, -1]
        rows = rows[~done]
    return life
