"""The bathtub figure shows the model's own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import gridsurv as gs
from benchmarks.bathtub import FLOOR, TRUTH, fleet


def lines(model, **options):
    ax = gs.plotting.plot_bathtub(model, ax=Figure().subplots(), **options)
    return {line.get_label(): line.get_data() for line in ax.lines}


def test_the_parts_add_up_over_the_kernel_hazard():
    model = gs.BathtubKernel().fit(None, fleet(TRUTH, 8000, 0))
    drawn = lines(make_pipeline(model), level=0.9)
    ages, total = drawn["Bathtub"]
    assert_allclose(total, model.predict_lifetimes().hazard(ages)[0])
    assert_allclose(total, sum(drawn[name][1] for name in ("Wear-in", "Constant", "Wear-out")))
    assert_allclose(drawn["Kernel hazard, 90% band"][1], model.kernel_hazard(ages))


def test_known_parameters_and_absent_parts():
    assert "Useful life: 14.8 cycles" in lines(TRUTH, unit="cycles", ages=np.arange(30))
    assert set(lines(gs.BathtubKernel.from_parameters(**FLOOR))) == {"Bathtub", "Constant"}


def test_bad_input():
    with pytest.raises(TypeError, match="must be a BathtubKernel"):
        lines(gs.WeibullAFT())
    with pytest.raises(ValueError, match="two or more"):
        lines(TRUTH, ages=30)
