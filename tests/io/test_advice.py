"""Following the advice of each error of the readers gives the right result."""

import ast
import traceback
from pathlib import Path

import pytest

import gridsurv as gs
from gridsurv._messages import recorded_warnings
from gridsurv.cli._flags import as_flags, command_line
from gridsurv.exceptions import InputError, InputTypeError
from tests.io.advice import CASES
from tests.report.registers import results, run

PACKAGE = Path(gs.io.__file__).parent


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(files):
    for name, content in zip("ab", files if isinstance(files, tuple) else [files], strict=False):
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def read(kind, options):
    """The numbers by which a case is judged."""
    options = {"path": "a"} | options
    with recorded_warnings():
        if kind == "ledger":
            return [gs.io.read_ledger(**options).to_frame()["installed"].sum()]
        if kind == "log":
            return [gs.io.read_conditions(**options).to_frame().iloc[:, -1].max()]
        wide = options.pop("wide", False)
        assets = gs.io.read_assets(**options)
        if kind == "link":
            log = gs.io.read_conditions("b", wide=wide)
            assert assets.located(log)["series"].isin(log.series).all()
    y = assets.y[assets.y["event"]]
    return [age for row in y for age in (row["ages"] if "ages" in y.dtype.names else [row["time"]])]


def refusal(case):
    save(case.files)
    with pytest.raises((InputError, InputTypeError)) as caught:
        read(case.kind, case.options)
    return caught.value


def follow(case):
    """Correct the files as advised, and give the options to read them with."""
    save(case.files if case.saved is None else case.saved)
    options = case.options | case.advice | case.then
    return {name: value for name, value in options.items() if value is not None}


def expected(case):
    if case.kind in ("log", "ledger"):
        return 5
    return 8.5 if "events" in case.options | case.then else 9


def flags(kind, options):
    prefix = "conditions_" * (kind == "log")
    return [flag for k, v in options.items() if k != "path" for flag in as_flags(k, v, prefix)]


def arguments(kind, options):
    words = [word for flag in flags(kind, options) for word in flag if word is not None]
    if kind == "log":
        Path("register").write_text("age,failed\n9,1\n")
        return ["register", *words, *(f"--conditions={path}" for path in options.get("path", "a"))]
    return ["a", *words, *["--conditions=b"] * (kind == "link")]


def name(case):
    return f"{case.kind}-{'-'.join(case.advice) or case.words}"


@pytest.mark.parametrize("case", CASES, ids=name)
def test_in_python(case):
    message = str(refusal(case))
    assert case.words in message
    assert all(f"{name}={value!r}" in message for name, value in case.advice.items())
    assert read(case.kind, follow(case)) == [expected(case)]


@pytest.mark.parametrize("case", [case for case in CASES if case.in_command], ids=name)
def test_in_the_command(case):
    save(case.files)
    command = "cohort" if case.kind == "ledger" else "report"
    refused = run(command, *arguments(case.kind, case.options))
    assert refused.exit_code == 1
    assert case.words in refused.stderr
    assert command_line(flags(case.kind, case.advice)) in refused.stderr
    assert "(in Python)" not in refused.stderr
    found = results("inspect", *arguments(case.kind, follow(case)))
    found = found["conditions"] if case.kind == "log" else found
    assert not any(doubt["assumed"] for doubt in found["doubts"])
    if case.kind == "log":
        assert max(own["range"][1] for own in found["readings"].values()) == 5
    elif case.kind == "ledger":
        assert found["installed"] == 5
    elif "events" in case.options | case.then:
        assert found["failures"] == 1
        assert found["dates"]["failed"][0] in ("2020-01-08", "2020-01-09")
    else:
        assert (found["failures"], found["ages"][1]) == (1, 9)


def test_every_error_has_a_case():
    raised = {
        (path.name, node.lineno)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Raise) and node.exc is not None
    }
    frames = [
        frame for case in CASES for frame in traceback.extract_tb(refusal(case).__traceback__)
    ]
    assert raised - {(Path(frame.filename).name, frame.lineno) for frame in frames} == set()
