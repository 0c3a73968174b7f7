"""The part of a register's page that shows how its forecast would have done in past years."""

import pandas as pd

from gridsurv import plotting
from gridsurv._messages import counted
from gridsurv.report.page import Block, PageTable, intervals, joined, number, percent, picture
from gridsurv.report.register._analysis import RegisterAnalysis
from gridsurv.selection.backtests import NAIVE

_RULE = "simply repeating the average of the five years before"
_TOO_SHORT = (
    "The records are too short, or have too few failures, to test this forecast on past years."
)
_NO_DATES = (
    "Without dates, the forecast cannot be tested on past years, and its range leaves out the "
    "differences between years, so it is too narrow."
)
_FEWEST_FOR_ALERT = 3  # past forecasts


def self_test(study: RegisterAnalysis) -> tuple[str, list[Block]]:
    """A sentence for the opening summary, and the section that goes right under it."""
    if study.auto.installed is None:
        return _NO_DATES, []
    if study.backtest_summary is None or not study.backtest_summary["forecasts"].all():
        return _TOO_SHORT, []
    sentence = _verdict(study)
    horizon = study.backtest_summary.index[-1][0]
    whole = "assets" if study.assets.length is None else "length"
    first = "those that failed most before" if study.repaired else "the oldest"
    blocks: list[Block] = [
        "The records were cut at the start of past years. Each time a model was chosen and fitted "
        "from what was then known, and its forecast was compared with what followed. The naive "
        "forecast repeats the average of the five years before.",
        _past_forecasts(study, horizon),
        picture(
            f"Forecasts of the next {counted(horizon, study.unit)}, and what happened.",
            plotting.plot_backtest,
            study.auto.backtest_.rename({"auto": "This method"}, level="model"),
        ),
        "The error is the mean absolute error. The score is the mean interval score: the width of "
        "the range, plus a penalty for each miss. For both, lower is better. The last column is "
        f"the share of the failures that came from the fifth of the {whole} thought most at risk, "
        f"where the naive rule takes {first}.",
        _measures(study),
    ]
    return sentence, blocks


def _verdict(study: RegisterAnalysis) -> str:
    """How the method did at the longest horizon, and at any other where the naive rule beat it."""
    own = study.backtest_summary.xs("auto", level="model")
    horizon, row = own.index[-1], own.iloc[-1]
    n, held = int(row["forecasts"]), int(row["held"])
    span = counted(horizon, study.unit)
    text = (
        f"Tried on past years, the range for {span} held what happened {held} of {n} times. The "
        f"method was off by {number(row['absolute_error'])} failures on average"
    )
    naive = number(study.backtest_summary.loc[(horizon, NAIVE), "absolute_error"])
    if row["relative_error"] > 1:
        text += f", which is worse than {_RULE} ({naive})."
    else:
        text += f", against {naive} for {_RULE}."
        if len(beaten := own.index[own["relative_error"] > 1]):
            spans = joined(counted(length, study.unit) for length in beaten)
            text += f" For {spans} ahead it did worse than that rule."
    if n >= _FEWEST_FOR_ALERT and 2 * held < n:
        study.job.alert(
            f"The range for {span} missed in {n - held} of {n} tests on past years, so it is "
            "probably too narrow for this fleet."
        )
    return text


def _past_forecasts(study: RegisterAnalysis, horizon: float) -> PageTable:
    own, naive = (study.auto.backtest_.loc[name].loc[horizon] for name in ("auto", NAIVE))
    total = own["observed"] + own["averted"].fillna(0.0)
    happened = "Failed or averted" if (own["averted"] >= 0.5).any() else "Failed"
    return PageTable(
        {
            "From": pd.DatetimeIndex(own.index).strftime("%Y"),
            happened: map(number, total.round()),
            "Forecast": map(number, own["expected"]),
            study.job.range_title: intervals(own),
            "Held?": own["within"].map({True: "yes", False: "no"}).mask(own["error"] != "", "none"),
            "Naive": map(number, naive["expected"]),
        }
    )


def _measures(study: RegisterAnalysis) -> PageTable:
    table = study.backtest_summary.reset_index()
    return PageTable(
        {
            "Forecast": table["model"].map({"auto": "This method", NAIVE: "Naive"}),
            "Ahead": [counted(horizon, study.unit) for horizon in table["horizon"]],
            "Held": table["held"].astype(str) + " of " + table["forecasts"].astype(str),
            "Error": map(number, table["absolute_error"]),
            "Score": map(number, table["interval_score"]),
            "Caught": map(percent, table["top_20"]),
        }
    )
