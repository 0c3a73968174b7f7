"""Time and peak memory of every estimator, metric, forecast and reader, at two sizes."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

import gridsurv as gs
from benchmarks.cohort_coverage import simulate_totals
from benchmarks.growth_cases import GROUPS
from benchmarks.measure import header, peak_bytes, row, seconds, timed
from benchmarks.sensors import binner, log_of
from gridsurv import evaluation

SIZES = (30_000, 300_000)
WRITERS = {"CSV": pyarrow.csv.write_csv, "Parquet": pyarrow.parquet.write_table}
COSTS = {"planned_cost": 1, "failure_cost": 5}


def register(n):
    """Assets that all differ, watched for ten years, with two failure modes."""
    rng = np.random.default_rng(0)
    X, entry = pd.DataFrame({"load": rng.uniform(0.5, 1.5, n)}), rng.uniform(-10, 60, n)
    entry, end, scale = np.maximum(entry, 0), entry + 10.01, 60 / X["load"].to_numpy()
    life = scale * ((entry / scale) ** 3 + rng.exponential(size=n)) ** (1 / 3)
    mode = rng.choice(["leak", "flashover"], n)
    return X, gs.make_target(np.minimum(life, end), life <= end, entry=entry, mode=mode)


def yardstick(n):
    """A sort is n log n, so its ratio shows what the processor's caches add to that."""
    yield "NumPy's `argsort`, for scale", partial(np.argsort, np.random.default_rng(0).random(n))


def estimators(n):
    X, y = register(n)
    models = [
        gs.WeibullAFT(),
        gs.WeibullPH(),
        gs.IPLWeibullBayes(),
        gs.ParametricLifetime("lognormal"),
    ]
    for model in (*models, gs.FailureModeModel(), gs.KaplanMeierBaseline(), gs.BathtubKernel()):
        yield f"`{type(model).__name__}`", partial(model.fit, X, y)
    yield "`kernel_hazard`, at every asset's age", partial(model.kernel_hazard, y["time"])
    found = np.where(y["event"], y["entry"] + 10.01, y["time"])
    inspected = gs.make_target(found, y["event"], entry=y["entry"], lower=y["entry"])
    yield (
        "`KaplanMeierBaseline`, wide intervals",
        partial(gs.KaplanMeierBaseline().fit, None, inspected),
    )


def operations(n):
    """Each tap changer has a series of its own."""
    device, day = np.divmod(np.arange(10 * n), 10)
    tap = np.random.default_rng(0).integers(-8, 9, 10 * n)
    log = log_of(pd.DataFrame({"station": device, "time": day, "tap": tap}))
    stress = gs.OperationStress(log, series="station", column="tap", baseline=5, window=9)
    return partial(stress.fit_transform, pd.DataFrame({"station": np.arange(n)}))


def conditions(n):
    log = log_of(gs.datasets.load_weather(years=11))
    X, y = gs.datasets.simulate_fleet(log, n, random_state=0)
    summary = gs.ConditionSummary(
        log, series="station", start="installed", window=1, quantiles=[0.9]
    )
    yield "`ConditionSummary`", partial(summary.fit_transform, X)
    yield "`ConditionBinner`", partial(binner(log).fit_transform, X)
    yield "`OperationStress`, 10 readings each", operations(n)
    for Model in (gs.WeibullAFT, gs.WeibullPH):
        yield (
            f"`{Model.__name__}` on weekly bins",
            partial(Model().fit, binner(log, bin_width="7D").fit_transform(X), y),
        )


def metrics(n):
    X, y = register(n)
    model = gs.WeibullAFT().fit(X, y)
    for name in (
        "brier_score",
        "integrated_brier_score",
        "concordance_index",
        "calibration_table",
        "calibration_error",
        "cox_snell_residuals",
    ):
        yield f"`{name}`", partial(getattr(evaluation, name), y, model.predict_lifetimes(X))
    yield (
        "`goodness_of_fit`, 19 draws",
        partial(evaluation.goodness_of_fit, model, X, y, n_draws=19),
    )
    yield "`compare_models`, one model", partial(gs.compare_models, {"AFT": model}, X, y)


def planning(n):
    X, y = register(n)
    model, fleet = gs.WeibullAFT().fit(X, y), {"age": y["entry"], "horizon": 10}
    yield "`forecast_failures`", partial(gs.forecast_failures, model, X, **fleet)
    yield (
        "`forecast_failures`, with renewal",
        partial(gs.forecast_failures, model, X, renew=True, **fleet),
    )
    yield (
        "`plan_spares`",
        partial(gs.plan_spares, model, X, age=y["entry"], lead_time=2, n_draws=200),
    )
    installed = 2020 - np.maximum(y["entry"] + 10.01, y["time"])
    yield (
        "`backtest_failures`",
        partial(gs.backtest_failures, model, X, y, installed=installed, cutoff=2015, n_draws=200),
    )
    yield "`risk_table`", partial(gs.risk_table, model, X, **fleet)
    yield "`best_replacement_age`", partial(gs.best_replacement_age, model, X, **COSTS)
    yield (
        "`plan_replacements`",
        partial(gs.plan_replacements, model, X, budget=n / 100, **fleet, **COSTS),
    )
    yield (
        "`budget_curve`, two budgets",
        partial(gs.budget_curve, model, X, budgets=[0, n / 100], **fleet, **COSTS),
    )


def cohorts(n):
    ledger = gs.FleetLedger(simulate_totals(years=n // 2000))
    model = gs.CohortFailureRegressor()
    yield "`CohortFailureRegressor`, 15 and 150 years", partial(model.fit, *ledger.training_data())
    yield (
        "`forecast_cohort`, 15 and 150 years",
        partial(gs.forecast_cohort, model, ledger, horizon=3),
    )
    target = ledger.to_frame()["failures"].iloc[-1]
    yield (
        "`plan_cohort_replacements`, 15 and 150 years",
        partial(gs.plan_cohort_replacements, model, ledger, horizon=3, target=target),
    )
    yield (
        "`cohort_replacement_curve`, 15 and 150 years",
        partial(gs.cohort_replacement_curve, model, ledger, target=target),
    )
    yield (
        "`backtest_cohort`, the last 3 of 15 and 150 years",
        partial(gs.backtest_cohort, model, ledger, min_years=n // 2000 - 10),
    )


def register_table(n, rng):
    installed = np.datetime64("1960-01-01") + rng.integers(15_000, size=n)
    failed = installed + rng.integers(8_000, size=n)
    failed[rng.random(n) < 0.8] = np.datetime64("NaT")
    columns = {"id": np.arange(n), "installed": installed, "failed": failed}
    return pa.table(columns | {"maker": rng.choice(list("abc"), n), "load": rng.random(n).round(4)})


def log_table(n, rng):
    times = np.datetime64("2000-01-01", "s") + 3600 * (np.arange(n) // 10)
    readings = {name: rng.uniform(0, 99, n).round(1) for name in ("temp_c", "rh_pct")}
    return pa.table({"station": np.arange(n) % 10, "time": times} | readings)


def readers(n):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        assets = partial(gs.io.read_assets, as_of="2024-01-01")
        for name, make, read in (
            ("assets", register_table, assets),
            ("conditions", log_table, gs.io.read_conditions),
        ):
            for form, write in WRITERS.items():
                write(make(n, np.random.default_rng(0)), path)
                yield f"`read_{name}`, {form}", partial(read, path)
        book = path.with_suffix(".xlsx")
        register_table(n // 10, np.random.default_rng(0)).to_pandas().to_excel(book, index=False)
        yield "`read_assets`, Excel, 3,000 and 30,000 rows", partial(assets, book)
        simulate_totals(years=n // 2000).to_csv(path, index=False)
        yield "`read_ledger`, 15 and 150 years", partial(gs.io.read_ledger, path)


ALL = yardstick, estimators, conditions, metrics, planning, *GROUPS, cohorts, readers


def main(groups=ALL):
    warnings.simplefilter("ignore", UserWarning)
    header(
        "Case",
        f"Time for {SIZES[1]:,}",
        f"Against {SIZES[0]:,}",
        "Peak memory",
        f"Against {SIZES[0]:,}",
    )
    for group in groups:
        for (name, small), (_, large) in zip(*map(group, SIZES), strict=True):
            times = [timed(call, budget=0.5)[0] for call in (small, large)]
            peaks = [peak_bytes(call) for call in (small, large)]
            memory = f"{peaks[1] / 1e6:.0f} MB"
            row(
                name,
                seconds(times[1]),
                f"{times[1] / times[0]:.1f}",
                memory,
                f"{peaks[1] / peaks[0]:.1f}",
            )
