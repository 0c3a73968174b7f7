"""
Censoring and left truncation
=============================

A register sees only part of each life. The left panel shows right censoring, interval censoring
and left truncation, which is also called delayed entry. The right panel shows that a simulated
fleet seems to live longer than it does when the ages at entry are left out.
"""

import matplotlib.pyplot as plt
import numpy as np

import gridsurv as gs

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#767676"
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

lives = {
    "Failed": (2008, 2019, "X"),
    "Still working (right-censored)": (2011, 2025, ">"),
    "Failed between inspections": (2006, 2015, ""),
    "Delayed entry, then failed": (1978, 2013, "X"),
    "Failed too early to be listed": (1975, 1998, "X"),
}
left.axvspan(2005, 2025, color=BLUE, alpha=0.1)
for row, (installed, last_seen, marker) in enumerate(lives.values()):
    left.plot([installed, last_seen], [row, row], ":", color=GREY)
    if last_seen > 2005:
        left.plot([max(installed, 2005), last_seen], [row, row], color=BLUE, linewidth=2)
    colour = GREY if last_seen < 2005 else ORANGE if marker == "X" else BLUE
    left.plot(last_seen, row, marker=marker, markersize=9, color=colour)
left.plot([2015, 2020], [2, 2], color=ORANGE, linewidth=6, solid_capstyle="butt")
left.set_yticks(range(len(lives)), lives)
left.set(xlabel="Year", title="A register kept from 2005 to 2025", ylim=(4.5, -0.5))

rng = np.random.default_rng(0)
installed, life = rng.uniform(1940, 2020, 5000), 50 * rng.weibull(2.5, 5000)
listed = installed + life > 2005
installed, life = installed[listed], life[listed]
time, failed = np.minimum(life, 2025 - installed), life < 2025 - installed

ages = np.linspace(0, 90, 200)
for label, entry, colour in (
    ("With entry ages", np.maximum(2005 - installed, 0), BLUE),
    ("Without them", None, ORANGE),
):
    lifetimes = (
        gs.WeibullAFT().fit(None, gs.make_target(time, failed, entry=entry)).predict_lifetimes()
    )
    right.plot(ages, lifetimes.survival(ages)[0], color=colour, label=label)
right.plot(ages, np.exp(-((ages / 50) ** 2.5)), "k--", linewidth=1, label="Truth")
right.set(
    xlabel="Age (years)", ylabel="Survival probability", title="Ignoring entry flatters a fleet"
)
right.legend()
plt.show()
