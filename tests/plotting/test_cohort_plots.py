"""The cohort figures show the numbers that they are given."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gridsurv as gs
from benchmarks.cohort_coverage import simulate_totals


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def ledger():
    return gs.FleetLedger(simulate_totals())


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_changes(ledger, ax):
    gs.plotting.plot_ledger(ledger, ax=ax)
    totals = ledger.to_frame()
    heights = [bar.get_height() for bar in ax.patches]
    assert_allclose(heights, [*totals["installed"], *-totals["removed"]])


def test_the_layers_add_up_to_the_stock(ledger, ax):
    gs.plotting.plot_ledger(ledger, kind="stock", ax=ax)
    assert ax.dataLim.ymax == pytest.approx(ledger.to_frame()["in_service"].max())


def test_forecasts_share_an_axes(ledger, ax):
    model = gs.CohortFailureRegressor().fit(*ledger.training_data())
    one = gs.forecast_cohort(model, ledger, horizon=1, level=0.5, n_draws=20)
    other = gs.forecast_cohort(
        model, ledger, horizon=0, past="no_replacements", interval="curve", n_draws=20
    )
    gs.plotting.plot_cohort_forecast(one, ledger, ax=ax)
    gs.plotting.plot_cohort_forecast(other, ax=ax)
    assert {"50% interval of the count", "95% interval of the curve"} < set(legend(ax))
    first, observed, second = ax.lines
    assert first.get_color() != second.get_color()
    assert_allclose(observed.get_ydata(), ledger.to_frame()["failures"])
    assert_allclose(second.get_ydata(), other["expected"])


@pytest.mark.parametrize(
    ("name", "index", "marked"),
    [("plot_cohort_plan", [2030, 2031], 2031), ("plot_cohort_replacement_curve", [0.5, 0.9], 90)],
)
def test_missed_targets_are_marked(name, index, marked, ax):
    frame = pd.DataFrame({"replaced": [5, np.nan], "target_met": [True, False]}, index)
    getattr(gs.plotting, name)(frame, ax=ax)
    assert legend(ax) == ["Target missed"]
    assert_allclose(ax.lines[-1].get_xdata(), [marked])
