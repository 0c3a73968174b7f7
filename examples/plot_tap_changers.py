"""
Solar generation and the life of tap changers
=============================================

This example repeats the study of Peerzada, Begovic, Rohouma and Balog, "On Estimation of Equipment
Failures in Electric Distribution Systems Using Bayesian Inference". OpenDSS solves ten years of
power flows with 0, 30 and 90% of solar generation (PV). The regulators' counts of tap operations
give stress ratios, from which the Bayesian model predicts lifetimes.

The irradiance is real: Greensboro's typical year. The retirements are the authors' Table 1. The
feeder and the load profile are synthetic, and the effect of stress on life is a prior.

It needs ``opendssdirect.py``. To study your own feeder, such as IEEE-34, give its master file::

    python examples/plot_tap_changers.py ieee34Mod1.dss
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import opendssdirect as dss
import pandas as pd

import gridsurv as gs

FEEDER = """
New Circuit.rural basekv=24.9 pu=1.03 bus1=source mvasc3=200 mvasc1=200
New Linecode.acsr nphases=3 r1=0.65 x1=0.45 r0=1.1 x0=1.4 c1=8 c0=4 units=km
New Line.a bus1=source bus2=village linecode=acsr length=14 units=km
New Transformer.vr1 buses=[village vr1] kvs=[24.9 24.9] kvas=[9000 9000] xhl=0.1 %loadloss=0.01
New RegControl.vr1 transformer=vr1 winding=2 vreg=122 band=2 ptratio=120 ctprim=100 r=2 x=1.4
New Line.b bus1=vr1 bus2=farms linecode=acsr length=18 units=km
New Transformer.vr2 buses=[farms vr2] kvs=[24.9 24.9] kvas=[9000 9000] xhl=0.1 %loadloss=0.01
New RegControl.vr2 transformer=vr2 winding=2 vreg=122 band=2 ptratio=120 ctprim=100 r=2 x=1.4
~ delay=45
New Line.c bus1=vr2 bus2=town linecode=acsr length=8 units=km
New Load.village bus1=village kv=24.9 kw=500 pf=0.95
New Load.farms bus1=farms kv=24.9 kw=500 pf=0.95
New Load.town bus1=town kv=24.9 kw=1400 pf=0.95
Set voltagebases=[24.9]
Calcvoltagebases
"""
OWN_FEEDER = next((Path(a).resolve() for a in sys.argv[1:] if a.lower().endswith(".dss")), None)
SCENARIOS = {"No PV": 0.0, "30% PV": 0.3, "90% PV": 0.9}
GROWTH = np.cumprod(1 + np.repeat([0.03, 0.05, 0.07], [4, 3, 3]))
# Every fifth day stands for its neighbours. With 1, the whole year is solved.
DAY_STRIDE = 5

weather = gs.datasets.load_weather(first_year=2001).query("station == 'Greensboro'")
weather = weather[weather["time"].dt.day_of_year % DAY_STRIDE == 0]
hour = weather["time"].dt.hour.to_numpy()
sun = weather["irradiance_w_m2"].to_numpy() / 1000
load = 0.5 + 0.15 * np.exp(-(((hour - 8) / 2.5) ** 2)) + 0.3 * np.exp(-(((hour - 18) / 4) ** 2))
load *= 1 + 0.01 * np.abs(weather["temp_c"].to_numpy() - 17)
load /= load.max()


def build_feeder(penetration):
    """The feeder with PV beside each load. Returns each regulator's change in ratio per tap."""
    dss.Basic.AllowChangeDir(False)
    dss.Basic.AllowEditor(False)
    dss.Command("Clear")
    dss.Commands(FEEDER if OWN_FEEDER is None else f'Redirect "{OWN_FEEDER}"')
    for name, values in (("demand", load), ("sun", sun)):
        dss.Command(f"New Loadshape.study_{name} npts={len(values)} interval=1")
        dss.LoadShape.PMult(values)
    for name in dss.Loads.AllNames():
        dss.Loads.Name(name)
        dss.Loads.Yearly("study_demand")
        if (peak := penetration * dss.Loads.kW()) > 0:
            dss.Command(
                f"New PVSystem.study_{name} bus1={dss.CktElement.BusNames()[0]} "
                f"phases={dss.Loads.Phases()} conn={'delta' if dss.Loads.IsDelta() else 'wye'} "
                f"kv={dss.Loads.kV()} pmpp={peak} kva={1.1 * peak} %cutin=0 %cutout=0 "
                "yearly=study_sun"
            )
    if not dss.RegControls.Count():
        raise ValueError("The feeder has no RegControl, so it has no taps to count.")
    steps, taps = {}, dss.Transformers
    for name in dss.RegControls.AllNames():
        dss.RegControls.Name(name)
        transformer, winding = dss.RegControls.Transformer(), dss.RegControls.TapWinding()
        taps.Name(transformer)
        taps.Wdg(winding)
        steps[name] = (taps.MaxTap() - taps.MinTap()) / taps.NumTaps()
        dss.Command(f"New Monitor.study_{name} Transformer.{transformer} {winding} mode=2")
    return steps


def tap_positions(penetration):
    """Each regulator's tap at every hour solved, over the ten years."""
    steps = build_feeder(penetration)
    dss.Command(f"Set mode=yearly stepsize=1h number={len(sun)}")
    dss.Command("Set controlmode=static maxcontroliter=100 maxiter=50")
    for growth in GROWTH:
        dss.Command(f"Set loadmult={growth} hour=0")
        dss.Solution.Solve()
    ages, positions = np.arange(len(GROWTH) * len(sun)) / len(sun), {}
    for name, step in steps.items():
        dss.Monitors.Name(f"study_{name}")
        if dss.Monitors.SampleCount() != len(ages) or not dss.Solution.Converged():
            raise RuntimeError(f"A power flow with {penetration:.0%} PV did not converge.")
        ratio = pd.Series(dss.Monitors.Channel(1), ages, dtype=float)
        positions[name.upper()] = ((ratio - 1) / step).round()
    return pd.concat(positions, names=["regulator", "age"])


# %%
# Tap operations (eq. 1) and stress ratios (eq. 6)
# ------------------------------------------------
taps = pd.DataFrame({name: tap_positions(share) for name, share in SCENARIOS.items()})
counts = taps.groupby("regulator").agg(gs.count_tap_operations)
print("Tap operations per year", (counts * DAY_STRIDE / 10).round(), sep="\n")

log = gs.ConditionLog(taps.reset_index(), series="regulator", time="age")
regulators = pd.DataFrame({"regulator": counts.index}, counts.index)


def stress(scenario, **options):
    step = gs.OperationStress(log, series="regulator", column=scenario, baseline="No PV", **options)
    return step.fit_transform(regulators)


ratios = pd.DataFrame({name: stress(name, window=10)["stress_ratio"] for name in SCENARIOS})
print("\nStress ratios", ratios.round(3), sep="\n")

# %%
# The model
# ---------
# All 40 units of Table 1 worked without PV, so they say nothing about the effect of stress. The
# authors take alpha as uniform on [0, 1]. gridsurv warns that predictions with PV rest on that.
retired = np.repeat([1.0, 5, 6, 7, 8, 9, 10], [1, 1, 2, 1, 5, 4, 6])


def fit(failures=20, **prior):
    y = gs.make_target(np.r_[retired[:failures], [10] * (40 - failures)], np.arange(40) < failures)
    return gs.IPLWeibullBayes(**prior).fit(np.ones((40, 1)), y)


model = fit(alpha_prior=(0, 1))
print("\nPosterior", model.summary().round(3), sep="\n")
print("\nEvery result with PV below rests on the prior for the effect of stress.")
warnings.filterwarnings("ignore", "Every training asset", gs.IdentifiabilityWarning)

# %%
# Tables 3 and 4
# --------------
# The last row shows what that prior is worth. If wear is proportional to operations, the exponent
# is 1, which is far outside it.
proportional = fit(exponent_prior=1)
for regulator, row in ratios.iterrows():
    X = row.to_numpy()[:, None]
    plug_in = model.predict_plug_in(X)
    table = {
        "MTTF": plug_in.mean(),
        "Median": plug_in.median(),
        "Mode": plug_in.mode(),
        "Predictive median": model.predict(X),
        "The same, with exponent 1": proportional.predict(X),
    }
    print(f"\nLife of {regulator} in years", pd.DataFrame(table, row.index).T.round(2), sep="\n")

# %%
# Figures 3 and 4
# ---------------
# These are the posterior predictive distributions, with the stress ratio as it develops over the
# years (eq. 7 and 16).
plt.style.use("tableau-colorblind10")
ages = np.linspace(0.2, 18, 90)
size = (10, 0.6 + 2.6 * len(regulators))
figure, axes = plt.subplots(len(regulators), 3, figsize=size, squeeze=False, layout="constrained")
for scenario, style in zip(SCENARIOS, ["-", "--", "-."], strict=True):
    lifetimes = model.predict_lifetimes(stress(scenario, window=1, every=1))
    curves = np.stack(
        [lifetimes.density(ages), lifetimes.hazard(ages), lifetimes.survival(ages)], 1
    )
    for row, own, lower, upper in zip(axes, curves, *lifetimes.survival_band(ages), strict=True):
        for ax, curve in zip(row, own, strict=True):
            ax.plot(ages, curve, style, label=scenario)
        row[2].fill_between(ages, lower, upper, alpha=0.15)
labels = ["Density (per year)", "Hazard (per year)", "Survival, with 95% band"]
for row, regulator in zip(axes, regulators.index, strict=True):
    for ax, label in zip(row, labels, strict=True):
        ax.set(xlabel="Age (years)", ylabel=label, title=regulator)
axes[0, 1].legend()

# %%
# Figure 5, and what the data did and did not teach
# -------------------------------------------------
# As in Peerzada et al., the first r retirements count and the other units survive to ten years.
# gridsurv warns that one failure says little about the shape, which is what the first curve shows.
warnings.filterwarnings("ignore", "y has too few failures", gs.IdentifiabilityWarning)
figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
ages = np.linspace(0.5, 30, 120)
for failures in (1, 5, 10, 15, 20):
    density = fit(failures, alpha_prior=(0, 1)).predict_lifetimes([[1.0]]).density(ages)[0]
    axes[0, 0].plot(ages, density, label=str(failures))
axes[0, 0].set(xlabel="Age (years)", ylabel="Predictive density (per year)")
axes[0, 0].legend(title="Failures so far")
gs.plotting.plot_life_stress(model, np.geomspace(0.8, 3, 20), ax=axes[0, 1])
axes[0, 1].set_xlabel("Stress (ratio to the baseline's operations)")
gs.plotting.plot_posterior(model, "shape", ax=axes[1, 0])
gs.plotting.plot_posterior(model, "alpha", ax=axes[1, 1])
plt.show()
