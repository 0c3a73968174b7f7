"""From a register's columns and a log's readings to the covariates of a model."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from gridsurv._messages import counted, spell
from gridsurv._typing import Floats
from gridsurv.base import indicator_name
from gridsurv.conditions import Arrhenius, ConditionLog, PowerLaw, StressLaw
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import find_column, show_columns, words
from gridsurv.report._formatting import joined, label, number, round_number
from gridsurv.report._job import Expression, Job, gs
from gridsurv.selection.auto import vintage_name

_ROOM_TEMPERATURE = {"C": 25.0, "F": 77.0, "K": 298.15}
_TEMPERATURE = re.compile(r"\b(temp|temperature?|tt tu|tt 10)\b")
_HUMIDITY = re.compile(r"\b(rh|rhum|humidity|luftfeuchte|rf tu|rf 10)\b")


@dataclass(frozen=True)
class Contrast:
    """A change that a reader can picture, and the `step` in the covariate that it amounts to.

    For the indicator of a level, `name` is the report's name for it, such as ``maker = Volta``, and
    `category` is the register's column.
    """

    description: str
    step: float
    name: str | None = None
    category: str | None = None


def covariate_contrasts(model: Pipeline, X: pd.DataFrame, weights: Floats) -> dict[str, Contrast]:
    """A contrast for each static covariate of a fitted candidate, by its encoded name."""
    if (encoder := model["encode"]) == "passthrough":
        return {}
    selected, contrasts = model["columns"].transform(X), {}
    for name, kind in encoder.kinds_.items():
        shown = label(name)
        if kind == "category":
            reference = label(encoder.reference_levels_[name])
            for level in encoder.level_shares_[name]:
                description = f"{shown} {label(level)}, against {reference}"
                contrast = Contrast(description, 1.0, f"{name} = {level}", name)
                contrasts[indicator_name(name, level)] = contrast
        elif kind == "log":
            contrasts[f"log({name})"] = Contrast(f"{shown} twice as large", np.log(2))
        elif kind not in ("history", "passthrough"):
            known = selected[name].notna().to_numpy() & (weights > 0)
            values = selected[name][known]
            if kind == "date":
                contrasts[f"year({name})"] = _later(shown, values.dt.year, weights[known])
            elif name == vintage_name(model["columns"].vintage):
                contrasts[name] = _later("installation", values, weights[known])
            else:
                contrasts[name] = _contrast(name, values, weights[known])
    return contrasts


def _usual_step(values: Floats, weights: Floats) -> float:
    """About one standard deviation."""
    return round_number(float(np.sqrt(np.cov(values, aweights=weights, ddof=0))) or 1.0)


def _later(event: str, years: Floats, weights: Floats) -> Contrast:
    step = _usual_step(years, weights)
    return Contrast(f"{event} {counted(step, 'year')} later", step)


def _contrast(name: str, values: Floats, weights: Floats) -> Contrast:
    """Yes against no for an indicator, and otherwise about one standard deviation."""
    if np.isin(values, (0, 1)).all():
        return Contrast(f"{label(name)} yes (1), against no (0)", 1.0)
    step = _usual_step(values, weights)
    return Contrast(f"{label(name)} higher by {number(step)}", step)


def stress_laws(job: Job, log: ConditionLog, asked: dict[str, str]) -> dict[str, Expression]:
    """The stress laws that were asked for, or else those of a temperature and a humidity."""
    chosen = {find_column(name, log.columns, "stresses"): law for name, law in asked.items()}
    if not (chosen := chosen or _usual_stresses(log.columns)):
        example = spell("stresses", {log.columns[0]: "linear"})
        raise InputError(
            f"None of the readings {show_columns(log.columns)} is named as a temperature or a "
            f"humidity. Say which of them age the assets, as in {example}."
        )
    laws = {}
    for name, law in chosen.items():
        if law in ("celsius", "fahrenheit", "kelvin"):
            unit = law[0].upper()
            laws[name] = gs.Arrhenius(reference=_ROOM_TEMPERATURE[unit], unit=unit)
            meaning = f"a temperature in {law.title()}, under Arrhenius's law"
        elif law == "humidity":
            laws[name] = gs.PowerLaw(reference=80, upper=100)
            meaning = "a relative humidity in percent, under a power law"
        elif law == "power":
            laws[name], meaning = gs.PowerLaw(reference=1), "a stress under a power law"
        elif law == "magnitude":
            laws[name] = gs.PowerLaw(reference=1, magnitude=True)
            meaning = "a signed load, whose magnitude is under a power law"
        else:
            laws[name], meaning = gs.LogLinear(), "a stress under a log-linear law"
        job.assumptions.append(f"The readings of {label(name)} are {meaning}.")
    if unused := [label(name) for name in log.columns if name not in chosen]:
        text = f"The readings of {joined(unused)} were not used. Choose with {spell('stresses')}."
        job.assumptions.append(text)
    return laws


def _usual_stresses(columns: list[str]) -> dict[str, str]:
    """Find at most one temperature and one humidity by their names, and name the law of each."""
    names = {column: " ".join(words(column)) for column in columns}
    scales = {"f": "fahrenheit", "degf": "fahrenheit", "fahrenheit": "fahrenheit"}
    scales |= {"k": "kelvin", "kelvin": "kelvin"}
    found = {}
    for pattern in (_TEMPERATURE, _HUMIDITY):
        matches = [column for column, name in names.items() if pattern.search(name)]
        if len(matches) > 1:
            raise InputError(
                f"The readings {show_columns(matches)} seem to be of one kind. Say which of them "
                f"age the assets, and under which law, with {spell('stresses')}."
            )
        for column in matches:
            scale = scales.get(names[column].split()[-1], "celsius")
            found[column] = scale if pattern is _TEMPERATURE else "humidity"
    return found


def stress_contrast(name: str, law: StressLaw) -> Contrast:
    """Ten degrees more under Arrhenius's law, a tenth more under a power law, or else one more."""
    if isinstance(law, Arrhenius):
        start, rise = round(law.reference), 20 if law.unit == "F" else 10
        unit = "K" if law.unit == "K" else f"°{law.unit}"
        step = float(np.ptp(clone(law).fit_transform([[start], [start + rise]])))
        return Contrast(f"{label(name)} at {start + rise} {unit}, against {start} {unit}", step)
    if isinstance(law, PowerLaw):
        return Contrast(f"{label(name)} at 1.1 times its value", np.log(1.1))
    return Contrast(f"{label(name)} higher by 1", 1.0)
