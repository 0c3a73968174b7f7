"""The check of a posterior on binned stress against the readings, and the refinement of bins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridsurv.base import TrainingData
from gridsurv.models import parametric
from gridsurv.models.bayes._integration import fit_posterior
from gridsurv.models.bayes._likelihood import AssetBatch
from gridsurv.models.bayes._posterior import Posterior
from gridsurv.models.bayes._priors import Priors

# A posterior costs this many times as much as a maximum-likelihood fit on the same bins.
_EFFORT = 32


def fit_on_checked_bins(
    batches: Sequence[AssetBatch], priors: Priors
) -> tuple[Posterior, float | None]:
    """The posterior, and the width to which automatic bins were narrowed for it, if they were."""
    posterior, width, is_current = fit_posterior(batches, priors), None, True
    while True:
        shift = _binning_shift(batches, posterior)
        finer = _finer_width(batches) if shift > parametric.REFINE_ABOVE else None
        if finer is not None:
            # A fit costs far more than a check, so the old posterior first judges the new width.
            width, is_current = finer, False
            batches = [replace(batch, stress=batch.stress.refined(width)) for batch in batches]
        elif is_current:
            break
        else:
            posterior, is_current = fit_posterior(batches, priors), True
    alpha = np.array([posterior.nodes.weights @ posterior.nodes.parameters.alpha])
    shares = [parametric.unchecked_share(_training_data(b), alpha) for b in _time_varying(batches)]
    for finding in parametric.check_bins(shift, max(shares, default=0.0)):
        finding.warn()
    return posterior, width


def _time_varying(batches: Sequence[AssetBatch]) -> list[AssetBatch]:
    return [batch for batch in batches if batch.stress.history is not None and len(batch.stress)]


def _training_data(batch: AssetBatch) -> TrainingData:
    static, history = np.empty((len(batch.stress), 0)), batch.stress.for_likelihood().history
    return TrainingData(batch.records, batch.weights, static, history)


def _finer_width(batches: Sequence[AssetBatch]) -> float | None:
    """The next width for all the binned batches, or None if one of them cannot be refined."""
    widths = []
    for batch in batches:
        if (history := batch.stress.history) is not None and history.corrected() is not None:
            width = history.finer_width(batch.records.time - batch.records.entry, _EFFORT)
            if width is None:
                return None
            widths.append(width)
    return max(widths, default=None)


def _binning_shift(batches: Sequence[AssetBatch], posterior: Posterior) -> float:
    """Estimate how far binning moved the posterior, in posterior standard deviations.

    The likelihood is that of `WeibullPH`. If the readings add ``g`` to its score at the posterior
    mean, then to first order that mean moves by ``C g``, where ``C`` is the posterior covariance.
    No function of the parameters moves by more than ``sqrt(g' C g)`` of its standard deviation.
    """
    if not (varying := _time_varying(batches)):
        return 0.0
    nodes, unit = posterior.nodes, float(np.exp(posterior.log_unit))
    values, error = np.column_stack(nodes.parameters), np.zeros(3)
    mean = nodes.weights @ values
    for batch in varying:
        # All the assets of a batch with a history have the same offset.
        centre = posterior.centre - batch.stress.offset[:1]
        own = parametric.WeibullParameterisation(True, 1, unit, centre, np.ones(1))
        intercept = np.ones((1, len(batch.stress)))
        error += parametric.binning_score_error(own, _training_data(batch), intercept, mean)
    with np.errstate(all="ignore"):
        shift = float(np.sqrt(nodes.weights @ ((values - mean) @ error) ** 2))
    return shift if np.isfinite(shift) else np.inf
