"""Write an archive of stored objects, once for each released format:

python -m tests.compat.stored_objects tests/compat/format_3.tar.xz

With ``--new`` it holds only the objects that no archive has yet, for a release in the same format.

The archive holds each object of the catalogue as a file of its own, and in ``results.json`` the
results of its probes, computed by the code that stored it. Never write a released archive again.
"""

import argparse
import contextlib
import io
import json
import pickle
import tarfile
import tempfile
import warnings
from pathlib import Path

import joblib

from tests.compat import probes
from tests.compat.catalogue import CATALOGUE

RESULTS = "results.json"


def dump(subject, writer):
    if writer == "joblib":
        joblib.dump(subject, buffer := io.BytesIO())
        return buffer.getvalue()
    return pickle.dumps(subject, protocol=2 if writer == "pickle2" else None)


def load(stored, writer):
    return joblib.load(io.BytesIO(stored)) if writer == "joblib" else pickle.loads(stored)


def store(entry):
    """The bytes of a newly built object, and the results of probing the object itself."""
    with warnings.catch_warnings():
        # Some objects are built from flawed data on purpose, so that they keep a caveat.
        for category in probes.FINDINGS:
            warnings.simplefilter("ignore", category)
        subject = entry.build()
    if entry.used:
        probes.run(entry.probe, subject)
    stored = dump(subject, entry.writer)
    return stored, probes.run(entry.probe, subject)


def write_archive(path, names):
    files, results = {}, {}
    with tempfile.TemporaryDirectory(prefix="gridsurv-") as folder, contextlib.chdir(folder):
        for name in names:
            files[name], results[name] = store(CATALOGUE[name])
    files[RESULTS] = json.dumps(results).encode()
    # One compressed stream, so that a posterior that several objects hold takes space only once.
    with tarfile.open(path, "w:xz", preset=8) as archive:
        for name, content in files.items():
            header = tarfile.TarInfo(name)
            header.size = len(content)
            archive.addfile(header, io.BytesIO(content))


def read_archive(path):
    """For each name, the stored bytes and the results of the probes."""
    with tarfile.open(path) as archive:
        files = {member.name: archive.extractfile(member).read() for member in archive}
    return {name: (files[name], results) for name, results in json.loads(files[RESULTS]).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", type=Path)
    parser.add_argument("--new", action="store_true")
    options = parser.parse_args()
    others = Path(__file__).parent.glob("*.tar.xz") if options.new else ()
    archived = set().union(*map(read_archive, others))
    write_archive(options.path, [name for name in CATALOGUE if name not in archived])
