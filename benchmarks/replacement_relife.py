"""Best replacement ages and annual costs beside ReLife's, which the tests keep as references."""

import numpy as np
from relife.lifetime_models import Weibull
from relife.policies import AgeReplacementPolicy, RunToFailurePolicy

import gridsurv as gs

# Shape, scale, failure cost for a planned cost of one, and discount rate. The first two lifetimes
# are those of RTE's breakers and transformers.
CASES = [
    (3.7267, 81.148, 5.0, 0.0),
    (3.7267, 81.148, 5.0, 0.04),
    (3.466, 81.443, 3.0, 0.04),
    (3.466, 81.443, 50.0, 0.08),
    (1.5, 20.0, 10.0, 0.0),
    (2.0, 5.0, 4.0, 0.1),
    (6.0, 40.0, 1.5, 0.02),
]


def relife_figures(shape, scale, failure_cost, rate):
    """The best age, its annual cost, and that of running to failure."""
    model, options = Weibull(shape, 1 / scale), {"cf": failure_cost, "discounting_rate": rate}
    policy = AgeReplacementPolicy(model)
    age = policy.compute_optimal_ar(cp=1.0, **options)
    cost = policy.asymptotic_expected_equivalent_annual_cost(ar=age, cp=1.0, **options)
    to_failure = RunToFailurePolicy(model).asymptotic_expected_equivalent_annual_cost(**options)
    return np.array([np.squeeze(value) for value in (age, cost, to_failure)])


if __name__ == "__main__":
    print("| Case | ReLife's age | Annual cost | Run to failure | Greatest difference |")
    print("|---|---|---|---|---|")
    for shape, scale, failure_cost, rate in CASES:
        theirs = relife_figures(shape, scale, failure_cost, rate)
        ours = gs.best_replacement_age(
            gs.make_lifetimes("weibull", shape=shape, scale=scale),
            planned_cost=1,
            failure_cost=failure_cost,
            discount_rate=rate,
        ).iloc[0, :3]
        figures = " | ".join(f"{value:.6g}" for value in theirs)
        difference = np.abs(ours.to_numpy() / theirs - 1).max()
        print(f"| {shape, scale, failure_cost, rate} | {figures} | {difference:.3%} |")
