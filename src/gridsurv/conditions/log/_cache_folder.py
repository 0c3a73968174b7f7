"""The folder in which the copies of a log, in several processes, share what they compute."""

import hashlib
import os
import shutil
import tempfile
import uuid
import weakref
from pathlib import Path

import numpy as np

from gridsurv.conditions.log._distributed import Store
from gridsurv.conditions.log._readings import Readings


def content_key(readings: Store) -> str:
    """A digest of everything in the readings on which their bins depend."""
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
    """A temporary folder that only this user can read, removed when `owner` is collected."""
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
