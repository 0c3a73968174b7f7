import numpy as np
import pytest
from matplotlib.figure import Figure

import gridsurv as gs

WEAR = gs.make_lifetimes("weibull", shape=3, scale=30)
COSTS = {"planned_cost": 1, "failure_cost": 5}
FLEET = {"age": np.linspace(0, 45, 30), "horizon": 4}


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_forecast_by_group(ax):
    forecast = gs.forecast_failures(WEAR, by=["$a$", "b"] * 15, **FLEET)
    assert gs.plotting.plot_forecast(forecast, cumulative=True, unit="days", ax=ax) is ax
    np.testing.assert_allclose(ax.lines[1].get_ydata(), forecast.loc["b", "cumulative_expected"])
    assert legend(ax) == [r"\$a\$", "b"]
    assert ax.get_xlabel() == "Time from now (days)"


def test_backtest(ax):
    y = gs.make_target([21.5, 22.5, 24], [1, 0, 0])
    result = gs.backtest_failures(WEAR, None, y, installed=[0, 0, 0], cutoff=20)
    gs.plotting.plot_forecast(result, ax=ax)
    assert list(ax.lines[1].get_ydata()) == [0, 1, 0, 0]
    assert legend(ax) == ["Expected", "95% prediction interval", "Observed", "Observed and averted"]


def test_replacement_cost(ax):
    gs.plotting.plot_replacement_cost(WEAR, planned_cost=1, failure_cost=[5, 1], ax=ax)
    best = gs.best_replacement_age(WEAR, **COSTS).iloc[0]
    np.testing.assert_allclose(ax.lines[1].get_xydata()[0], best.iloc[:2])
    assert legend(ax) == ["0: best at 15.1", "1: never replace", "Run to failure"]
    with pytest.raises(ValueError, match="Choose up to 7"):
        gs.plotting.plot_replacement_cost(WEAR, planned_cost=1, failure_cost=[5] * 8, ax=ax)


def test_plan(ax):
    plan = gs.plan_replacements(WEAR, budget=[3, 1, 2, 4], **FLEET, **COSTS)
    gs.plotting.plot_plan(plan, ax=ax)
    assert [bar.get_height() for bar in ax.containers[0]] == [3, 1, 2, 4]
    ax.clear()
    gs.plotting.plot_plan(plan, show="backlog", ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), plan.periods.loc["plan", "backlog"])


def test_budget_curve(ax):
    curve = gs.budget_curve(WEAR, budgets=[5, 0, 2], **FLEET, **COSTS)
    gs.plotting.plot_budget_curve(curve, ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), curve.loc[[0, 2, 5], "risk"])


@pytest.mark.parametrize(
    ("plot", "make", "default", "other"),
    [
        (gs.plotting.plot_plan, gs.plan_replacements, "spending", "backlog"),
        (gs.plotting.plot_budget_curve, gs.budget_curve, "risk", "cost"),
    ],
)
def test_kind_and_show_name_one_argument(plot, make, default, other):
    result = make(WEAR, **FLEET, **COSTS)

    def drawn(**options):
        ax = plot(result, ax=Figure().subplots(), **options)
        return ax.get_ylabel(), [line.get_xydata().tolist() for line in ax.lines]

    assert drawn(kind=other) == drawn(show=other) == drawn(kind=other, show=other)
    assert drawn(kind=default) == drawn() != drawn(kind=other)
    for kind, show in [(default, other), (other, default)]:
        with pytest.raises(ValueError, match=f"kind='{kind}' contradicts show='{show}'"):
            drawn(kind=kind, show=show)
    with pytest.raises(ValueError, match="kind must be one of"):
        drawn(kind="age")


@pytest.mark.filterwarnings("ignore:Attempting to set identical low and high ylims")
def test_a_table_filtered_to_no_rows_gives_an_empty_figure(ax):
    y = gs.make_target(np.linspace(5, 40, 30))
    models = {"Weibull": gs.WeibullAFT()}
    tables = {
        gs.plotting.plot_forecast: gs.forecast_failures(WEAR, **FLEET),
        gs.plotting.plot_budget_curve: gs.budget_curve(WEAR, budgets=[0, 2], **FLEET, **COSTS),
        gs.plotting.plot_calibration: gs.evaluation.calibration_table(y, WEAR),
        gs.plotting.plot_comparison: gs.compare_models(models, None, y, cv=2),
    }
    for plot, table in tables.items():
        ax.clear()
        assert plot(table.iloc[:0], ax=ax) is ax
