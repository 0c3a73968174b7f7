"""From a register's columns and a log's readings to the terms of a model."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gridsurv.conditions import Arrhenius, ConditionLog, PowerLaw
from gridsurv.conditions._laws import StressLaw
from gridsurv.io import Assets
from gridsurv.io._names import find_column, show_columns, words
from gridsurv.report._job import Job
from gridsurv.report._script import Term, call, gs, member
from gridsurv.report._words import amount, joined, label, number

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
    """`X` with its gaps filled and its categories as columns of 0 and 1."""
    contrasts, fills, dummies = {}, {}, {}
    weights = assets.sample_weight
    for name, values in assets.X.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            usual, others = _categories(job, values, weights * assets.y["event"])
            filler = label(usual)
            for other in others:
                dummies[f"{name} = {other}"] = (name, other)
                phrase = f"{label(name)} {label(other)}, against {filler}"
                contrasts[f"{name} = {other}"] = Contrast(phrase, 1.0)
        elif (known := values.notna().to_numpy() & (weights > 0)).any():
            middle = np.quantile(values[known], 0.5, weights=weights[known], method="inverted_cdf")
            contrasts[name] = _contrast(name, values[known].to_numpy(), weights[known])
            filler = f"the median, {number(middle)}"
            if values.hasnans:
                fills[name] = middle
        else:
            raise ValueError(f"Column {name!r} is empty. Leave it out of covariates=.")
        if values.hasnans:
            job.warn(
                f"{label(name)} is missing in {amount(values.isna().sum(), 'row')}, and was taken "
                f"as {filler}. If it is mostly missing for failed assets, its effect is wrong: "
                "name the others in covariates=."
            )
    if len(contrasts) > _MOST_COVARIATES:
        raise ValueError(
            f"The register gives {len(contrasts)} covariates and categories, and a report takes "
            f"{_MOST_COVARIATES}. Name those that matter in covariates=."
        )
    if fills:
        X = job.script.let("X", call(member(X, "fillna"), fills))
    if dummies:
        X = job.script.let("X", call(member(X, "copy")))
        for key, (name, value) in dummies.items():
            column = Term(f"X[{name!r}].eq({value!r}) * 1.0", X.value[name].eq(value) * 1.0)
            X.value[key] = job.script.let(f"X[{key!r}]", column).value
    return X, contrasts


def _categories(job: Job, values: pd.Series, failures: np.ndarray) -> tuple[str, list[str]]:
    """The category with the most failures, and the others that have enough to tell from it."""
    counts = pd.Series(failures).groupby(values.array, observed=True).sum()
    usual, *others = counts.sort_values(ascending=False, kind="stable").index
    if rare := [other for other in others if counts[other] < _FEWEST_FAILURES]:
        job.warn(
            f"{label(values.name)} has fewer than {_FEWEST_FAILURES} failures in "
            f"{joined(map(label, rare))}, too few to measure a difference. Those assets were "
            f"treated like {label(usual)}, which overstates their risk if they are better."
        )
    return usual, [other for other in others if other not in rare]


def _contrast(name: str, values: np.ndarray, weights: np.ndarray) -> Contrast:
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
        raise ValueError(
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
            raise ValueError(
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
        step = np.diff(law._stress(np.array([start, start + rise], float)))[0]
        return Contrast(f"{label(name)} at {start + rise} {unit}, against {start} {unit}", step)
    if isinstance(law, PowerLaw):
        return Contrast(f"{label(name)} higher by a tenth of its value", np.log(1.1))
    return Contrast(f"{label(name)} higher by 1", 1.0)
