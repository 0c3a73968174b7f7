"""The report's logs of inspections, and of hot spots computed from load and weather."""

from typing import Any

from gridsurv._messages import counted, listing, spell
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import find_column, show_columns
from gridsurv.report.page import Expression, Job, gs, joined, label, number
from gridsurv.report.register._covariates import usual_stresses
from gridsurv.report.register._request import ThermalRequest


def thermal_columns(request: ThermalRequest, columns: Any) -> list[str]:
    """Those of the register's `columns` that the thermal model reads."""
    rating = request.rating if _number(request.rating) is None else None
    named = {"station": request.station, "rating": rating}
    return [_register_column(name, columns, flag) for flag, name in named.items() if name]


def _register_column(name: str, columns: Any, flag: str) -> str:
    try:
        return find_column(name, list(columns), flag)
    except InputError:
        raise InputError(
            f"{spell(flag, name)} is not among the register's covariates. Add it with "
            f"{spell('covariates')}. A column with one value is no covariate, and is not needed: "
            "give the rating as a number, or the weather of that one station.",
            argument=flag,
        ) from None


def _number(text: str | None) -> float | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return None


def hot_spots(
    job: Job, request: ThermalRequest, assets: Expression, log: Expression, unit: str
) -> tuple[Expression, list[Any]]:
    """The log with the hot spots, and the accounts of any weather file."""
    script, accounts = job.script, []
    script.comment("Compute the hot spots")
    options: dict[str, Any] = {"load": find_column(request.load, log.value.columns, "load")}
    if request.weather is not None:
        weather, read = script.unpack(
            ["weather", "weather_accounts"],
            gs.io.read_conditions(request.weather, return_account=True),
        )
        options |= {
            "ambient": weather,
            "ambient_column": _ambient_column(request, weather.value.columns),
        }
        accounts = read.value
    elif (constant := _number(request.ambient)) is not None:
        options["ambient"] = constant
    else:
        options["ambient"] = _ambient_column(request, log.value.columns)

    def by_transformer(name: str, flag: str) -> Expression:
        column = _register_column(name, assets.value.X, flag)
        groups = assets.located(log).groupby("series", observed=True)[column]
        if len(varying := groups.value.nunique().loc[lambda counts: counts > 1]):
            message = f"The assets of series {listing(varying.index)} differ in {column!r}."
            raise InputError(f"{message} Give each transformer its own series.", argument=flag)
        return groups.first()

    if request.station is not None:
        stations = by_transformer(request.station, "station")
        if stations.value.dtype.kind == "f":  # The register has as numbers what a log has as names.
            names = {_number(name): name for name in options["ambient"].value.series}
            stations = stations.map({n: names.get(n, n) for n in stations.value.dropna().tolist()})
        options["stations"] = stations
    if request.rating is not None:
        rating = _number(request.rating)
        options["rating"] = by_transformer(request.rating, "rating") if rating is None else rating
    options |= {"cooling": request.cooling, "unit": None if log.value.is_dated else unit}
    job.assumptions.append(
        f"The hot spots follow from {label(options['load'])} and the ambient temperature by "
        f"IEC 60076-7, with its default constants for {request.cooling or 'ONAN'} cooling."
    )
    return script.let("heat", gs.transformer_temperatures(log, **options)), accounts


def _ambient_column(request: ThermalRequest, columns: list[str]) -> str:
    if request.ambient is not None:
        return find_column(request.ambient, columns, "ambient")
    if found := [name for name, law in usual_stresses(columns).items() if law == "celsius"]:
        return found[0]
    raise InputError(
        f"None of the readings {show_columns(columns)} is named as a temperature in Celsius. Name "
        f"one in {spell('ambient')}, give a number there, or add {spell('weather')}."
    )


def inspection_options(
    job: Job, log: Any, before: dict[str, float], delay: str | None, series: Any
) -> dict[str, Any]:
    """The binner's arguments for a log of inspections. `series` names each asset."""
    defaults = {find_column(name, log.columns, "before"): value for name, value in before.items()}
    stated = joined(f"{label(name)} is {number(value)}" for name, value in defaults.items())
    job.assumptions.append(
        f"Until an asset's first inspection {stated}, and "
        f"{counted((~series.isin(log.series)).sum(), 'asset')} had none. Each result holds until "
        "the next. The forecast and the lives hold the last result for good, so they are too "
        "hopeful over long spans if results tend to get worse."
    )
    wait = delay if _number(delay) is None else _number(delay)
    return {"outside": "carry_forward", "before": defaults, "delay": wait}
