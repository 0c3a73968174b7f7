"""How often five-year prediction intervals hold on simulated fleets, mostly under a wrong model.

python -m benchmarks.simulated_fleets [--runs 200] [--jobs 1] [--truth NAME] [--model NAME]

It also counts the fleets in which CalendarEffects warns of missing records, though none are.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import gridsurv as gs
from benchmarks.fleets import TRUE_LIVES, simulate

NOW, HORIZON = 2025, 5
MODELS = {
    "WeibullPH": lambda: gs.WeibullPH(),
    "CalendarEffects": lambda: gs.CalendarEffects(gs.WeibullPH(), installed="installed"),
    "AutoLifetime": lambda: gs.AutoLifetime(installed="installed", backtest=False),
}


def one_fleet(truth, seed, models):
    installed, failed = simulate(truth, np.random.default_rng(seed))
    age, alive = np.minimum(failed, NOW) - installed, failed >= NOW
    y = gs.make_target(age, ~alive, entry=np.maximum(2005 - installed, 0))
    count = np.sum(alive & (failed < NOW + HORIZON))
    naive = np.sum(~alive & (failed >= NOW - HORIZON))
    rows = []
    for name in models:
        X = pd.DataFrame({"installed": installed})
        X = X[[]] if name == "WeibullPH" else X
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = MODELS[name]().fit(X, y)
        options = {"horizon": HORIZON, "period": HORIZON, "n_draws": 500, "random_state": seed}
        forecast = gs.forecast_failures(model, X[alive], age=age[alive], **options).iloc[0]
        rows.append(
            {
                "truth": truth,
                "model": name,
                "held": forecast.lower <= count <= forecast.upper,
                "width": forecast.upper - forecast.lower,
                "error": abs(forecast.expected - count),
                "naive_error": abs(naive - count),
                "warned": any(getattr(w.message, "code", "") == "missing_failures" for w in caught),
            }
        )
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--truth", choices=TRUE_LIVES, action="append")
    parser.add_argument("--model", choices=list(MODELS)[1:], action="append")
    options = parser.parse_args()
    models = ["WeibullPH", *options.model] if options.model else list(MODELS)
    for truth in options.truth or TRUE_LIVES:
        runs = Parallel(options.jobs)(
            delayed(one_fleet)(truth, s, models) for s in range(options.runs)
        )
        rows = pd.DataFrame([row for run in runs for row in run])
        table = rows.groupby(["truth", "model"], sort=False).mean()
        table["width"] /= table["width"].iloc[0]
        table["error"] /= table.pop("naive_error")
        names = {"width": "width / WeibullPH's", "error": "error / naive"}
        print(table.rename(columns=names).round(3).to_string(), flush=True)


if __name__ == "__main__":
    main()
