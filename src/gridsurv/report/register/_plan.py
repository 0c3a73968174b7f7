"""The replacement plan of a register's report, and what it assumes of the new assets."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridsurv._dates import YEAR, seconds_per
from gridsurv._messages import counted, listing, spell
from gridsurv._typing import Floats
from gridsurv._validation import refuse_rows
from gridsurv.exceptions import InputError
from gridsurv.io.parsing import find_column, key, show_columns
from gridsurv.report.page import Expression, joined, label, number
from gridsurv.report.register._request import PlanRequest

if TYPE_CHECKING:
    from gridsurv.report.register._analysis import RegisterAnalysis

_DRAWS = 100
# A make is no longer installed if this many were to be expected since its last one, which leaves a
# chance of one in a thousand, and that was at least this many years before the last of any make.
_FEWEST_MISSING, _FEWEST_YEARS = 7.0, 2.0


def plan_options(study: "RegisterAnalysis", request: PlanRequest) -> dict[str, Any]:
    """The arguments of ``plan_replacements``. They are read first, so that mistakes show early."""
    force, exclude = (
        _selection(study, name, getattr(request, name)) for name in ("force", "exclude")
    )
    if force is not None and exclude is not None:
        problem = f"{spell('force')} and {spell('exclude')} both hold"
        refuse_rows(
            (force & exclude).value, problem, "Choose one for each asset.", force.value.index
        )
    costs = {
        name: study.per_asset(getattr(request, name)) for name in ("planned_cost", "failure_cost")
    }
    for name, column in costs.items():
        if isinstance(column, Expression):
            problem = f"{spell(name, getattr(request, name))} is empty"
            remedy = "Give every asset in service a cost."
            refuse_rows(column.value.isna(), problem, remedy, column.value.index)
    study.job.assumptions.append(_cost_assumption(study, request))
    return costs | {
        "budget": request.budget,
        "max_replacements": request.max_replacements,
        "successor": _successor(study, request.successor) or None,
        "force": force,
        "deadline": request.deadline,
        "exclude": exclude,
        "length": study.assets.length if request.per_length else None,
        "discount_rate": np.log1p(request.yearly_discount) * seconds_per(study.unit) / YEAR or None,
        "level": study.job.level,
        "n_draws": _DRAWS,
        "verbose": study.job.verbose,
    }


def _cost_assumption(study: "RegisterAnalysis", request: PlanRequest) -> str:
    planned, failure = (
        f"each asset's {label(cost)}" if isinstance(cost, str) else f"{cost:,.10g}"
        for cost in (request.planned_cost, request.failure_cost)
    )
    per_length = f" per unit of {label(study.assets.length)}" * request.per_length
    text = (
        f"A planned replacement costs {planned}{per_length}, and a failure {failure} in all. Costs "
        f"are discounted by {100 * request.yearly_discount:g}% a year. A budget is for the planned "
        f"replacements of {counted(study.period, study.unit)}."
    )
    if isinstance(request.budget, list):
        text += f" The budgets are {'; '.join(f'{amount:,.10g}' for amount in request.budget)}."
    return text


def _selection(study: "RegisterAnalysis", name: str, rules: dict[str, list[str]]) -> Any:
    """The mask of the assets in service that have any of the values in `rules`, or None."""
    mask = None
    for asked, values in rules.items():
        column = study.per_asset(asked)
        known: dict[str, list[str]] = {}
        for text in column.value.dropna().unique():
            known.setdefault(_comparable(text), []).append(text)
        if absent := [value for value in values if _comparable(value) not in known]:
            raise InputError(
                f"{spell(name, {asked: absent})} matches no asset in service. That column has "
                f"{listing(column.value.dropna().unique())}.",
                argument=name,
            )
        own = column.isin([text for value in values for text in known[_comparable(value)]])
        mask = own if mask is None else mask | own
    if mask is None:
        return None
    n_assets = study.assets.sample_weight[study.alive.value] @ mask.value
    verb = "forced into" if name == "force" else "kept out of"
    study.job.assumptions.append(
        f"{spell(name, rules)}: {counted(n_assets, 'asset')} {verb} the plan."
    )
    return study.job.script.let(name, mask)


def _comparable(value: Any) -> str:
    """A value without its case, its outer spaces or a closing ``.0``."""
    return str(value).strip().casefold().removesuffix(".0")


def _successor(study: "RegisterAnalysis", asked: dict[str, str]) -> dict[str, Any]:
    """The values of ``--successor``, in the types of their columns."""
    register, values = study.assets.X, {}
    for name, text in asked.items():
        if key(name) not in map(key, register.columns):
            raise InputError(
                f"{spell('successor', {name: text})} names no covariate. They are: "
                f"{show_columns(register.columns) or 'none'}. To use another column, name it with "
                f"{spell('covariates')} too.",
                argument="successor",
            )
        column = register[name := find_column(name, register.columns, "successor")]
        value = _as_value(column, text)
        if name in study.register_laws:  # X holds the stress that the law makes of the value
            value = (
                study.register_laws[name]
                .fit(register[[name]])
                .transform(pd.DataFrame({name: [value]}))
                .item()
            )
        is_vintage = column.dtype.kind == "M" and name == study.assets.account.columns["installed"]
        values[study.installed or name if is_vintage else name] = value
    return values


def _as_value(column: pd.Series, text: str) -> Any:
    expected = "a date such as 2025-01-01" if column.dtype.kind == "M" else "a number"
    try:
        if column.dtype.kind == "M":
            return pd.Timestamp.fromisoformat(text).date().isoformat()
        if column.dtype.kind == "f":
            return float(np.asarray_chkfinite({"yes": 1, "no": 0}.get(text.lower(), text), float))
        levels = column.dropna().unique()
        expected = f"one of {listing(levels)}. The life of a make with no record is unknown"
        return next(level for level in levels if level.casefold() == text.strip().casefold())
    except (ValueError, StopIteration):
        message = f"{spell('successor', {column.name: text})} must give {expected}."
        raise InputError(message, argument="successor") from None


def describe_successors(
    study: "RegisterAnalysis", request: PlanRequest, successor: dict[str, Any]
) -> str:
    """Say what a new asset was taken to be, and point out any makes that are no longer bought."""
    differences = [f"{label(name)} {label(value)}" for name, value in request.successor.items()]
    vintage = study.auto.successor_vintage_
    if vintage is not None and study.auto.installed not in successor:
        differences.append(f"the life of those installed in {vintage.year}")
    text = (
        "Replacement is like for like: each successor is of the same kind as the asset that it "
        f"replaces. If new ones are better, more replacements pay; see {spell('successor')}."
    )
    if differences:
        text = f"Each successor has {joined(differences)}, and is otherwise like the one replaced."
    text += " It has no past failures, and is an average one of its kind." * study.repaired
    rare = getattr(study.model["encode"], "rare_levels_", {})
    for name in (name for name, value in successor.items() if value in rare.get(name, ())):
        level = f"{label(name)} {label(successor[name])}"
        average = f"{level} was taken to last as long as the fleet's average"
        text += f" {average}."
        study.job.alert(
            f"{average}, because it has too few failures for an estimate of its own. If it is "
            "better than that, the plan replaces too few. Try another that is known to be like it."
        )
    study.job.assumptions.append(text)
    for name in study.assets.X.select_dtypes("category").columns.difference(list(successor)):
        _point_out_discontinued(study, name)
    return text


def _point_out_discontinued(study: "RegisterAnalysis", name: str) -> None:
    assets, column = study.assets, study.assets.X[name]
    years = np.where(assets.in_service, -assets.y["time"] * seconds_per(study.unit) / YEAR, np.nan)
    if is_dated := "installed" in assets.dates:
        years = (assets.dates["installed"] - pd.Timestamp(0)).dt.days.to_numpy() / 365.2425 + 1970
    last, current = _discontinued(column, years, assets.sample_weight)
    found = []
    for level, year in last.items():
        when = f"in {np.floor(year):.0f}" if is_dated else f"{number(-year)} years ago"
        if n_assets := assets.sample_weight @ (assets.in_service & (column == level)):
            found.append(f"{label(level)} (last {when}, {number(n_assets)} in service)")
    text = f"No longer being installed, it seems: {label(name)} {joined(found, 4)}."
    if found and name in study.model["columns"].columns:
        study.job.alert(
            f"{text} Yet the plan gives each asset a successor of its own {label(name)}. If new "
            "assets are better than that, it replaces too few. Say what is bought now, as in "
            f"{spell('successor', {name: current})}."
        )
    elif found:
        unused = f"The model does without {label(name)}, so that does not change the plan."
        study.job.assumptions.append(f"{text} {unused}")


def _discontinued(column: pd.Series, years: Floats, weights: Floats) -> tuple[pd.Series, Any]:
    """The last installation of each level that has stopped, and the commonest level since then."""
    rows = pd.DataFrame({"level": column.to_numpy(object), "year": years, "weight": weights})
    rows = rows[weights > 0].dropna().sort_values("year")
    levels = rows.groupby("level").agg(
        first=("year", "min"), last=("year", "max"), n=("weight", "sum")
    )
    installed = np.append(0.0, rows["weight"].cumsum())
    before = installed[np.searchsorted(rows["year"], levels["first"])]
    until = installed[np.searchsorted(rows["year"], levels["last"], "right")]
    # The share in the level's own era leaves out its two ends, which are there by definition.
    missing = (levels["n"] - 2) / (until - before) * (installed[-1] - until)
    stopped = (missing >= _FEWEST_MISSING) & (rows["year"].max() - levels["last"] >= _FEWEST_YEARS)
    last = levels.loc[stopped, "last"]
    since = rows[rows["year"] > last.max()].groupby("level")["weight"].sum()
    return last, since.idxmax() if len(since) else None
