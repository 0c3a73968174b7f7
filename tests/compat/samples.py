"""Tiny data sets for the stored objects.

The probes of every archive are computed from these values, so never change them: add new ones.
They use no random generator, since NumPy does not promise to keep its streams.
"""

import numpy as np
import pandas as pd

import gridsurv as gs

N_ASSETS = 120
ROWS = np.arange(N_ASSETS)


def uniform(prime, n=N_ASSETS):
    """A Weyl sequence in (0, 1). Sequences of different primes act as independent samples."""
    return np.arange(1, n + 1) * np.sqrt(prime) % 1


def weibull(prime, shape, n=N_ASSETS):
    return (-np.log(uniform(prime, n))) ** (1 / shape)


def censored(life, end, **fields):
    return gs.make_target(np.minimum(life, end), life <= end, **fields)


# A register with static covariates.
X = pd.DataFrame({"load": 2 * uniform(2) - 1, "coastal": 1.0 * (uniform(3) < 0.4)})
LIFE = 5 + 35 * weibull(5, 2.5) * np.exp(-0.3 * X["load"] - 0.3 * X["coastal"]).to_numpy()
END = 25 + 30 * uniform(7)
WEIGHTS = 1.0 + ROWS % 3
Y = censored(LIFE, END)
_inspected = (ROWS % 3 == 0) & (LIFE <= END)
# Left truncation, and failures that are known only to lie between two inspections.
Y_INSPECTED = gs.make_target(
    np.where(_inspected, 6 * np.ceil(LIFE / 6), Y["time"]),
    Y["event"],
    entry=np.where(ROWS % 3 == 1, 4 * uniform(11), 0),
    lower=np.where(_inspected, 6 * np.floor(LIFE / 6), np.nan),
)
X_GROUPS = pd.DataFrame(
    {"maker": np.where(ROWS % 2, "Acme", "Volta"), "coastal": X["coastal"].astype(bool)}
)
X_CONSTANT = X.assign(voltage=110.0)
# No asset with this covariate failed, so its coefficient has no finite estimate.
X_SEPARATED = X.assign(spare=1.0 * (~Y["event"] & (ROWS % 2 == 0)))

# Competing risks. Lightning has too few failures for a Weibull fit of its own.
_relay = 150 * weibull(13, 0.8)
_modes = np.where(_relay < LIFE, "relay", "pump").astype(object)
_first = np.minimum(LIFE, _relay)
_modes[np.flatnonzero(_first <= END)[:2]] = "lightning"
Y_MODES = censored(_first, END, mode=_modes)

_parts = [900 * weibull(2, 0.4, 400), 120 * weibull(3, 1, 400), 45 * weibull(5, 6, 400)]
Y_BATHTUB = censored(np.min(_parts, axis=0), 55)

# An accelerated life test.
X_STRESS = pd.DataFrame({"stress_ratio": [2.0, 2.0, 1.5, 2.0, 1.5, 1.0]})
Y_STRESS = gs.make_target([6.5, 8.0, 9.0, 10, 10, 10], [1, 1, 1, 0, 0, 0])

# Eight years of readings at three stations, every ten days, with one gap.
_times = pd.date_range("2010-01-01", "2018-01-01", freq="10D")
_steps = np.arange(len(_times))
_season = np.sin(2 * np.pi * _steps / 36.525)
READINGS = pd.concat(
    pd.DataFrame(
        {
            "station": station,
            "time": _times,
            "temp_c": np.round(mean + 8 * _season + 4 * uniform(prime, len(_times)), 1),
            "rh_pct": np.round(humidity - 10 * _season + 15 * uniform(prime + 4, len(_times))),
            "tap": swing * (_steps % 2) * np.where(_steps < 150, 1.0, 2.0),
        }
    )
    for station, mean, humidity, swing, prime in [
        ("north", 14, 70, 2, 2),
        ("coast", 20, 72, 3, 3),
        ("south", 25, 55, 4, 7),
    ]
).reset_index(drop=True)
GAPPY_READINGS = READINGS.drop(index=range(100, 112))
# The same readings on the clock of the assets' age, and as episodes of 100 days.
READINGS_BY_AGE = READINGS.assign(time=(READINGS["time"] - _times[0]).dt.days / 365.25)
EPISODES = READINGS[READINGS["time"].isin(_times[::10])].assign(
    stop=lambda frame: frame["time"] + pd.Timedelta(days=100)
)
X_SITES = pd.DataFrame(
    {
        "station": np.array(["north", "coast", "south"])[ROWS % 3],
        "installed": _times[ROWS % 4 * 9],
        "load": X["load"],
    }
)
Y_SITES = censored(
    np.array([8.0, 5.5, 5.0])[ROWS % 3] * weibull(5, 3) * np.exp(-0.2 * X["load"].to_numpy()), 6.5
)

# Yearly totals of a cable fleet.
TOTALS = pd.DataFrame(
    {
        "year": range(2009, 2025),
        "installed": [90, 60, 20, 75, 40, 85, 30, 55, 70, 25, 60, 45, 80, 35, 50, 65],
        "removed": [0] * 12 + [5, 8, 6, 10],
        "failures": [0, 0, 0, 1, 2, 7, 9, 15, 24, 29, 44, 52, 75, 83, 108, 131],
    }
)

REGISTER_FILE = """\
Asset ID;Install date;Failure date;Removed on;Station;Maker;Load
0012;14.03.2010;21.06.2015;;north;Acme;0,9
0013;23.11.2010;;;south;Volta;0,6
0014;15.01.2011;;30.05.2016;north;Acme;0,8
0015;22.07.2010;2017;;south;Volta;0,7
0016;19.02.2011;13.04.2014;;coast;Acme;1,1
0017;17.08.2012;;;coast;Volta;0,5
"""
BAD_REGISTER_FILE = REGISTER_FILE + "0018;unreadable;;;coast;Acme;0,4\n"
