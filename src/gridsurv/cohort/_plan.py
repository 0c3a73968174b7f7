"""How much of a fleet to replace, oldest first, to hold its failures to a target."""

from typing import Any

import numpy as np
import pandas as pd

from gridsurv._messages import listing, spell, warn
from gridsurv._typing import Floats, RandomState
from gridsurv._validation import as_numbers, check_level, check_number
from gridsurv.cohort._forecast import CohortForecaster, fitted_regressor, future_years, per_year
from gridsurv.cohort._ledger import FleetLedger
from gridsurv.cohort._stock import next_stock
from gridsurv.exceptions import IdentifiabilityWarning, InputError

_BISECTIONS = 36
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
    model : fitted CohortFailureRegressor
        Or a search that holds one.
    ledger : FleetLedger
        The fleet's yearly totals.
    horizon : int
        The number of years to plan.
    target : float, sequence, or dict or Series by year
        The most failures to allow in a year.
    confidence : float, optional
        The probability with which each year's count must meet the target. By default the
        expected number must.
    installed : float, sequence, or dict or Series by year, default=0.0
        The amount added to the fleet at the start of each year. See :func:`forecast_cohort`.
    level : float, default=0.95
        The level of the prediction intervals.
    n_draws : int, default=1000
        The number of refits in the parametric bootstrap.
    random_state : int or generator, default=0
        The seed or generator of the random draws.

    Returns
    -------
    DataFrame
        Indexed by year: ``replaced`` at its start; the forecast under the plan in ``expected``,
        ``lower`` and ``upper``; ``target``; the ``probability`` of a count at or under it;
        ``target_met``; and the predictive ``median``.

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
    added = per_year(installed, "installed", years)
    targets = per_year(target, "target", years, complete=True)
    planner = _CohortPlanner(regressor, n_draws, random_state)

    closing, rows = ledger._closing, []
    stock = np.zeros((len(years), len(closing) + len(years)))
    for row in range(len(years)):
        rows.append(planner.plan_year(closing, added[row], targets[row], confidence))
        closing = next_stock(closing, added[row], rows[-1]["replaced"])
        stock[row, : len(closing)] = closing[::-1]
    plan = pd.DataFrame(rows, index=pd.Index(years, name="year"))
    planner.warn_of_missed_targets(plan, "in")
    planner.warn_of_extrapolation(stock, years)
    plan = plan.assign(target=targets, **planner.columns(stock, level))
    plan = plan[["replaced", "expected", "lower", "upper", "target", "probability", "target_met"]]
    return plan.assign(median=planner.quantile(stock, 0.5, "count"))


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
    model : fitted CohortFailureRegressor
        Or a search that holds one.
    ledger : FleetLedger
        The fleet's yearly totals.
    target : float, sequence, or dict or Series by year
        The most failures to allow in the one year after the ledger.
    confidences : array-like of shape (n_confidences,), optional
        By default 13 probabilities from 0.5 to 0.99.
    installed : float, sequence, or dict or Series by year, default=0.0
        The amount added to the fleet at the start of each year. See
        :func:`plan_cohort_replacements`.
    n_draws : int, default=1000
        The number of refits in the parametric bootstrap.
    random_state : int or generator, default=0
        The seed or generator of the random draws.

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
    planner = _CohortPlanner(regressor, n_draws, random_state)
    rows = [planner.plan_year(ledger._closing, added, target, level) for level in levels]
    curve = pd.DataFrame(rows, index=pd.Index(levels, name="confidence"))
    planner.warn_of_missed_targets(curve, "at a confidence of")
    curve.loc[~curve["target_met"], ["replaced", "expected"]] = np.nan
    return curve[["replaced", "expected", "target_met"]]


class _CohortPlanner(CohortForecaster):
    """A forecaster that searches for the amount to replace."""

    def plan_year(
        self, stock: Floats, installed: float, target: float, confidence: float | None
    ) -> dict[str, Any]:
        """The least amount that meets `target`, from last year's `stock` by vintage.

        The rate may fall with age under some draws, so replacing more does not always help. The
        search therefore finds the first whole vintage that is enough, and bisects within it.
        """
        fitted, drawn = self.rates_by_age(len(stock) + 1)

        def expected(amount: float) -> float:
            return float(next_stock(stock, installed, amount)[::-1] @ fitted)

        def probability(amount: float) -> float:
            means = next_stock(stock, installed, amount)[::-1] @ drawn
            return float(self.distributions.cdf(target, means))

        def meets(amount: float) -> bool:
            if confidence is None:
                return expected(amount) <= target
            return probability(amount) >= confidence

        amount, met = 0.0, meets(0.0)
        if not met and self.regressor.rate_rises_:
            ends = np.append(0, np.cumsum(stock[stock > 0]))
            first = next((i for i in range(1, len(ends)) if meets(ends[i])), None)
            if first is not None:
                short, amount, met = ends[first - 1], ends[first], True
                for _ in range(_BISECTIONS):
                    middle = (short + amount) / 2
                    short, amount = (short, middle) if meets(middle) else (middle, amount)
                # A small margin, so that rounding cannot put the forecast over the target.
                amount = min(amount * (1 + 1e-10), ends[first])
        return {
            "replaced": amount,
            "expected": expected(amount),
            "probability": probability(amount),
            "target_met": met,
            "all_new": expected(stock.sum()),
        }

    def warn_of_missed_targets(self, plan: pd.DataFrame, preposition: str) -> None:
        self.regressor._warn_if_unreliable()
        if not len(missed := plan[~plan["target_met"]]):
            return
        where = f"{preposition} {listing(missed.index)}"
        if not self.regressor.rate_rises_:
            warn(
                f"The target is missed {where}, but no replacement is recommended: the fitted "
                f"rate (exponent {self.regressor.exponent_:.2g}) does not rise with age, or not "
                "by more than chance, so there is no reason to replace the oldest. Fix "
                f"{spell('exponent')} from other knowledge, or fit the ages at failure.",
                IdentifiabilityWarning,
                "rate_not_rising",
                missed=missed.index,
            )
        else:
            warn(
                f"The target cannot be reached {where}, so no replacement is recommended there: "
                f"even with the whole fleet new, {missed['all_new'].iloc[0]:.3g} failures are "
                "expected. Raise the target, or ask for less confidence.",
                UserWarning,
                "target_unreachable",
                missed=missed.index,
            )
