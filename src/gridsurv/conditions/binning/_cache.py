"""Caching timelines: in the log itself, and on disk so that worker processes can share them."""

import hashlib
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from scipy import sparse

from gridsurv.conditions.binning._audit import audit
from gridsurv.conditions.binning._binning import Binning, make_timeline
from gridsurv.conditions.binning._stress_laws import StressScales
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log import ConditionLog, access

# Part of every file's key. Raise it when bins change in layout or value, to ignore older files.
_FORMAT = 2
_MATRICES = ("fill_weights", "gap_weights")
_CSR_PARTS = ("data", "indices", "indptr", "shape")


def timeline_of(log: ConditionLog, binning: Binning, verbose: bool = False) -> Timeline:
    """The log's timeline under `binning`, which is computed only if no cache has it."""
    with access.cache(log) as cache:
        if binning.key not in cache:
            store = access.store(log, "another binning")
            shared = None if binning.width is None else access.shared_folder(log)
            audits, folder = audit(log, binning.laws), shared[0] if shared else None
            make = partial(make_timeline, store, binning, audits, verbose, folder)
            cache[binning.key] = make() if shared is None else _fetch(*shared, binning.key, make)
        return cache[binning.key]


def _fetch(folder: Path, content: str, key: str, make: Callable[[], Timeline]) -> Timeline:
    """Load a timeline, or make and save it. While one process makes it, the others wait."""
    path = folder / f"{hashlib.sha256(f'{_FORMAT} {content} {key}'.encode()).hexdigest()}.npz"
    timeline = None
    # This is only a cache, so a full or read-only disk costs time but is not an error.
    with suppress(OSError), FileLock(path.with_suffix(".lock")):
        if (timeline := _load(path)) is None:
            timeline = make()
            if not timeline.is_large:  # which loading would bring into memory
                _save(path, timeline)
    return make() if timeline is None else timeline


def _save(path: Path, timeline: Timeline) -> None:
    arrays: dict[str, Any] = {f.name: getattr(timeline, f.name) for f in fields(timeline)}
    arrays |= vars(arrays.pop("scales"))
    for name in _MATRICES:
        if (matrix := arrays.pop(name)) is not None:
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in _CSR_PARTS}
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
    unfinished.replace(path)


def _load(path: Path) -> Timeline | None:
    """The saved timeline, or None if the file is missing or damaged."""
    try:
        with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            stored = dict(file)
        for name in _MATRICES:
            stored[name] = None
            if f"{name}_data" in stored:
                *parts, shape = (stored.pop(f"{name}_{part}") for part in _CSR_PARTS)
                stored[name] = sparse.csr_array(tuple(parts), tuple(shape))
        scales = StressScales(**{f.name: stored.pop(f.name) for f in fields(StressScales)})
        return Timeline(str(stored.pop("method")), bool(stored.pop("seasonal")), scales, **stored)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return None
