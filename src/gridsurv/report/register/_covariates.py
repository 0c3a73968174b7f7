"""From a register's columns and a log's readings to the covariates of a model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from gridsurv._messages import counted, spell
from gridsurv._typing import Floats
from gridsurv._validation import refuse_rows
from gridsurv.base import indicator_name
from gridsurv.conditions import Arrhenius, ConditionLog, PowerLaw, StressLaw
from gridsurv.conditions.log import access
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import Account, find_column, key, show_columns, words
from gridsurv.io.readers import is_temperature, scale_conflict, temperature_scale
from gridsurv.report.page import Expression, Job, gs, joined, label, number, round_number
from gridsurv.selection.auto import vintage_name

_ROOM_TEMPERATURE = {"C": 25.0, "F": 77.0, "K": 298.15}
_LAWS = {"C": "celsius", "F": "fahrenheit", "K": "kelvin"}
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


def temperature_law(name: str, values: Floats, accounts: list[Account]) -> str | None:
    """The law of a temperature: that of its stated unit, or else the one that its values suit."""
    if (scale := _stated_scale(name, accounts)) is None and is_temperature(name):
        scale = scale_conflict("C", values) or "C"
    return scale and _LAWS[scale]


def _stated_scale(name: str, accounts: list[Account]) -> str | None:
    stated = (u for a in accounts for n, u in (a.units or {}).items() if key(n) == key(name))
    return next(stated, None) or temperature_scale(name)


def _check_scale(
    job: Job, name: str, law: str, values: Floats, accounts: list[Account], asked: bool
) -> None:
    """Check the unit of a temperature's law against its values, and against the file's own."""
    scale, stated = law[0].upper(), _stated_scale(name, accounts)
    if other := scale_conflict(scale, values):
        text = (
            f"The values of {label(name)} look like {_LAWS[other].title()}, not {law.title()}. If "
            f"they are, pass {spell('stresses', {name: _LAWS[other]})}"
        )
        if not asked:
            remedy = f"if not, {spell('stresses', {name: law})}"
            raise InputError(f"{text}; {remedy}.", code="unit_conflict", column=name, unit=scale)
        job.alert(f"{text}.")
    elif stated not in (None, scale):
        job.warn(
            f"{label(name)} states {_LAWS[str(stated)].title()}, but was taken as {law.title()}."
        )
    elif not (asked or stated) and scale == "K":
        job.warn(
            f"{label(name)} states no unit. By its values it was taken as Kelvin. If it is not, "
            f"give its law with {spell('stresses')}."
        )
    elif not (asked or stated):
        job.assumptions.append(
            f"{label(name)} states no unit. If it is in Fahrenheit, pass "
            f"{spell('stresses', {name: 'fahrenheit'})}."
        )


def split_stresses(
    asked: dict[str, str], X: pd.DataFrame, log: ConditionLog | None
) -> tuple[dict[str, str], dict[str, str]]:
    """The laws that were asked for the log's readings, and those for the register's columns."""
    readings = [] if log is None else log.columns
    of_log, of_register = {}, {}
    for name, law in asked.items():
        if key(name) in map(key, readings):
            of_log[find_column(name, readings, "stresses")] = law
        elif key(name) in map(key, X.columns):
            of_register[find_column(name, X.columns, "stresses")] = law
        else:
            known = show_columns([*readings, *X.columns]) or "none"
            raise InputError(
                f"{spell('stresses', {name: law})} names no reading or covariate. They are: "
                f"{known}. To use another column, name it with {spell('covariates')} too.",
                code="missing_column",
                role="stresses",
            )
    return of_log, of_register


def register_laws(
    job: Job, X: pd.DataFrame, asked: dict[str, str], accounts: list[Account]
) -> dict[str, Expression]:
    """The laws of stresses that are constant for each asset, as in an accelerated life test.

    Each is about the mildest level in the register, so its stress is zero there, and no candidate
    takes it for a size whose logarithm could be used.
    """
    laws = {}
    for name, law in asked.items():
        if X[name].dtype.kind != "f":
            raise InputError(
                f"Column {name!r} holds no numbers, so it is not a stress. Correct its values, or "
                f"leave it out of {spell('stresses')}."
            )
        values = X[name].to_numpy()
        remedy = f"Complete it, or leave it out of {spell('stresses')}."
        refuse_rows(np.isnan(values), f"The stress {name!r} is missing", remedy, X.index)
        if law in _LAWS.values():
            _check_scale(job, name, law, values, accounts, asked=True)
        levels = values if law in (*_LAWS.values(), "linear") else np.abs(values[values != 0])
        reference = float(levels.min(initial=np.abs(values).max() or 1.0))
        laws[name], meaning = _law(law, reference)
        about = f", about {number(reference)}" * (law != "linear")
        job.assumptions.append(f"Each asset's {label(name)} is {meaning}{about}.")
    return laws


def stress_laws(
    job: Job, log: ConditionLog, asked: dict[str, str], accounts: list[Account]
) -> dict[str, Expression]:
    """The stress laws that were asked for, or else those of a temperature and a humidity."""
    if not (chosen := asked or usual_stresses(log.columns, accounts)):
        examples = [spell("stresses", {log.columns[0]: law}) for law in ("celsius", "linear")]
        raise InputError(
            f"None of the readings {show_columns(log.columns)} is named as a temperature or a "
            f"humidity. Say which of them age the assets, as in {' or '.join(examples)}."
        )
    laws = {}
    for name, law in chosen.items():
        if law in _LAWS.values():
            values = access.in_memory(log, "a report").values[name]
            law = law if asked else str(temperature_law(name, values, accounts))
            _check_scale(job, name, law, values, accounts, bool(asked))
        laws[name], meaning = _law(law)
        job.assumptions.append(f"The readings of {label(name)} are {meaning}.")
    if unused := [label(name) for name in log.columns if name not in chosen]:
        text = f"The readings of {joined(unused)} were not used. Choose with {spell('stresses')}."
        job.assumptions.append(text)
    return laws


def _law(law: str, reference: float | None = None) -> tuple[Expression, str]:
    """The law that the command calls `law`, by default about a usual reference, and its meaning."""
    if law in _LAWS.values():
        unit = law[0].upper()
        reference = _ROOM_TEMPERATURE[unit] if reference is None else reference
        meaning = f"a temperature in {law.title()}, under Arrhenius's law"
        return gs.Arrhenius(reference=reference, unit=unit), meaning
    if law == "humidity":
        meaning = "a relative humidity in percent, under a power law"
        return gs.PowerLaw(reference=reference or 80, upper=100), meaning
    if law == "power":
        return gs.PowerLaw(reference=reference or 1), "a stress under a power law"
    if law == "magnitude":
        meaning = "a signed load, whose magnitude is under a power law"
        return gs.PowerLaw(reference=reference or 1, magnitude=True), meaning
    return gs.LogLinear(), "a stress under a log-linear law"


def usual_stresses(columns: list[str], accounts: Sequence[Account] = ()) -> dict[str, str]:
    """Find at most one temperature and one humidity, and name the law of each."""
    scales = {name: _stated_scale(name, list(accounts)) for name in columns}
    temperatures = list(filter(is_temperature, columns)) or [n for n in columns if scales[n]]
    humidities = [name for name in columns if _HUMIDITY.search(" ".join(words(name)))]
    for matches in (temperatures, humidities):
        if len(matches) > 1:
            raise InputError(
                f"The readings {show_columns(matches)} seem to be of one kind. Say which of them "
                f"age the assets, and under which law, with {spell('stresses')}."
            )
    laws = {name: _LAWS[scales[name] or "C"] for name in temperatures}
    return laws | dict.fromkeys(humidities, "humidity")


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
