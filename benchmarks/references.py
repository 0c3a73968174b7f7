"""Weibull fits beside published and independently computed results.

    python -m benchmarks.references

The data sets are public, but their licences keep them out of the repository: see tests/support.py.
"""

import numpy as np

import gridsurv as gs
from benchmarks.measure import header, row
from tests.support import reference


def transformers(group=None):
    data = reference("transformers_hong2009.csv")
    data = data if group is None else data[data["group"] == group]
    return None, gs.make_target(data["age_years"], data["event"], entry=data["entry_age_years"])


def with_episodes(units, episodes, stresses, **columns):
    log = gs.ConditionLog.from_episodes(episodes, series="id", **columns)
    binner = gs.ConditionBinner(log, series="id", stresses=stresses, bin_width=None)
    return binner.fit_transform(units[["id"]])


def prod2():
    units, paths = reference("prod2_units.csv"), reference("prod2_covariate.csv.gz")
    paths["start"] = paths.groupby("id")["time"].shift(fill_value=0)
    X = with_episodes(units, paths, {"x1": gs.LogLinear()}, start="start", stop="time")
    return X, gs.make_target(units["time"], units["event"])


def step_stress():
    units = reference("stepstress_reliasoft_units.csv").assign(id=1)
    profile = reference("stepstress_reliasoft_profile.csv").assign(id=1)
    stresses = {"volts": gs.PowerLaw(reference=1)}
    return with_episodes(units, profile, stresses, start="start_h", stop="stop_h"), units["hours"]


def insulating_fluid():
    data = reference("insulating_fluid.csv")
    return gs.PowerLaw(reference=1).fit_transform(data[["kv"]]), data["minutes"]


def bearing_cage():
    data = reference("bearing_cage.csv")
    return None, gs.make_target(data["hours"], data["event"]), data["count"]


def heat_exchanger():
    data = reference("heat_exchanger.csv")
    upper, lower = data["upper_years"], data["lower_years"]
    return None, gs.make_target(upper.fillna(lower), upper.notna(), lower=lower), data["count"]


def shock_absorber():
    data = reference("shock_absorber.csv")
    return None, gs.make_target(data["km"], data["event"], mode=data["mode"])


QUANTITIES = {
    "shape": lambda model: model.shape_,
    "scale": lambda model: model.scale_,
    "log scale": lambda model: np.log(model.scale_),
    "rate": lambda model: 1 / model.scale_,
    "acceleration": lambda model: model.acceleration_[0],
    "coefficient": lambda model: model.coef_[0],
    "log-likelihood": lambda model: model.log_likelihood_,
    "SE of scale": lambda model: model.summary()["std_error"]["scale"],
    "SE of shape": lambda model: model.summary()["std_error"]["shape"],
}
AFT, PH, BOTH = [gs.WeibullAFT], [gs.WeibullPH], [gs.WeibullAFT, gs.WeibullPH]
# Name: the arguments of fit, the models that must reach the result, and the result.
CASES = {
    "Transformers": (
        transformers,
        BOTH,
        {"shape": 1.4726, "scale": 156.623, "log-likelihood": -361.0927},
    ),
    "Transformers, group MA_New": (
        lambda: transformers("MA_New"),
        BOTH,
        {"shape": 5.8309, "scale": 18.390, "log-likelihood": -22.7808},
    ),
    "prod2, AFT": (
        prod2,
        AFT,
        {
            "shape": 0.94132,
            "log scale": 8.2105,
            "acceleration": 1.6362,
            "log-likelihood": -503.21099,
        },
    ),
    "prod2, PH": (
        prod2,
        PH,
        {
            "shape": 0.92597,
            "log scale": 8.2894,
            "coefficient": 1.5621,
            "log-likelihood": -503.15554,
        },
    ),
    "Step stress": (
        step_stress,
        AFT,
        {
            "shape": 2.67829,
            "log scale": 9.842122,
            "acceleration": 3.998466,
            "log-likelihood": -48.88882,
        },
    ),
    "Insulating fluid": (
        insulating_fluid,
        BOTH,
        {
            "shape": 0.77655,
            "log scale": 64.84726,
            "acceleration": 17.7296,
            "log-likelihood": -300.8176,
        },
    ),
    "Bearing cage": (bearing_cage, BOTH, {"shape": 2.035319, "scale": 11792.18}),
    "Heat exchanger": (
        heat_exchanger,
        BOTH,
        {"shape": 1.345515, "log scale": 3.162091, "log-likelihood": -54.4147},
    ),
    "Shock absorber": (
        shock_absorber,
        BOTH,
        {
            "shape": 3.1605,
            "scale": 27719,
            "SE of shape": 0.73082,
            "SE of scale": 3046,
            "log-likelihood": -123.9954,
        },
    ),
    "RTE's breakers": (gs.datasets.load_breakers, BOTH, {"shape": 3.7267452, "rate": 0.01232326}),
}


def results(name):
    """For each of a case's models, the quantities that have a reference."""
    data, models, expected = CASES[name]
    fits = [Model().fit(*data()) for Model in models]
    return [[QUANTITIES[quantity](fit) for quantity in expected] for fit in fits]


if __name__ == "__main__":
    header("Data", "Quantities", "Reference", "gridsurv")
    for name, (_, _, expected) in CASES.items():
        ours = ", ".join(f"{value:.7g}" for value in results(name)[0])
        row(name, ", ".join(expected), ", ".join(map(str, expected.values())), ours)
