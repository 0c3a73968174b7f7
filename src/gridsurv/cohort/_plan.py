"""How much of a fleet to replace, oldest first, to hold its failures to a target."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_numbers, check_level, check_number
from gridsurv.cohort._estimator import CohortDraws, CohortFailureRegressor
from gridsurv.cohort._forecast import (
    fitted_regressor,
    forecast_columns,
    future_years,
    next_stock,
    per_year,
    warn_of_old_stock,
)
from gridsurv.cohort._ledger import FleetLedger
from gridsurv.exceptions import IdentifiabilityWarning, InputError

_HALVINGS = 36
_CONFIDENCES = (0.5, 0.55, 0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99)


def plan_cohort_replacements(
    model: Any,
    ledger: FleetLedger,
    *,
    horizon: int,
    target: Any,
    confidence: float | None = None,
    installed: Any = 0.0,
    level: float = 0.95,
    n_draws: int = 1000,
    random_state: RandomState = 0,
) -> pd.DataFrame:
    """The least amount to replace each year, oldest first, to keep failures at or under a target.

    Where no amount reaches the target, or the totals do not show a rate that rises with age, it
    warns, recommends no replacement for that year, and sets ``target_met`` to False.

    Parameters
    ----------
    model, ledger, horizon
        As in :func:`forecast_cohort`.
    target : float, sequence, or dict or Series by year
        The most failures to allow in a year.
    confidence : float, optional
        The probability with which each year's count must meet the target. By default the
        expected number must.
    installed, level, n_draws, random_state
        As in :func:`forecast_cohort`.

    Returns
    -------
    DataFrame
        Indexed by year: ``replaced`` at its start; the forecast under the plan in ``expected``,
        ``lower`` and ``upper``; ``target``; the ``probability`` of a count at or under it; and
        ``target_met``.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": range(2020, 2025), "installed": 100, "failures": [1, 3, 6, 10, 15]}
    >>> ledger = gs.FleetLedger(pd.DataFrame(totals))
    >>> model = gs.CohortFailureRegressor(exponent=1, quiet_period=0).fit(*ledger.training_data())
    >>> gs.plan_cohort_replacements(model, ledger, horizon=1, target=18)["replaced"].round(1)
    year
    2025    40.0
    Name: replaced, dtype: float64
    """
    regressor, level = fitted_regressor(model), check_level(level)
    confidence = None if confidence is None else check_level(confidence, "confidence")
    years = future_years(ledger, horizon)
    added, targets = (
        per_year(installed, "installed", years),
        per_year(target, "target", years, complete=True),
    )
    planner = _Planner(regressor, regressor._draws(n_draws, random_state))

    closing, rows = ledger._closing, []
    stock = np.zeros((len(years), len(closing) + len(years)))
    for row in range(len(years)):
        rows.append(planner.least(closing, added[row], targets[row], confidence))
        closing = next_stock(closing, added[row], rows[-1]["replaced"])
        stock[row, : len(closing)] = closing[::-1]
    plan = pd.DataFrame(rows, index=pd.Index(years, name="year"))
    planner.warn_about(plan, "in")
    warn_of_old_stock(regressor, stock, years)
    plan = plan.assign(target=targets, **forecast_columns(regressor, planner.draws, stock, level))
    return plan[["replaced", "expected", "lower", "upper", "target", "probability", "target_met"]]


def cohort_replacement_curve(
    model: Any,
    ledger: FleetLedger,
    *,
    target: float,
    confidences: Any = None,
    installed: float = 0.0,
    n_draws: int = 1000,
    random_state: RandomState = 0,
) -> pd.DataFrame:
    """The least amount to replace next year, against the confidence of meeting a target.

    Parameters
    ----------
    model, ledger, target, installed, n_draws, random_state
        As in :func:`plan_cohort_replacements`, for the one year after the ledger.
    confidences : array-like, optional
        By default 13 probabilities from 0.5 to 0.99.

    Returns
    -------
    DataFrame
        Indexed by confidence, with ``replaced``, the ``expected`` failures after that, and
        ``target_met``. Where the target is out of reach, the first two are NaN.

    Examples
    --------
    >>> import pandas as pd
    >>> import gridsurv as gs
    >>> totals = {"year": range(2020, 2025), "installed": 100, "failures": [1, 3, 6, 10, 15]}
    >>> ledger = gs.FleetLedger(pd.DataFrame(totals))
    >>> model = gs.CohortFailureRegressor(exponent=1, quiet_period=0).fit(*ledger.training_data())
    >>> gs.cohort_replacement_curve(model, ledger, target=15)["replaced"].is_monotonic_increasing
    True
    """
    regressor, target = fitted_regressor(model), check_number(target, "target", at_least=0)
    added = per_year(installed, "installed", future_years(ledger, 1))[0]
    wanted = np.atleast_1d(_CONFIDENCES if confidences is None else confidences)
    levels = [check_level(c, "confidences") for c in as_numbers(wanted, "confidences")]
    if not levels:
        raise InputError("confidences is empty. Give probabilities such as [0.5, 0.9].")
    planner = _Planner(regressor, regressor._draws(n_draws, random_state))
    rows = [planner.least(ledger._closing, added, target, confidence) for confidence in levels]
    curve = pd.DataFrame(rows, index=pd.Index(levels, name="confidence"))
    planner.warn_about(curve, "at a confidence of")
    curve.loc[~curve["target_met"], ["replaced", "expected"]] = np.nan
    return curve[["replaced", "expected", "target_met"]]


@dataclass(frozen=True)
class _Planner:
    regressor: CohortFailureRegressor
    draws: CohortDraws

    def least(
        self, stock: Floats, installed: float, target: float, confidence: float | None
    ) -> dict[str, Any]:
        """One year of a plan, from last year's `stock` by vintage."""
        fitted, drawn = self.regressor._by_age(len(stock) + 1), self.draws.by_age(len(stock) + 1)

        def expected(amount: float) -> float:
            return float(next_stock(stock, installed, amount)[::-1] @ fitted)

        def probability(amount: float) -> float:
            means = next_stock(stock, installed, amount)[::-1] @ drawn
            return float(self.draws.laws.cdf(target, means))

        def meets(amount: float) -> bool:
            if confidence is None:
                return expected(amount) <= target
            return probability(amount) >= confidence

        amount, met = 0.0, meets(0.0)
        if not met and self.regressor.rate_rises_:
            # Some draws may fall with age, so more is not always better: go vintage by vintage.
            ends = np.append(0, np.cumsum(stock[stock > 0]))
            first = next((i for i in range(1, len(ends)) if meets(ends[i])), None)
            if first is not None:
                short, amount, met = ends[first - 1], ends[first], True
                for _ in range(_HALVINGS):
                    middle = (short + amount) / 2
                    short, amount = (short, middle) if meets(middle) else (middle, amount)
                # A hair more, so that the order of a sum cannot tip the forecast over the target.
                amount = min(amount * (1 + 1e-10), ends[first])
        return {
            "replaced": amount,
            "expected": expected(amount),
            "probability": probability(amount),
            "target_met": met,
            "all_new": expected(stock.sum()),
        }

    def warn_about(self, plan: pd.DataFrame, preposition: str) -> None:
        self.regressor._warn_of_doubts()
        missed = plan[~plan["target_met"]]
        if not len(missed):
            return
        where = f"{preposition} {listing(missed.index)}"
        if not self.regressor.rate_rises_:
            warn(
                f"The target is missed {where}, but no replacement is recommended: the fitted "
                f"rate (exponent {self.regressor.exponent_:.2g}) does not rise with age, or not "
                "by more than chance, so it is no ground for replacing the oldest. Fix "
                f"{spell('exponent')} from other knowledge, or fit the ages at failure.",
                IdentifiabilityWarning,
            )
        else:
            warn(
                f"The target cannot be reached {where}, so no replacement is recommended there: "
                f"even with the whole fleet new, {missed['all_new'].iloc[0]:.3g} failures are "
                "expected. Raise the target, or ask for less confidence.",
                UserWarning,
            )
