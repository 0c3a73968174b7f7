"""A disk cache of bins, through which worker processes share them."""

import hashlib
import os
import shutil
import tempfile
import uuid
import weakref
import zipfile
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock
from scipy import sparse

from gridsurv.conditions.binning._summaries import StressScales
from gridsurv.conditions.binning._timeline import Timeline
from gridsurv.conditions.log._readings import Readings, Store

# Part of every key. Raise it when bins change in layout or value, and old files are ignored.
_LAYOUT = 1
_MATRICES = ("typical", "gaps")


def content_key(readings: Store) -> str:
    """A digest of all that bins depend on."""
    if not isinstance(readings, Readings):
        # A digest would take a pass over the cluster, so only copies of this log share its bins.
        return uuid.uuid4().hex
    digest = hashlib.sha256(repr((readings.catalogue.dated, list(readings.values))).encode())
    arrays = [readings.offsets, readings.time, readings.end, readings.stop]
    for array in (*arrays, *readings.values.values(), *readings.max_gap.values()):
        if array is not None:
            digest.update(f"{array.dtype}{len(array)}".encode())
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def private_folder(owner: object) -> Path:
    """A temporary folder that only this user can read, removed with `owner`."""
    folder = Path(tempfile.mkdtemp(prefix="gridsurv-"))
    weakref.finalize(owner, _remove, folder, os.getpid())
    return folder


def _remove(folder: Path, creator: int) -> None:
    if os.getpid() == creator:
        shutil.rmtree(folder, ignore_errors=True)


def is_own_folder(folder: Path) -> bool:
    """Whether a folder named in a pickle still exists here, and belongs to this user."""
    try:
        status = folder.stat()
    except OSError:
        return False
    return not hasattr(os, "getuid") or status.st_uid == os.getuid()


def fetch(folder: Path, key: str, make: Callable[[], Timeline]) -> Timeline:
    """The stored bins, or new ones. While one process makes them, the others wait."""
    path = folder / f"{hashlib.sha256(f'{_LAYOUT} {key}'.encode()).hexdigest()}.npz"
    timeline = None
    try:
        with FileLock(path.with_suffix(".lock")):
            timeline = _load(path)
            if timeline is None:
                timeline = make()
                _save(path, timeline)
    except OSError:
        pass  # It is only a cache: a full or read-only disk costs time, and nothing else.
    return make() if timeline is None else timeline


def _save(path: Path, timeline: Timeline) -> None:
    arrays: dict[str, Any] = {f.name: getattr(timeline, f.name) for f in fields(timeline) if f.init}
    arrays |= vars(arrays.pop("scales"))
    for name in _MATRICES:
        if (matrix := arrays.pop(name)) is not None:
            parts = ("data", "indices", "indptr", "shape")
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in parts}
    unfinished = path.with_suffix(".part")
    with unfinished.open("wb") as file:
        np.savez(file, **arrays)
    unfinished.replace(path)


def _load(path: Path) -> Timeline | None:
    try:
        with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
            stored = dict(file)
        for name in _MATRICES:
            stored[name] = None
            if f"{name}_data" in stored:
                *parts, shape = (
                    stored.pop(f"{name}_{p}") for p in ("data", "indices", "indptr", "shape")
                )
                stored[name] = sparse.csr_array(tuple(parts), tuple(shape))
        scales = StressScales(**{f.name: stored.pop(f.name) for f in fields(StressScales)})
        return Timeline(str(stored.pop("method")), bool(stored.pop("seasonal")), scales, **stored)
    except (OSError, EOFError, ValueError, KeyError, TypeError, zipfile.BadZipFile):
        return None
