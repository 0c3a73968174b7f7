"""Proportional hazards sums that are shared between the assets of one series.

The weight of a piece of the timeline, ``(end - origin) ** shape - (start - origin) ** shape``, is a
smooth function of an asset's `origin`, unless the piece is close to it. So the assets of a series
are grouped into *cells* of nearby origins. Each cell has a few virtual assets at its Chebyshev
nodes, whose weighted sums are accumulated along the timeline once. A real asset's sum over its
distant pieces is a difference of those cumulative sums, interpolated to its own origin. That costs
a few operations per asset, whatever its age, and the relative error is below 1e-4.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridsurv._typing import Floats, Ints
from gridsurv.conditions.log import ragged

N_NODES = 5
_NODES = (1 - np.cos(np.pi * (np.arange(N_NODES) + 0.5) / N_NODES)) / 2  # as fractions of a cell
_EDGES_AT_ONCE = 2**13

# Maps assets (n, 1) and pieces (n, k) to the times at which those begin, and their rows in a table.
PieceLookup = Callable[[Ints, Ints], tuple[Floats, Ints]]


def cell_width(n_pieces: float, n_assets: float) -> float:
    """The width, in pieces, that balances the cells' cost against that of the assets' near pieces.

    `n_pieces` is the length of an asset's span, and `n_assets` the number that share a series.
    """
    return max(2.0, n_pieces * np.sqrt(2 * N_NODES / n_assets))


@dataclass(frozen=True)
class SharedSums:
    """The sums over the distant pieces of the assets `rows`, for one batch of cells.

    Attributes
    ----------
    columns : ndarray of shape (n_cells, n_pieces)
        The pieces of each cell, as rows of a table. Short cells are padded.
    log_age : ndarray of shape (N_NODES, n_cells, n_pieces + 1)
        The nodes' ages at the edges of the pieces, relative to the cell's greatest stop.
    gather : sparse array of shape (n_assets, log_age.size)
        From the nodes' cumulative sums to those of the assets.
    log_ratio : ndarray of shape (n_assets, 1)
        The cell's greatest stop relative to the asset's own.
    """

    rows: Ints
    columns: Ints
    log_age: Floats
    gather: sparse.csr_array
    log_ratio: Floats

    def add_to(self, results: list[Floats], tables: list[Floats], shape: float) -> None:
        """Add these pieces to the sums of `TimelineSpans.weighted`."""
        power, log, sums = np.exp(shape * self.log_age), self.log_ratio, []
        for order, table in enumerate(tables):
            power = power * self.log_age if order else power
            weights, running = np.diff(power), np.zeros(power.shape)
            own = np.empty((table.shape[1], len(self.rows)))
            for column, values in zip(own, table.T, strict=True):
                np.cumsum(weights * values[self.columns], axis=-1, out=running[..., 1:])
                column[:] = self.gather @ running.ravel()
            sums.append(own.T)
        if len(sums) > 1:  # the product rule, for the factor ratio ** shape
            sums[2] += log * (2 * sums[1][:, :1] + log * sums[0][:, :1])
            sums[1] += log * sums[0][:, : sums[1].shape[1]]
        factor = np.exp(shape * log)
        for result, own in zip(results, sums, strict=True):
            result[self.rows] += factor * own


def share_sums(
    rows: Ints,
    cell: Ints,
    origin: Floats,
    stop: Floats,
    pieces: Ints,
    width: float,
    lookup: PieceLookup,
) -> list[SharedSums]:
    """Prepare the sums over the pieces from ``pieces[0]`` up to ``pieces[1]``, which is left out.

    The assets `rows` are sorted by `cell`. `origin`, their ages `stop` and the cells' `width` are
    on the log's clock.
    """
    offsets = np.append(np.flatnonzero(np.diff(cell, prepend=-1)), len(cell))
    low, high = (
        np.minimum.reduceat(pieces[0], offsets[:-1]),
        np.maximum.reduceat(pieces[1], offsets[:-1]),
    )
    oldest, fraction = (
        np.maximum.reduceat(stop, offsets[:-1]),
        origin / width - np.floor(origin / width),
    )
    basis = np.vander(fraction, N_NODES) @ np.linalg.inv(np.vander(_NODES))
    batches = []
    for cells in ragged.batches(ragged.to_offsets(high - low + 1), _EDGES_AT_ONCE):
        leaders, assets = offsets[cells], slice(offsets[cells.start], offsets[cells.stop])
        own = np.repeat(np.arange(len(leaders)), np.diff(offsets[cells.start : cells.stop + 1]))
        n_edges = (high - low)[cells].max() + 1
        edges = np.minimum(low[cells, None] + np.arange(n_edges), high[cells, None])
        times, columns = lookup(rows[leaders, None], edges)
        nodes = width * (np.floor(origin[leaders] / width)[:, None] + _NODES[:, None, None])
        log_age = np.log((times - nodes) / oldest[cells, None])
        places = (own * n_edges + pieces[:, assets] - low[cells][own]).T[:, :, None]
        weights = np.hstack([-basis[assets], basis[assets]]).ravel()
        entries = (
            weights,
            (places + edges.size * np.arange(N_NODES)).ravel(),
            np.arange(0, weights.size + 1, 2 * N_NODES),
        )
        gather = sparse.csr_array(entries, (len(own), log_age.size))
        log_ratio = np.log(oldest[cells][own] / stop[assets])[:, None]
        batches.append(SharedSums(rows[assets], columns[:, :-1], log_age, gather, log_ratio))
    return batches
