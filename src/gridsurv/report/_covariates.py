"""From a register's columns and a log's readings to the terms of a model."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone

from gridsurv._messages import counted
from gridsurv._typing import Bools, Floats
from gridsurv.conditions import Arrhenius, ConditionLog, PowerLaw, StressLaw
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import find_column, show_columns, words
from gridsurv.io.readers import Assets
from gridsurv.report._formatting import joined, label, number
from gridsurv.report._job import Job
from gridsurv.report._script import Term, call, gs, member

_FEWEST_FAILURES = 3  # for a category to get an effect of its own
_MOST_COVARIATES = 100
_ROOM_TEMPERATURE = {"C": 25.0, "F": 77.0, "K": 298.15}
_TEMPERATURE = re.compile(r"\b(temp|temperature?|tt tu|tt 10)\b")
_HUMIDITY = re.compile(r"\b(rh|rhum|humidity|luftfeuchte|rf tu|rf 10)\b")


@dataclass(frozen=True)
class Contrast:
    """A change that a reader can picture, and how far it moves a model's term."""

    words: str
    step: float


def numeric_covariates(job: Job, assets: Assets, X: Term) -> tuple[Term, dict[str, Contrast]]:
    """`X` with its gaps filled and its categories as further columns of 0 and 1."""
    contrasts: dict[str, Contrast] = {}
    weights = assets.sample_weight
    if assets.X.shape[1]:
        X = job.script.let("X", call(member(X, "copy")))
    for name, values in assets.X.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            contrasts |= _add_categories(job, X.value, name, weights, assets.y["event"])
            filler = "an average of the categories"
        elif (known := values.notna().to_numpy() & (weights > 0)).any():
            numbers = values.to_numpy()[known]
            middle = float(np.quantile(numbers, 0.5, weights=weights[known], method="inverted_cdf"))
            contrasts[name] = _contrast(name, numbers, weights[known])
            filler = f"the median, {number(middle)}"
            if values.hasnans:
                filled = call(Term(f"X[{name!r}].fillna", values.fillna), middle)
                X.value[name] = job.script.let(f"X[{name!r}]", filled).value
        else:
            raise InputError(f"Column {name!r} is empty. Leave it out of covariates=.")
        if values.hasnans:
            job.warn(
                f"{label(name)} is missing in {counted(values.isna().sum(), 'row')}, and was taken "
                f"as {filler}."
            )
        if len(contrasts) > _MOST_COVARIATES:
            raise InputError(
                f"The register gives over {_MOST_COVARIATES} covariates and categories, which is "
                "the most that a report takes. Name those that matter in covariates=."
            )
    return X, contrasts


def _add_categories(
    job: Job, X: pd.DataFrame, name: str, weights: Floats, failed: Bools
) -> dict[str, Contrast]:
    """Add a column for each category that has enough failures to tell it from the commonest."""
    values = X[name]
    totals = pd.DataFrame({"assets": weights, "failures": weights * failed})
    totals = totals.groupby(values.array, observed=True).sum()
    enough = totals["failures"] >= _FEWEST_FAILURES
    if not enough.all():
        job.warn(
            f"{label(name)} has fewer than {_FEWEST_FAILURES} failures in "
            f"{joined(map(label, totals.index[~enough]))}, too few to measure a difference. Those "
            "assets were taken as average, which overstates their risk if they are better."
        )
    sizes = totals["assets"][enough].sort_values(ascending=False, kind="stable")
    contrasts, measured = {}, values.isin(sizes.index)
    if len(sizes) > 1 and not measured.all():
        job.script.let("measured", call(Term(f"X[{name!r}].isin", values.isin), list(sizes.index)))
    for category, share in (sizes / sizes.sum()).round(4).iloc[1 : _MOST_COVARIATES + 2].items():
        column = Term(f"X[{name!r}].eq({category!r}).astype(float)", values.eq(category) * 1.0)
        if not measured.all():
            column = call(member(column, "where"), Term("measured", measured), share)
        key = f"{name} = {category}"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.PerformanceWarning)  # of many added columns
            X[key] = job.script.let(f"X[{key!r}]", column).value
        phrase = f"{label(name)} {label(category)}, against {label(sizes.index[0])}"
        contrasts[key] = Contrast(phrase, 1.0)
    return contrasts


def _contrast(name: str, values: Floats, weights: Floats) -> Contrast:
    if np.isin(values, (0, 1)).all():
        return Contrast(f"{label(name)} yes (1), against no (0)", 1.0)
    deviations = values - np.average(values, weights=weights)
    step = round_number(np.sqrt(np.average(deviations**2, weights=weights)) or 1.0)
    return Contrast(f"{label(name)} higher by {number(step)}", step)


def round_number(size: float) -> float:
    """The nearest of 1, 2 and 5 times a power of ten."""
    steps = np.array([1, 2, 5, 10]) * 10.0 ** np.floor(np.log10(size))
    return float(f"{steps[np.abs(np.log(steps / size)).argmin()]:.1g}")


def stress_laws(job: Job, log: ConditionLog, asked: dict[str, str]) -> dict[str, Term]:
    """The laws that were asked for, or else those of a temperature and a humidity."""
    chosen = {find_column(name, log.columns, "stresses"): law for name, law in asked.items()}
    if not (chosen := chosen or _usual_stresses(log.columns)):
        raise InputError(
            f"None of the readings {show_columns(log.columns)} is named as a temperature or a "
            f"humidity. Say which age the assets, as in stresses={{{log.columns[0]!r}: 'linear'}}."
        )
    laws = {}
    for name, law in chosen.items():
        if law in ("celsius", "fahrenheit", "kelvin"):
            unit = law[0].upper()
            laws[name] = gs("Arrhenius", reference=_ROOM_TEMPERATURE[unit], unit=unit)
            meaning = f"a temperature in {law.title()}, under Arrhenius's law"
        elif law == "humidity":
            laws[name] = gs("PowerLaw", reference=80, upper=100)
            meaning = "a relative humidity in percent, under a power law"
        elif law == "power":
            laws[name], meaning = gs("PowerLaw", reference=1), "a stress under a power law"
        else:
            laws[name], meaning = gs("LogLinear"), "a stress under a log-linear law"
        job.assumptions.append(f"The readings of {label(name)} are {meaning}.")
    if unused := [label(name) for name in log.columns if name not in chosen]:
        text = f"The readings of {joined(unused)} were not used. Choose with stresses=."
        job.assumptions.append(job.reword(text, "analysis"))
    return laws


def _usual_stresses(columns: list[str]) -> dict[str, str]:
    names = {column: " ".join(words(column)) for column in columns}
    found = {}
    for pattern in (_TEMPERATURE, _HUMIDITY):
        matches = [column for column, name in names.items() if pattern.search(name)]
        if len(matches) > 1:
            raise InputError(
                f"The readings {show_columns(matches)} seem to be of one kind. Say which age the "
                "assets, and under which law, with stresses=."
            )
        for column in matches:
            scales = {"f": "fahrenheit", "degf": "fahrenheit", "fahrenheit": "fahrenheit"}
            scales |= {"k": "kelvin", "kelvin": "kelvin"}
            scale = scales.get(names[column].split()[-1], "celsius")
            found[column] = scale if pattern is _TEMPERATURE else "humidity"
    return found


def stress_contrast(name: str, law: StressLaw) -> Contrast:
    """Ten degrees more, a tenth more, or one more."""
    if isinstance(law, Arrhenius):
        start, rise = round(law.reference), 20 if law.unit == "F" else 10
        unit = "K" if law.unit == "K" else f"°{law.unit}"
        step = float(np.ptp(clone(law).fit_transform([[start], [start + rise]])))
        return Contrast(f"{label(name)} at {start + rise} {unit}, against {start} {unit}", step)
    if isinstance(law, PowerLaw):
        return Contrast(f"{label(name)} at 1.1 times its value", np.log(1.1))
    return Contrast(f"{label(name)} higher by 1", 1.0)
