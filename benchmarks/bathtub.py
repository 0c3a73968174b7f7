"""The accuracy and coverage of BathtubKernel on simulated fleets."""

import warnings

import numpy as np
import pandas as pd

import gridsurv as gs

FLOOR = {"constant_scale": 50}
WEAR_IN = {"wear_in_scale": 2000, "wear_in_shape": 0.4}
WEAR_OUT = {"wear_out_scale": 25.5, "wear_out_shape": 5.3}
TRUTH = gs.BathtubKernel.from_parameters(**WEAR_IN, **FLOOR, **WEAR_OUT)


def fleet(truth, n, seed):
    """Half are watched from new and half from up to age 20, each for up to 25 years."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 20, n) * (rng.random(n) < 0.5)
    life = truth.predict_lifetimes().given(entry).sample(1, rng)[:, 0]
    end = entry + rng.uniform(0, 25, n)
    return gs.make_target(np.minimum(life, end), life <= end, entry=entry)


def accuracy(n, runs):
    ages, at = np.linspace(0, 40, 401), np.array([1.0, 10, 20, 25])
    true, life, rows = TRUTH.predict_lifetimes(), TRUTH.useful_life_, []
    for seed in range(runs):
        model = gs.BathtubKernel().fit(None, fleet(TRUTH, n, seed))
        fitted = model.predict_lifetimes()
        bounds = model.summary().loc["useful_life"]
        drawn = np.array([draw.survival(at)[0] for draw in fitted.draws(128, seed)])

        def holds(band, value):
            return np.mean((band[0] <= value) & (value <= band[1]))

        rows.append(
            {
                "Survival error": np.abs(fitted.survival(ages) - true.survival(ages)).max(),
                "Useful life error": abs(model.useful_life_ / life - 1),
                "Useful life NaN": np.isnan(model.useful_life_),
                "Its interval holds": holds((bounds["lower"], bounds["upper"]), life),
                "Survival band holds": holds(fitted.survival_band(at), true.survival(at)),
                "Draws hold": holds(np.quantile(drawn, [0.025, 0.975], 0), true.survival(at)),
                "Kernel band holds": holds(model.kernel_hazard_band(at), true.hazard(at)),
            }
        )
    table = pd.DataFrame(rows).astype(float)
    cells = {name: f"{column.mean():.1%}" for name, column in table.items()}
    for name in table.columns[:2]:
        cells[name] = f"{table[name].median():.3f} (worst {table[name].max():.3f})"
    return {"Assets": f"{n:,}", "Fleets": runs} | cells


def choice(name, parameters, n=2000, runs=100):
    truth = gs.BathtubKernel.from_parameters(**parameters)
    found = [gs.BathtubKernel().fit(None, fleet(truth, n, seed)).parts_ for seed in range(runs)]
    return {"Truth": name, "Right parts": f"{found.count(truth.parts_)} of {runs}"}


def flatness(n, runs=50):
    truth, errors = gs.BathtubKernel.from_parameters(**FLOOR), []
    for seed in range(runs):
        model = gs.BathtubKernel().fit(None, fleet(truth, n, seed))
        errors.append(abs(50 * model.kernel_hazard(np.linspace(*model.valid_interval_)) - 1))
    worst, at_zero = np.max(errors, axis=1), np.array(errors)[:, 0]
    return {
        "Exponential lives": f"{n:,}",
        "Kernel error at age 0": f"{np.median(at_zero):.3f} (worst {at_zero.max():.3f})",
        "Over the valid interval": f"{np.median(worst):.3f} (worst {worst.max():.3f})",
    }


def show(rows):
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(map(str, cells)), "|")
    print(flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.IdentifiabilityWarning)
    show([accuracy(2000, 100), accuracy(40_000, 100)])
    truths = {
        "Constant": FLOOR,
        "Wear-out": WEAR_OUT,
        "Wear-in and constant": WEAR_IN | FLOOR,
        "Constant and wear-out": FLOOR | WEAR_OUT,
    }
    show([choice(*item) for item in truths.items()])
    show([flatness(5000), flatness(40_000)])
