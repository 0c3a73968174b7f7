"""
Thirty-four ways for a breaker to fail
======================================

Zhang and Gockenbach fitted a Weibull and a normal or lognormal distribution to each of 34 failure
modes of 550 kV SF6 breakers ("Statistical Failure Analysis of High Voltage SF6 Circuit Breakers",
Table 1). From their parameters alone, this example finds whether each mode's hazard rises or falls,
its remaining life, and the modes that will cause most failures in the coming years. The authors
number the modes and do not name them.
"""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gridsurv as gs

# Ages are in days. Table 1 prints mode 16's mu as 1060, which fits neither its sigma nor its
# Weibull; it is read as 10600.
TABLE = """
mode shape scale weibull_chi2 mu sigma other_chi2
1 1.55 18500 1.26 10500 4280 1.22
2 4.35 8850 1.09 8160 2250 1.1
3 0.78 39000 0.46 10.76 2.41 0.46
4 0.85 48500 2.54 10.46 1.83 3.47
5 0.57 974000 0.87 19.05 6.1 0.81
6 1.06 84800 2.24 12.84 2.55 2.21
7 3.5 8120 2.68 9.02 0.57 1.88
8 1.19 23700 1.81 10.34 1.69 1.36
9 3.1 8370 0.57 7430 2690 0.57
10 3.3 10800 1.44 9390 3040 1.53
11 3.09 12000 1.52 10100 3310 1.49
12 2.8 13800 2.14 11100 3820 2.08
13 4.25 10300 1.66 10400 3490 1.6
14 2.19 18700 6.18 10.12 1.01 6.33
15 0.77 109000 1.55 11.43 2.14 1.6
16 2.44 15300 1.15 10600 3480 1.12
17 1.75 32100 2.09 14400 5240 1.71
18 1.12 55800 3.73 11.3 1.86 3.76
19 2.69 15200 1.74 12200 4390 1.66
20 4.16 8640 0.97 7800 2150 0.96
21 1.58 21200 1.6 9630 3600 1.34
22 2.62 14800 1.57 11500 4010 1.46
23 0.37 8780000 2 17.85 6.07 1.95
24 0.58 80000 0.66 16.22 4.66 0.64
25 0.63 74900 0.89 16.12 4.31 0.85
26 1.49 35900 3.6 15000 5890 3.19
27 0.89 18700 2.54 13.26 2.69 1.37
28 0.41 44600000 2.16 21.49 6.55 2.12
29 0.8 38200 5.88 14.46 3.2 5.73
30 1.86 21400 3.39 9000 2990 3.28
31 0.57 7490000 3.05 19.47 5.02 2.95
32 0.87 51600 4.6 15.1 3.14 4.91
33 2.57 11600 0.71 9.3 0.63 0.71
34 4.02 11400 3.35 10100 2810 3
"""
table = pd.read_csv(io.StringIO(TABLE), sep=" ", index_col="mode")
YEAR = 365.25

# %%
# Each mode takes the family with the smaller chi-squared. A mu under 25 is the logarithm of an
# age, so that row is lognormal and the others are normal.
table["family"] = np.where(table["mu"] < 25, "lognormal", "normal")
table.loc[table["weibull_chi2"] <= table["other_chi2"], "family"] = "weibull"


def in_years(row):
    if row.family == "weibull":
        return gs.make_lifetimes("weibull", shape=row.shape, scale=row.scale / YEAR)
    if row.family == "lognormal":
        return gs.make_lifetimes("lognormal", mu=row.mu - np.log(YEAR), sigma=row.sigma)
    return gs.make_lifetimes("normal", mu=row.mu / YEAR, sigma=row.sigma / YEAR)


modes = {row.Index: in_years(row) for row in table.itertuples()}

# %%
# Table 1 gives no standard errors, so a shape within 0.2 of 1 counts as steady here. With the
# records themselves, ``FailureModeModel.mode_table`` judges the class by a test.
table["class"] = pd.cut(
    table["shape"], [0, 0.8, 1.2, np.inf], labels=["infant mortality", "steady", "wear-out"]
)
print(table["class"].value_counts())

# %%
# Take 100 breakers that are 15 years old, and count those that meet each mode for the first time
# in the next five years. A breaker is repaired and stays in service, so the modes do not compete.
# The authors do not say which breakers each fit covers, so trust the order more than the counts.
AGE, HORIZON = 15, 5
table["remaining_life"] = [life.remaining_life(AGE).item() for life in modes.values()]
table["failures"] = [100 * life.given(AGE).cdf(AGE + HORIZON).item() for life in modes.values()]
worst = table.nlargest(10, "failures")
print(worst[["family", "class", "remaining_life", "failures"]].round(1))

_, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 4.5), layout="constrained")
left.barh([f"Mode {mode}" for mode in worst.index[::-1]], worst["failures"][::-1], color="#0072B2")
left.set(xlabel="Failures per 100 breakers", title=f"From age {AGE} to {AGE + HORIZON}")

ages = np.linspace(0, 25, 101)
for mode, colour in zip(worst.index[:4], ["#D55E00", "#0072B2", "#009E73", "#CC79A7"], strict=True):
    gs.plotting.plot_remaining_life(modes[mode], ages=ages, n_draws=0, ax=middle)
    middle.lines[-1].set(color=colour, label=f"Mode {mode}")
middle.set(title="The four that fail most", ylim=(0, 30))
middle.legend()

breaker = gs.make_lifetimes("modes", **{f"Mode {mode}": life for mode, life in modes.items()})
gs.plotting.plot_modes(breaker, ages=ages, kind="hazard", ax=right)
right.set_title("All modes: a bathtub")
plt.show()
