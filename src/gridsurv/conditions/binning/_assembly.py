"""Joining the bins of batches of series into a `Timeline`, on disk if they are many."""

import tempfile
from collections import defaultdict
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from gridsurv.conditions.binning import _timeline
from gridsurv.conditions.log import ragged

_MATRICES = ("fill_weights", "gap_weights")
_LARGE = ("summary", *(f"{name}_{part}" for name in _MATRICES for part in ("data", "indices")))


class _GrowingArray:
    """An array that grows along its last axis, in memory until it is given a file."""

    def __init__(self) -> None:
        self._pieces: list[np.ndarray] = []
        self._file: IO[bytes] | None = None
        self._length = 0

    def append(self, piece: np.ndarray) -> None:
        self._layout, self._length = (piece.dtype, piece.shape[:-1]), self._length + piece.shape[-1]
        self._pieces.append(piece)
        while self._file is not None and self._pieces:
            self._file.write(self._pieces.pop(0).tobytes("F"))

    def move_to(self, file: IO[bytes]) -> None:
        """Write what it holds, from the next piece on, to `file`."""
        self._file = file

    def result(self) -> np.ndarray:
        """The whole array. One in a file is mapped, and the file lasts as long as the map."""
        if self._file is None or not self._length:
            dtype, shape = self._layout
            return np.concatenate([np.empty((*shape, 0), dtype), *self._pieces], axis=-1)
        self._file.flush()
        dtype, shape = self._layout
        return np.asarray(
            np.memmap(self._file, dtype, "r", shape=(*shape, self._length), order="F")
        )


def assemble(batches: Iterable[dict[str, Any]], folder: Path | None) -> dict[str, Any]:
    """The array fields of a `Timeline`, from those of consecutive batches of series.

    Each batch has ``counts`` for ``offsets``. Its matrices become the blocks of a diagonal.
    """
    arrays: dict[str, _GrowingArray] = defaultdict(_GrowingArray)
    n_columns, n_numbers, in_memory = dict.fromkeys(_MATRICES, 0), 0, True
    with ExitStack() as files:
        for batch in batches:
            n_numbers += batch["summary"].size
            if in_memory and n_numbers > _timeline.MOST_IN_MEMORY:
                in_memory = False
                for name in _LARGE:
                    arrays[name].move_to(files.enter_context(tempfile.TemporaryFile(dir=folder)))
            for name in batch.keys() & _MATRICES:
                block = batch.pop(name)
                batch[f"{name}_data"], batch[f"{name}_counts"] = block.data, np.diff(block.indptr)
                batch[f"{name}_indices"] = block.indices.astype(np.intp) + n_columns[name]
                n_columns[name] += block.shape[1]
            while batch:
                name, piece = batch.popitem()
                arrays[name].append(piece)
        # Popping frees each field's pieces before the next field is joined.
        fields: dict[str, Any] = dict.fromkeys(_MATRICES)
        for name in filter(n_columns.get, _MATRICES):
            data, indices, counts = (
                arrays.pop(f"{name}_{p}").result() for p in ("data", "indices", "counts")
            )
            shape = len(counts), n_columns[name]
            fields[name] = sparse.csr_array((data, indices, ragged.to_offsets(counts)), shape)
        fields["offsets"] = ragged.to_offsets(arrays.pop("counts").result())
        return fields | {
            n: arrays.pop(n).result() for n in ("summary", "edges", "missing", "short_record")
        }
