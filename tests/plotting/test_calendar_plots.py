import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import gridsurv as gs
from gridsurv.plotting import plot_backtest, plot_calendar_effects
from tests.support import dated_fleet


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_calendar_effects_show_the_table():
    model = gs.CalendarEffects(gs.WeibullAFT(), installed="installed").fit(*dated_fleet())
    shown = lines(plot_calendar_effects(model, ax=Figure().subplots()))
    assert_allclose(shown["Observed"], model.effects_["observed"])
    assert_allclose(shown["Expected from age"], model.effects_["expected"])
    with pytest.raises(TypeError, match="no calendar effects"):
        plot_calendar_effects(model.estimator_)


def test_a_backtest_shows_one_horizon():
    options = {"installed": "installed", "horizon": [1, 5], "cutoffs": [2015, 2020], "n_draws": 5}
    past = gs.rolling_backtest(gs.WeibullAFT(), *dated_fleet(), **options)
    for asked, horizon in ((None, 5), (1, 1)):
        ax = plot_backtest(past, horizon=asked, ax=Figure().subplots())
        for name, values in lines(ax).items():
            assert_allclose(values, past.loc[name].loc[horizon]["expected"])
        assert [label.get_text() for label in ax.get_xticklabels()] == ["2015", "2020"]
    with pytest.raises(ValueError, match="no horizon 3"):
        plot_backtest(past, horizon=3)
