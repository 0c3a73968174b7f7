"""Weibull fits beside lifelines, surpyval, Rust `survival` and a bare NumPy Newton solver.

Every time includes standard errors, and all but the bare solver's include input checks. Each peer
must reach our log-likelihood.
"""

import warnings
from functools import partial

import lifelines
import numpy as np
import pandas as pd
import surpyval
import survival

import gridsurv as gs
from benchmarks.measure import header, row, seconds, timed

PEERS = ("lifelines", "surpyval", "rust", "bare")


def register(n, n_covariates, delayed=False):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, n_covariates))
    scale = 40 * np.exp(X @ np.linspace(-0.2, 0.2, n_covariates))
    end = rng.uniform(10, 60, n)
    entry = end * rng.uniform(0, 0.5, n) * delayed
    life = scale * ((entry / scale) ** 2.5 + rng.exponential(size=n)) ** (1 / 2.5)
    return X, np.minimum(life, end), life <= end, entry if delayed else None


def episodes(n=10_000, each=80):
    """Assets with their own load in each of up to `each` unit episodes, as start and stop rows."""
    rng = np.random.default_rng(0)
    load = rng.normal(size=(n, 1)) * 0.5 + rng.normal(size=(n, each))
    rate = np.exp(0.4 * load) / 250
    left = rng.weibull(2, (n, 1)) - np.cumsum(rate, axis=1) + rate
    asset, start = np.nonzero(left > 0)
    length = (left / rate)[asset, start]
    columns = {"start": start * 1.0, "stop": start + np.minimum(length, 1), "event": length <= 1}
    return pd.DataFrame({"id": asset, **columns, "load": load[asset, start]})


def ours(X, time, event, entry):
    model = gs.WeibullAFT().fit(X if X.size else None, gs.make_target(time, event, entry=entry))
    assert np.isfinite(model.covariance_).all()
    return model.log_likelihood_


def bare(X, time, event, entry):
    """Newton's method in (intercept, slopes, shape), with no checks and no step control."""
    log_time = np.log(time)
    middle = log_time.mean()
    Z = np.column_stack([np.ones(len(time)), X, log_time - middle])
    failed, n_failed = Z[event].sum(axis=0), event.sum()
    p = np.zeros(Z.shape[1])
    p[0], p[-1] = np.log(n_failed / np.exp(Z[:, -1]).sum()), 1.0
    while True:
        hazard = np.exp(Z @ p)
        gradient, information = failed - hazard @ Z, (Z.T * hazard) @ Z
        gradient[-1] += n_failed / p[-1]
        information[-1, -1] += n_failed / p[-1] ** 2
        step = np.linalg.inv(information) @ gradient
        if gradient @ step < 2e-10:
            return failed @ p + n_failed * np.log(p[-1]) - log_time[event].sum() - hazard.sum()
        p += step


def with_lifelines(X, time, event, entry):
    if not X.size:
        return lifelines.WeibullFitter().fit(time, event, entry=entry).log_likelihood_
    frame = pd.DataFrame(X).add_prefix("x").assign(time=time, event=event)
    options = {} if entry is None else {"entry_col": "entry"}
    frame = frame if entry is None else frame.assign(entry=entry)
    return lifelines.WeibullAFTFitter().fit(frame, "time", "event", **options).log_likelihood_


def surpyval_result(model):
    model.standard_errors()
    return -model.neg_ll()


def with_surpyval(X, time, event, entry):
    if not X.size:
        return surpyval_result(surpyval.Weibull.fit(time, c=1 - event, tl=entry))
    return surpyval_result(surpyval.WeibullAFT.fit(time, X, c=1 - event, tl=entry))


def with_rust(X, time, event, entry):
    design = np.column_stack([np.ones(len(time)), X])
    return survival.survreg(survival.Surv(time, event), x=design).loglik[-1]


def ours_on_episodes(Model, rows):
    log = gs.ConditionLog.from_episodes(
        rows, series="id", start="start", stop="stop", columns=["load"]
    )
    binner = gs.ConditionBinner(log, series="id", stresses={"load": gs.LogLinear()}, bin_width=None)
    last = rows.drop_duplicates("id", keep="last")
    y = gs.make_target(last["stop"], last["event"])
    return Model().fit(binner.fit_transform(last[["id"]]), y).log_likelihood_


def lifelines_on_episodes(rows):
    fitter = lifelines.WeibullAFTFitter()
    return fitter.fit(rows.drop(columns="id"), "stop", "event", entry_col="start").log_likelihood_


def surpyval_on_episodes(fitter, rows):
    columns = [rows[name].to_numpy() for name in ("id", "start", "stop")]
    censored = 1 - rows["event"].to_numpy(int)
    return surpyval_result(fitter.fit_tvc(*columns, censored, rows[["load"]].to_numpy()))


def compare(case, data, own, peers):
    """The least time of each over two rounds, since a machine's speed drifts within minutes."""
    least = dict.fromkeys(["own", *peers], np.inf)
    for _ in range(2):
        for name, fit in {"own": own, **peers}.items():
            with warnings.catch_warnings():
                warnings.simplefilter("default" if fit is own else "ignore")
                time, result = timed(partial(fit, *data))
            least[name] = min(least[name], time)
            if fit is own:
                likelihood = result
            np.testing.assert_allclose(result, likelihood, rtol=1e-6, err_msg=f"{name}, {case}")
    ratios = (f"{least[name] / least['own']:.3g}" if name in peers else "" for name in PEERS)
    row(case, seconds(least["own"]), *ratios)


def main():
    header("Case", "gridsurv", "lifelines", "surpyval", "Rust `survival`", "Bare NumPy")
    python = {"lifelines": with_lifelines, "surpyval": with_surpyval}
    everyone = python | {"rust": with_rust, "bare": bare}
    compare("200 assets, 3 covariates", register(200, 3), ours, everyone)
    compare("10⁶ assets, no covariates", register(10**6, 0), ours, everyone)
    compare("10⁶ assets, 10 covariates", register(10**6, 10), ours, everyone)
    compare("10⁵ assets, 10 covariates, delayed entry", register(10**5, 10, True), ours, python)
    rows = [episodes()]
    peers = {
        "lifelines": lifelines_on_episodes,
        "surpyval": partial(surpyval_on_episodes, surpyval.WeibullPH),
    }
    compare("PH, 10,000 assets, 80 episodes", rows, partial(ours_on_episodes, gs.WeibullPH), peers)
    peers = {"surpyval": partial(surpyval_on_episodes, surpyval.WeibullAFT)}
    compare(
        "AFT, 10,000 assets, 80 episodes", rows, partial(ours_on_episodes, gs.WeibullAFT), peers
    )
