"""The real and simulated fleets on which forecasts are tested forward in time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class RealFleet:
    """A register with the dates ``installed`` and ``failed``, and covariates in its other columns.

    Failures were recorded from 1 January of `first_year` until the end of `last_year`.
    """

    register: pd.DataFrame
    first_year: int
    last_year: int
    cutoffs: range
    resolution: str = "day"

    def on_new_year(self, year):
        """The register as it stood on 1 January of `year`."""
        day = pd.Timestamp(year, 1, 1)
        known = self.register[self.register["installed"] < day]
        return known.assign(failed=known["failed"].where(known["failed"] < day))

    def failures(self, year, horizon):
        """The failures that followed, among the assets in service on 1 January of `year`."""
        failed = self.register["failed"][self.register["installed"] < pd.Timestamp(year, 1, 1)]
        return int(failed.dt.year.between(year, year + horizon - 1).sum())

    def recent_mean(self, year):
        """The mean yearly count of the five years before `year`."""
        return self.register["failed"].dt.year.between(year - 5, year - 1).sum() / 5


def _recorded(register, first_year, last_year, cutoffs, resolution="day"):
    """The fleet without undated assets, and without those that failed before the records begin."""
    failed = register["failed"]
    kept = register["installed"].notna() & ~(failed.dt.year < first_year)
    register = register.assign(failed=failed.where(failed.dt.year <= last_year))[kept]
    return RealFleet(register.reset_index(drop=True), first_year, last_year, cutoffs, resolution)


def _days(column):
    return pd.to_datetime(column.str[:10].str.replace("/", "-"))


def kitchener(folder):
    """Kitchener's water mains, with each main's first break in the records."""
    mains = pd.read_csv(folder / "kitchener_mains.csv.gz", index_col="WATMAINID")
    breaks = pd.read_csv(folder / "kitchener_breaks.csv.gz")
    breaks = breaks[(breaks["BREAK_TYPE"] == "MAIN") & (breaks["STATUS"] != "CANCELLED")]
    installed, day = _days(mains["INSTALLATION_DATE"]), _days(breaks["INCIDENT_DATE"])
    # Identifiers are reused, so a break before a main's installation belongs to an earlier main.
    own = (day >= breaks["ASSETID"].map(installed)) & (day.dt.year >= 1997)
    columns = {
        "installed": installed,
        "failed": day[own].groupby(breaks["ASSETID"]).min().reindex(mains.index),
        "material": mains["MATERIAL"],
        "diameter": mains["PIPE_SIZE"],
        "length": mains["Shape__Length"].round(3),
    }
    return _recorded(pd.DataFrame(columns), 1997, 2022, range(2008, 2019, 2))


def reactors(folder):
    """The world's nuclear reactors, from the start of operation to the final shutdown."""
    units = pd.read_csv(folder / "reactors.csv")
    columns = {
        "installed": _days(units["OperationalFrom"]),
        "failed": _days(units["OperationalTo"]),
        "type": units["ReactorType"],
        "capacity": units["Capacity"],
    }
    return _recorded(pd.DataFrame(columns), 1970, 2023, range(1994, 2020, 5))


def coal_units(folder):
    """The world's coal power units, whose years of commissioning and retirement are known."""
    units = pd.read_csv(folder / "coal_units.csv.gz")

    def midyear(years):
        return pd.to_datetime(years.dropna().astype(int).astype(str) + "-07-01").reindex(
            years.index
        )

    columns = {
        "installed": midyear(units["installed"]),
        "failed": midyear(units["retired"]),
        "capacity": units["capacity_mw"],
        "technology": units["technology"],
        "region": units["region"],
    }
    return _recorded(pd.DataFrame(columns), 2000, 2021, range(2009, 2018, 2), "year")


REAL_FLEETS = {"Kitchener's mains": kitchener, "Reactors": reactors, "Coal units": coal_units}


def _weibull(installed, rng):
    return 65 * rng.weibull(3.5, len(installed))


def _yearly_shocks(installed, rng):
    years = np.arange(1960, 2032)
    steps = np.diff((np.maximum(years - installed[:, None], 0) / 65) ** 3.5)
    steps *= rng.gamma(1 / 0.3**2, 0.3**2, len(years) - 1)
    survived = (steps.cumsum(axis=1) < rng.exponential(size=(len(installed), 1))).sum(axis=1)
    start = np.maximum(years[survived], installed)
    return rng.uniform(start, years[survived] + 1) - installed


def _purchase_batches(installed, rng):
    frailty = rng.gamma(1 / 0.5**2, 0.5**2, 22)[((installed - 1960) // 3).astype(int)]
    return _weibull(installed, rng) * frailty ** (-1 / 3.5)


def _constant_plus_wear(installed, rng):
    n = len(installed)
    return np.minimum(rng.exponential(1 / 0.004, n), 65 * rng.weibull(6, n))


def _lognormal(installed, rng):
    return rng.lognormal(np.log(58), 0.4, len(installed))


def _vintage(installed, rng):
    return 75 * np.exp(-0.01 * (installed - 1960)) * rng.weibull(3.5, len(installed))


TRUE_LIVES = {
    "Weibull": _weibull,
    "Yearly shocks": _yearly_shocks,
    "Purchase batches": _purchase_batches,
    "Constant plus wear": _constant_plus_wear,
    "Lognormal": _lognormal,
    "Vintage": _vintage,
}


def simulate(truth, rng, n=5000):
    """The years of installation and of failure of a fleet whose records begin in 2005."""
    installed = rng.uniform(1960, 2024, n)
    failed = installed + TRUE_LIVES[truth](installed, rng)
    return installed[failed > 2005], failed[failed > 2005]
