"""Growing the trees: early stopping by asset, and the fit to all the assets."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.base import clone

from gridsurv._numerics import slices
from gridsurv._typing import Floats
from gridsurv.base import TrainingData
from gridsurv.exceptions import InputError
from gridsurv.models.boosting._baseline import Baseline
from gridsurv.models.boosting._episodes import Bins, Episodes
from gridsurv.models.boosting._lifetimes import BoostedLifetimes

_ASSETS_AT_ONCE = 2**14
_MOST_EM_ROUNDS = 10
_EM_TOLERANCE = 0.5  # in log-likelihood
# Below this mean hazard within the failures' intervals, their imputation hardly depends on a model.
_WIDE_HAZARD = 0.05


@dataclass(frozen=True)
class Ensemble:
    """A fitted baseline, and the `trees` that multiply its hazard, if there are any."""

    baseline: Baseline
    bins: Bins
    trees: Any = None

    @property
    def n_trees(self) -> int:
        """The number of trees."""
        return 0 if self.trees is None else int(self.trees.n_iter_)

    def lifetimes(self, static: Floats) -> BoostedLifetimes:
        """The lifetimes of assets with these covariates."""
        factors = np.ones((len(static), len(self.bins.starts)))
        for rows in slices(len(static) if self.n_trees else 0, _ASSETS_AT_ONCE):
            cells = np.indices(factors[rows].shape).reshape(2, -1)
            predicted = self.trees.predict(self.bins.features(static[rows], *cells))
            factors[rows] = predicted.reshape(-1, factors.shape[1])
        return BoostedLifetimes(self.baseline.lifetimes(static), self.bins.starts, factors, static)


def boost(
    ensemble: Ensemble, trees: Any, data: TrainingData, held_out: Floats | None = None
) -> tuple[Ensemble, Floats]:
    """Fit a clone of `trees` to the assets, on the baseline of `ensemble`.

    `held_out` is the part of each asset's weight on which to choose the number of trees first.

    Returns
    -------
    ensemble : Ensemble
    gains : ndarray
        With `held_out`, the gain in log-likelihood per held-out asset after 0, 1, 2... trees.
    """
    current = baseline = ensemble.baseline.lifetimes(data.static)
    records, gains = data.records, np.empty(0)
    within = baseline.compute_hazard_between(records.lower[:, None], records.time[:, None])[:, 0]
    wide = np.average(np.minimum(within, 1), weights=data.weights * records.event) > _WIDE_HAZARD
    best = -np.inf
    for _ in range(_MOST_EM_ROUNDS):
        episodes, own = Episodes.split(data, ensemble.bins, baseline, current), clone(trees)
        if held_out is not None:
            latest = _validate(clone(trees), episodes, data.weights - held_out, held_out)
            if not latest.argmax():
                return ensemble, gains if ensemble.n_trees else latest
            gains = latest
            own.set_params(max_iter=int(gains.argmax()))
        ensemble = replace(ensemble, trees=_grow(own, *episodes.weighted(data.weights)))
        if not wide:
            break
        current = ensemble.lifetimes(data.static)
        value = float(data.weights @ current.compute_log_likelihood(records))
        if value < best + _EM_TOLERANCE:
            break
        best = value
    return ensemble, gains


def _grow(trees: Any, X: Floats, y: Floats, weights: Floats, **validation: Floats) -> Any:
    X[:, np.isnan(X).all(axis=0)] = 0.0  # scikit-learn cannot bin a column without any value
    return trees.fit(X, y, weights, **validation)


def _validate(trees: Any, episodes: Episodes, kept: Floats, held_out: Floats) -> Floats:
    """The held-out gain after each tree, until it has stopped rising."""
    if not all(side[episodes.assets] @ episodes.failures for side in (kept, held_out)):
        raise InputError(
            "validation_fraction leaves no failures on one side. Use a value nearer 0.2, or None.",
            argument="validation_fraction",
        )
    X, y, weights = episodes.weighted(held_out)
    trees.set_params(early_stopping=True)
    _grow(trees, *episodes.weighted(kept), X_val=X, y_val=y, sample_weight_val=weights)
    # The scores are mean log-likelihoods per unit of weight, apart from a constant.
    return (trees.validation_score_ - trees.validation_score_[0]) * weights.sum() / held_out.sum()


def hold_out(data: TrainingData, fraction: float, rng: np.random.Generator) -> Floats:
    """The part of each row's weight to hold out: a `fraction` of the failed and of the others.

    All the episodes of an asset are on one side. A row that counts several assets is divided.
    """
    order = rng.permutation(len(data.weights))
    order = order[np.argsort(data.records.event[order], kind="stable")]
    counts = np.maximum(np.rint(data.weights), 1.0)
    chosen = np.empty(len(order))
    chosen[order] = np.diff(np.floor(counts[order].cumsum() * fraction + rng.random()), prepend=0)
    return data.weights * (chosen / counts)
