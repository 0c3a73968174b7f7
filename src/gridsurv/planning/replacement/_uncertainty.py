"""How the savings of replacements vary over draws of the model's parameters.

Each draw needs cost tables of its own. In a large fleet they are computed for a few hundred
representative rows, found by k-means. Every other row keeps its own saving at the estimate, and
takes the change under each draw from its representative, in proportion to its cost of failure.
"""

from collections.abc import Iterator

import numpy as np
from tqdm.auto import tqdm

from gridsurv._typing import Floats, Ints
from gridsurv.planning.forecast import ParameterDraws
from gridsurv.planning.replacement._problem import PlanningProblem

_MOST_ROWS = 400
_PROBE_DRAWS = 6
_MARGINAL = 0.03  # a small saving, as a share of the planned cost
_MOST_CLUSTERED = 20_000  # rows from which the clusters are found


def saving_draws(
    problem: PlanningProblem, allocations: list[Floats], draws: ParameterDraws
) -> tuple[Floats, Floats]:
    """The allocations' savings under each draw, and how often each replacement saves anything.

    The shapes are (n_draws, n_allocations) and (n_rows, n_periods).
    """
    totals, paying = [], np.zeros(problem.saving.shape)
    savings = _savings(problem, np.any(allocations, axis=(0, 2)), draws)
    for saving in tqdm(savings, "Draws", draws.n_draws, disable=not problem.verbose):
        totals.append([np.vdot(chosen, saving) for chosen in allocations])
        paying += saving > 0
    return np.array(totals), paying / draws.n_draws


def _savings(
    problem: PlanningProblem, planned: np.ndarray, draws: ParameterDraws
) -> Iterator[Floats]:
    if len(problem.fleet) <= _MOST_ROWS:
        yield from problem.savings_under(np.arange(len(problem.fleet)), draws)
        return
    rows, nearest = _representatives(problem, planned)
    failure, central = problem.costs.failure, problem.saving[rows]
    scale = (failure / failure[rows][nearest])[:, None]
    for saving in problem.savings_under(rows, draws):
        yield problem.saving + scale * (saving - central)[nearest]


def _representatives(problem: PlanningProblem, planned: np.ndarray) -> tuple[Ints, Ints]:
    """Rows that stand for the fleet, and for each row the position of its own among them.

    Rows are clustered by their risks, costs and savings, and by how their risks change under a
    few draws. Extra weight goes to the `planned` rows, on which the interval rests, and to those
    whose saving is so small that its sign is in doubt.
    """
    from sklearn.cluster import KMeans
    from sklearn.metrics import pairwise_distances_argmin

    fleet, costs, horizon = problem.fleet, problem.costs, problem.ends[-1]
    fleets = [fleet.representative(horizon), *fleet.draws(ParameterDraws(_PROBE_DRAWS, 0))]
    age = np.full((len(fleet), 1), np.median(fleet.age) + horizon)
    hazards = [[f.hazard(horizon), f.new_assets().compute_cumulative_hazard(age)] for f in fleets]
    logs = np.log(np.clip(np.nan_to_num(hazards), 1e-6, 1e3))[..., 0]  # (1 + n_draws, 2, n_rows)
    responses = (logs[1:] - logs[0]).reshape(-1, len(fleet))
    responses /= np.sqrt(2 * _PROBE_DRAWS * (responses**2).mean()) or 1.0
    savings = np.arcsinh(problem.saving[:, [0, -1]].T / (_MARGINAL * costs.planned))
    features = np.vstack([logs[0], np.log(costs.failure / costs.planned), savings, 3 * responses]).T
    marginal = np.abs(problem.saving.max(axis=1)) < _MARGINAL * costs.planned
    weights = 1 / len(fleet) + planned / max(planned.sum(), 1) + marginal / max(marginal.sum(), 1)
    rng, size = np.random.default_rng(0), min(_MOST_CLUSTERED, len(fleet))
    sample = np.unique(features[rng.choice(len(fleet), size, p=weights / weights.sum())], axis=0)
    centres = sample
    if len(sample) > _MOST_ROWS:
        centres = KMeans(_MOST_ROWS, max_iter=10, random_state=0).fit(sample).cluster_centers_
    rows = np.unique(pairwise_distances_argmin(centres, features))
    return rows, pairwise_distances_argmin(features, features[rows])
