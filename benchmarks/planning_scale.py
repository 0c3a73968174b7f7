"""Time and memory of forecasts and plans over 30 years, for assets that all differ."""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import gridsurv as gs

TASKS = ("Forecast", "Forecast with renewal", "Plan")


def measure(task, n):
    """CPU seconds, the process's peak memory in GB, and a plan's gap."""
    rng = np.random.default_rng(0)
    X, y = gs.datasets.load_insulators()
    model = gs.WeibullAFT().fit(X, y)
    X = X.sample(n, replace=True, random_state=0, ignore_index=True) * rng.uniform(0.9, 1.1, (n, 3))
    options = {"age": rng.uniform(0, 60, n), "horizon": 30, "random_state": 0}
    start, gap = time.process_time(), ""
    if task == "Plan":
        price = rng.uniform(1, 3, n)
        costs = {"planned_cost": price, "failure_cost": price * rng.uniform(2, 8, n)}
        warnings.filterwarnings("ignore", "New assets would be due")
        plan = gs.plan_replacements(model, X, budget=n / 50, discount_rate=0.03, **costs, **options)
        gap = f"{plan.gap:.3%}"
    else:
        gs.forecast_failures(model, X, renew=task != "Forecast", **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - start, peak / (1e9 if sys.platform == "darwin" else 1e6), gap


if __name__ == "__main__":
    print("| Task | Assets | CPU seconds | Peak GB | Gap |\n|---|---|---|---|---|")
    for task in TASKS:
        for n in (10_000, 100_000):
            # A fresh process each, so that one peak does not hide the next.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, memory, gap = pool.submit(measure, task, n).result()
            print(f"| {task} | {n:,} | {seconds:.1f} | {memory:.2f} | {gap} |")
