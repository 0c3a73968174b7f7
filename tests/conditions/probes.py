"""Reading accelerations out of a history, for the tests of conditions."""

import numpy as np
import pandas as pd

import gridsurv as gs
from tests.support import mukin_stresses


def history(log, station, installed, stresses=None, **options):
    X = pd.DataFrame({"installed": installed if np.ndim(installed) else [installed]})
    stresses = stresses or mukin_stresses()
    binner = gs.ConditionBinner(
        log, series="station", start="installed", stresses=stresses, **options
    )
    column = binner.fit_transform(X.assign(station=station))["history"].array
    return column.history()


def mean_rate(found, coef, start, stop):
    """The mean acceleration over each span of ages."""
    coef, (start, stop) = (
        np.array(coef, float),
        np.broadcast_arrays(*np.atleast_1d(start * 1.0, stop * 1.0)),
    )
    return (
        found.spans(start, stop).exposure(coef)[:, 0] * np.exp(coef @ found.centre) / (stop - start)
    )
