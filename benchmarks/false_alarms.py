"""How often each warning fires on clean simulated data, for which the fitted model is right.

python -m benchmarks.false_alarms [--runs 100]
"""

import argparse
import warnings
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from benchmarks.bin_accuracy import STRESSES
from benchmarks.bin_bias import MODELS, to_dates
from benchmarks.measure import header, row
from gridsurv.target import Records, at_midpoints

SHAPES, SIZES = (0.5, 1, 2.5, 6), (100, 2000)
INSPECTIONS = {"day": 1 / 365, "month": 1 / 12, "year": 1, "2 years": 2, "4 years": 4}


def codes(function, *arguments):
    """The codes of the warnings that a call raises."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return {warning.message.code for warning in caught}


def analyse_register(shape, n, rng):
    """Fit, score and forecast a register with counts, left truncation and dates of failure."""
    X = pd.DataFrame({"load": rng.normal(size=n), "maker": rng.choice(["A", "B", "C"], n)})
    scale, end = 40 * np.exp(-0.3 * X["load"].to_numpy() / shape), rng.uniform(5, 60, n)
    entry = np.maximum(end - 40, 0)
    life = scale * ((entry / scale) ** shape + rng.exponential(size=n)) ** (1 / shape)
    dated = to_dates(gs.make_target(np.minimum(life, end), life < end))
    lower = np.maximum(dated["lower"], entry)
    y = gs.make_target(dated["time"], dated["event"], entry=entry, lower=lower)
    for model in (gs.WeibullAFT(), gs.WeibullPH(), gs.ParametricLifetime()):
        model.fit(X, y, np.ones(n))
    gs.evaluation.concordance_index(y, model.predict_lifetimes(X))
    alive = ~y["event"]
    gs.risk_table(model, X[alive], age=end[alive], horizon=5)


def fit_weather(log, name, dates, bins, seed):
    X, y = gs.datasets.simulate_fleet(log, 400, model=name, random_state=seed)
    # The fits on the full log have already made the bins that this copy keeps.
    log, width = (log.bins_only(), "auto") if bins == "bins_only()" else (log, bins)
    binner = gs.ConditionBinner(
        log, series="station", start="installed", stresses=STRESSES, bin_width=width
    )
    return make_pipeline(binner, MODELS[name]()).fit(X, to_dates(y) if dates else y)[-1]


def weekly_shift(log, name, seed):
    """Whether weekly bins warn for dated failures, and their distance from the default fit."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        weekly = fit_weather(log, name, True, "7D", seed)
    default = fit_weather(log, name, True, "auto", seed)
    error = np.subtract(*(np.r_[np.log([m.scale_, m.shape_]), m.coef_] for m in (weekly, default)))
    return bool(caught), np.sqrt(error @ np.linalg.solve(default.covariance_, error))


def alarm_figures(results, limit):
    """The share that warned, their median shift, and the share that warned within `limit`."""
    warned, shift = np.array(results).T
    warned = warned > 0
    needless = (warned & (shift < limit)).mean()
    return f"{warned.mean():.0%}", f"{np.median(shift[warned]):.1f}", f"{needless:.0%}"


def clean_designs(log):
    """For each design: its name, and a function of a seed that simulates and analyses it."""
    for shape, n in product(SHAPES, SIZES):
        yield (
            f"Register of {n}, shape {shape}",
            lambda seed, shape=shape, n=n: analyse_register(shape, n, np.random.default_rng(seed)),
        )
    for name, dates, bins in product(MODELS, (False, True), ("auto", "7D", "bins_only()")):
        yield (
            f"Weather, {name.upper()}, {'dates' if dates else 'exact times'}, {bins}",
            lambda seed, design=(name, dates, bins): fit_weather(log, *design, seed),
        )


def product_limit(time, event, ages):
    order = np.lexsort((~event, time))
    steps = np.cumprod(1 - event[order] / np.arange(len(time), 0, -1))
    return np.r_[1, steps][np.searchsorted(time[order], ages, "right")]


def inspect(shape, n, step, follow_up, rng):
    """Whether midpoints are warned of, and how far they move the curve, in standard errors.

    Each asset has its own schedule of inspections. The standard error is the greatest that an
    uncensored sample of this size has, at its median.
    """
    life, end = 30 * rng.weibull(shape, n), rng.uniform(5, follow_up, n)
    phase, event = rng.uniform(0, step, n), life <= end
    found = np.ceil((life - phase) / step) * step + phase
    time, lower = (np.where(event, ages, end) for ages in (found, np.maximum(found - step, 0)))
    records = Records(event, time, np.zeros(n), lower)
    try:
        warned = bool(codes(at_midpoints, records, "A metric"))
    except gs.InputError:
        return False, np.nan
    ages = np.linspace(0, np.quantile(time, 0.9), 2000)
    true, read = (product_limit(t, event, ages) for t in (np.minimum(life, end), records.midpoint))
    return warned, np.abs(read - true).max() / (0.5 / np.sqrt(n))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    seeds = range(parser.parse_args().runs)
    log = gs.ConditionLog(gs.datasets.load_weather(years=11), series="station", time="time")
    header("Design", "Warnings")
    for name, analyse in clean_designs(log):
        counts = Counter(code for seed in seeds for code in codes(analyse, seed))
        row(name, ", ".join(f"{c} {k / len(seeds):.0%}" for c, k in counts.items()) or "none")
    print()
    header("Dated failures on weekly bins", "Warned", "Median shift", "Warned, shift < 0.25")
    for name in MODELS:
        row(name.upper(), *alarm_figures([weekly_shift(log, name, s) for s in seeds], 0.25))
    print()
    header("Shape", "Assets", "Every", "Follow-up", "Warned", "Median shift", "Warned, shift < 1")
    for shape, n, every, follow_up in product(SHAPES, SIZES, INSPECTIONS, (60, 200)):
        design = shape, n, INSPECTIONS[every], follow_up
        results = [inspect(*design, np.random.default_rng(seed)) for seed in seeds]
        if any(warned for warned, _ in results):
            row(shape, n, every, follow_up, *alarm_figures(results, 1))


if __name__ == "__main__":
    main()
