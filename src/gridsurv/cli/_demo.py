"""``gridsurv demo``: the main job, on a fleet whose true parameters are known.

It also writes sample files, which users can take as templates.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import gridsurv as gs
from gridsurv._dates import YEAR
from gridsurv._typing import Target
from gridsurv.cli._running import destination, publish, write_all
from gridsurv.exceptions import InputError
from gridsurv.report import Job, RegisterRequest, register_report

_TRUTH = {"scale": 5.5, "shape": 3.0, "temp_c": 0.7, "rh_pct": 2.66}
_SUBJECT = "a simulated fleet"
_CABLE_FLAGS = "--length length_m --observed-from 2005-01-01 --as-of 2026-01-01"
_LABELS = ["scale (years)", "shape", "activation energy (eV)", "humidity exponent"]


def run_demo(n_assets: int, truth: str, seed: int, folder: Path | None, job: Job) -> Iterator[str]:
    """Yield the demo's text, a paragraph at a time. `job` is for the report that ends it."""
    if folder is not None and (found := destination(folder)).exists() and any(found.iterdir()):
        raise InputError(f"{folder} is not empty. Choose a new folder with --output.")
    weather = gs.datasets.load_weather(years=11, first_year=2015)
    log = gs.ConditionLog(weather, series="station", time="time")
    stresses = {"temp_c": gs.Arrhenius(25), "rh_pct": gs.PowerLaw(80, upper=100)}
    true_values: dict[str, Any] = {"scale": _TRUTH["scale"], "shape": _TRUTH["shape"]}
    true_values |= {"stresses": stresses, "acceleration": {name: _TRUTH[name] for name in stresses}}
    X, y = gs.datasets.simulate_fleet(
        log, n_assets, model=truth, **true_values, delayed_share=0.5, random_state=seed
    )
    yield (
        f"The weather is real: NREL's hourly typical year at {', '.join(log.series)}, repeated.\n"
        f"The failures are simulated: the {truth.upper()} model, with Mukin et al.'s parameters.\n"
        f"{len(X):,} assets, {y['event'].sum():,} failures, half with delayed entry."
    )

    binner = gs.ConditionBinner(log, series="station", start="installed", stresses=stresses)
    models = [gs.WeibullAFT(), gs.WeibullPH()]
    search = GridSearchCV(Pipeline([("bin", binner), ("model", models[0])]), {"model": models})
    best = search.fit(X, y).best_estimator_["model"]
    scores = zip(models, search.cv_results_["mean_test_score"], strict=True)
    listed = "".join(f"\n  {type(model).__name__:<11}{score:8.4f}" for model, score in scores)
    yield f"GridSearchCV chose {type(best).__name__}. Held-out log-likelihood per asset:{listed}"

    table = best.summary().drop(columns="std_error").assign(truth=_TRUTH).set_axis(_LABELS)
    estimates = table.to_string(float_format="{:.3f}".format, col_space=9, index_names=False)
    yield f"Estimates with 95% intervals:\n{estimates}"

    yield _most_at_risk(search, X, y)

    folder = folder or _new_folder()
    samples = {
        "assets": _register(X, y, weather["time"].max()),
        "weather": weather[["station", "time", "temp_c", "rh_pct"]],
        "ledger": _ledger(seed),
        **_cables(seed),
    }
    write_all({folder / f"{n}.csv": t.to_csv(index=False).encode() for n, t in samples.items()})
    yield _report_on(folder, job)


def _most_at_risk(search: GridSearchCV, X: pd.DataFrame, y: Target) -> str:
    alive = ~y["event"]
    age = y["time"][alive]
    lifetimes = gs.predict_lifetimes(search, X[alive]).given(age)
    risk = lifetimes.cdf(age[:, None] + 1)[:, 0]
    top = np.argsort(-risk)[:10]
    ranking = X[alive].iloc[top].rename_axis(columns="asset")
    ranking = ranking.assign(
        installed=ranking["installed"].dt.date,
        age=age[top].round(1),
        chance=[f"{p:.1%}" for p in risk[top]],
        years_left=lifetimes[top].remaining_life(age[top]).round(2),
    )
    return "The ten assets most likely to fail next year:\n" + ranking.to_string(col_space=9)


def _report_on(folder: Path, job: Job) -> str:
    """Write the report on the sample files, and say how to make it again."""
    assets, weather, ledger = (str(folder / f"{n}.csv") for n in ("assets", "weather", "ledger"))
    cables, faults = folder / "cables.csv", folder / "faults.csv"
    request = RegisterRequest(assets, conditions=[weather], horizon=3.0, subject=_SUBJECT)
    job.assumptions.append(
        "The weather is real, and the failures are simulated. The register has them only to the "
        "day, so its estimates are less precise than those that the demo prints."
    )
    page = publish(register_report, job, request, folder / "report.html")[1]["report"]
    seed = f" --seed {job.seed}" if job.seed else ""
    return (
        f"Open {page} for the report. The sample files beside it are templates for your own:\n"
        f"  gridsurv report {assets} --conditions {weather} --horizon 3{seed}\n"
        f"  gridsurv report {cables} --events {faults} {_CABLE_FLAGS}\n"
        f"  gridsurv cohort {ledger} --unit km"
    )


def _new_folder() -> Path:
    """Make ``gridsurv-demo``, or the first of ``gridsurv-demo-2`` and so on that is free."""
    for number in count(1):
        folder = Path("gridsurv-demo" + f"-{number}" * (number > 1))
        with suppress(FileExistsError):
            folder.mkdir()
            break
    return folder


def _register(X: pd.DataFrame, y: Target, end: pd.Timestamp) -> pd.DataFrame:
    """The simulated fleet as a register of dates, observed up to the `end` of the weather."""

    def at(ages: np.ndarray) -> pd.Series:
        return (X["installed"] + pd.to_timedelta(ages * YEAR, unit="s")).dt.date

    columns = {
        "asset_id": X.index,
        "station": X["station"],
        "installed": X["installed"].dt.date,
        "observed_from": at(y["entry"]),
        "failure_date": at(y["time"]).where(y["event"]),
        "as_of": (end + pd.Timedelta(hours=1)).date(),
    }
    return pd.DataFrame(columns)


def _ledger(seed: int) -> pd.DataFrame:
    """Invented cable, in km, whose faults rise with age after four quiet years."""
    rng, years = np.random.default_rng(seed), np.arange(1993, 2026)
    installed = rng.integers(20, 90, len(years))
    rates = 0.002 * np.maximum(np.arange(1, len(years) + 1) - 4, 0) ** 1.6
    failures = rng.poisson(np.convolve(installed, rates)[: len(years)])
    return pd.DataFrame({"year": years, "installed": installed, "removed": 0, "failures": failures})


def _cables(seed: int) -> dict[str, pd.DataFrame]:
    """Invented cable sections that are repaired, as a register and a log of faults."""
    X, y = gs.datasets.simulate_repairs(1500, random_state=seed)
    owners = np.repeat(X.index, list(map(len, y["ages"])))
    ages = pd.to_timedelta(np.concatenate(y["ages"]) * YEAR, unit="s")
    dates = (X.loc[owners, "installed"] + ages).dt.date.sort_values()
    return {"cables": X.reset_index(), "faults": dates.rename("fault_date").reset_index()}
