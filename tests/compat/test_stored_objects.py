"""Objects that any release stored load without a warning, and give the results they gave then."""

import pickle
import re
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import gridsurv as gs
from tests.compat import probes
from tests.compat.catalogue import CATALOGUE
from tests.compat.stored_objects import dump, load, read_archive
from tests.support import through_skops

ARCHIVES = {
    path.name.removesuffix(".tar.xz"): read_archive(path)
    for path in sorted(Path(__file__).parent.glob("*.tar.xz"))
}
# These probes run a solver again, or take numerical derivatives, and so have fewer exact digits.
APPROXIMATE = ("/fit/", "/summary/", "/B10 life/")
HELD_BY_SKOPS = (BaseEstimator, gs.Lifetimes, gs.ConditionLog, gs.FleetLedger, gs.Scenario)
BEYOND_SKOPS = ("log_dask", "lifelines")


def differences(found, stored, where=""):
    """Where `found` departs from `stored`. It may have further attributes, columns and warnings."""
    if isinstance(stored, dict) and isinstance(found, dict):
        for key, value in stored.items():
            if key in found:
                yield from differences(found[key], value, f"{where}/{key}")
            else:
                yield f"{where}/{key} is missing"
    elif isinstance(stored, list) and isinstance(found, list) and len(found) == len(stored):
        for position, pair in enumerate(zip(found, stored, strict=True)):
            yield from differences(*pair, f"{where}[{position}]")
    elif found != stored and not (
        isinstance(stored, float)
        and found
        == pytest.approx(
            stored, rel=1e-6 if where.startswith(APPROXIMATE) else 1e-9, abs=1e-14, nan_ok=True
        )
    ):
        yield f"{where} is {found!r}, and was {stored!r}"


def test_differences_are_found():
    stored = {"a": [1.0, float("nan"), float("inf")], "b": "text"}
    assert not list(differences(stored | {"new": 1}, stored))
    assert list(differences({"a": [1 + 1e-8, 0.0, float("inf")]}, stored)) == [
        "/a[0] is 1.00000001, and was 1.0",
        "/a[1] is 0.0, and was nan",
        "/b is missing",
    ]
    assert list(differences([1.0], [1.0, 2.0])) == [" is [1.0], and was [1.0, 2.0]"]


def test_every_entry_of_the_catalogue_is_in_an_archive():
    assert "format_1" in ARCHIVES
    assert set().union(*ARCHIVES.values()) == set(CATALOGUE)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize(
    ("archive", "name"), [(archive, name) for archive in ARCHIVES for name in ARCHIVES[archive]]
)
@pytest.mark.slow
def test_stored_object(archive, name):
    entry, (stored, results) = CATALOGUE[name], ARCHIVES[archive][name]
    loaded = load(stored, entry.writer)
    assert list(differences(probes.run(entry.probe, loaded), results)) == []
    stored_again = load(dump(loaded, entry.writer), entry.writer)
    if archive != "format_1" and isinstance(loaded, HELD_BY_SKOPS) and name not in BEYOND_SKOPS:
        stored_again = through_skops(stored_again)
    assert list(differences(probes.run(entry.probe, stored_again), results)) == []


def test_stored_objects_name_no_private_module():
    def naming_one(archive):
        private = re.compile(rb"gridsurv(\.\w+)*\._\w+")
        return [name for name, (stored, _) in ARCHIVES[archive].items() if private.search(stored)]

    assert naming_one("format_1")
    # Python pickles errors, classes and functions by their module, as Dask does for its tasks.
    assert naming_one("format_2") == ["bad_rows_error", "public_names", "log_dask"]
    assert naming_one("format_2_more_models") == []


def test_a_newer_format_is_refused():
    stored = pickle.dumps(gs.WeibullAFT(), protocol=0)
    newer, count = re.subn(rb"(_gridsurv_format\np\d+\nI)\d+", rb"\g<1>999", stored)
    assert count == 1
    with pytest.raises(gs.InputError, match="format 999. Upgrade gridsurv"):
        pickle.loads(newer)
