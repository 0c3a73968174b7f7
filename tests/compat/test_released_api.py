"""Every released name, signature, flag and import path still works.

`released_api.txt` is the copy of `tests/public_api.txt` that was released. Never edit it.
"""

import inspect
import json
import pkgutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from gridsurv.cli import main

LINES = Path(__file__).with_name("released_api.txt").read_text("utf-8").splitlines()
FLAGS = [line for line in LINES if line.startswith("gridsurv ")]
NAMES = [line for line in LINES if line not in FLAGS]


def released_names(module):
    paths = (line.partition("(")[0].rpartition(".") for line in NAMES)
    return [name for parent, _, name in paths if parent == f"gridsurv.{module}"]


# The `__all__` of each released module.
EXPORTS = {
    "conditions": [
        "Arrhenius",
        "ConditionBinner",
        "ConditionLog",
        "LogLinear",
        "PowerLaw",
        "Scenario",
    ],
    "distributions": ["Lifetimes"],
    "exceptions": ["DataQualityWarning", "ExtrapolationWarning", "IdentifiabilityWarning"],
    "ledger": ["FleetLedger"],
    "target": ["make_target", "target_from_dates"],
    **{m: released_names(m) for m in ("datasets", "evaluation", "io", "planning", "plotting")},
}

# Defaults that were changed since they gave wrong results, as the released and the current text.
CORRECTED_DEFAULTS = {"gridsurv.ConditionBinner.__init__": ("bin_width='7D'", "bin_width='auto'")}


def parse_signature(text):
    """The signature that prints as `text`. The default of a dataclass factory becomes text."""
    parameters = text.replace("<factory>", "'<factory>'")[1:-1]
    return inspect.signature(eval(f"lambda {parameters}: None"))


def incompatibilities(released, current):
    """The ways in which a call that suits `released` could fail or change under `current`."""

    def positional(signature):
        return [n for n, p in signature.parameters.items() if p.kind == p.POSITIONAL_OR_KEYWORD]

    def default(parameter):
        return repr(parameter.default).replace("'<factory>'", "<factory>")

    if positional(current)[: len(positional(released))] != positional(released):
        yield "the positional order changed"
    for name, old in released.parameters.items():
        new = current.parameters.get(name)
        if old.kind == old.VAR_KEYWORD:
            if all(p.kind != old.kind for p in current.parameters.values()):
                yield f"**{name} is gone"
        elif new is None or new.kind not in (new.POSITIONAL_OR_KEYWORD, new.KEYWORD_ONLY):
            yield f"{name} is gone"
        elif old.default is not old.empty and default(new) != default(old):
            yield f"the default of {name} changed"
    for name, new in current.parameters.items():
        optional = new.default is not new.empty or new.kind in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
        if name not in released.parameters and not optional:
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("current", "expected"),
    [
        ("(a, b=1, *, c=2, **more)", []),
        ("(a=0, b=1, c=2, d=3, *, e=4, **others)", []),
        ("(a, d=3, b=1, *, c=2, **more)", ["the positional order changed"]),
        ("(a, *, b=1, c=2, **more)", ["the positional order changed"]),
        ("(a, b=1, **more)", ["c is gone"]),
        ("(a, b=1, *, c=2)", ["**more is gone"]),
        ("(a, b=2, *, c=2, **more)", ["the default of b changed"]),
        ("(a, b=1, *, c, **more)", ["the default of c changed"]),
        ("(a, b=1, *, c=2, d, **more)", ["d is new and required"]),
    ],
)
def test_incompatible_signatures_are_recognised(current, expected):
    released = parse_signature("(a, b=1, *, c=2, **more)")
    assert list(incompatibilities(released, parse_signature(current))) == expected


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_name_exists_with_a_compatible_signature(line):
    path, bracket, parameters = line.partition("(")
    found = pkgutil.resolve_name(path.replace(".", ":", 1))
    if path in CORRECTED_DEFAULTS:
        parameters = parameters.replace(*CORRECTED_DEFAULTS[path])
    if bracket:
        released = parse_signature(bracket + parameters)
        assert list(incompatibilities(released, inspect.signature(found))) == []


@pytest.mark.parametrize("line", FLAGS)
def test_flag_exists(line):
    _, command, flag = line.split()
    accepted = [
        parameter.opts if isinstance(parameter, click.Option) else [parameter.name.upper()]
        for parameter in main.commands[command].params
    ]
    assert any(flag in spellings for spellings in accepted)


# Importing the other libraries takes most of the time, so it is done once, before each fork.
FORKING = """
import json, os, sys, warnings
import matplotlib.figure, pandas, scipy.stats, sklearn.model_selection

warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
for line in sys.stdin:
    assert "gridsurv" not in sys.modules
    if not (child := os.fork()):
        exec(json.loads(line), {})
        os._exit(0)
    print(os.waitpid(child, 0)[1], flush=True)
"""
without_gridsurv = pytest.mark.xdist_group("imports")


@pytest.fixture(scope="module")
def run_fresh(tmp_path_factory):
    """Run a program in a process that has not imported gridsurv. Returns its status and stderr."""
    path, pipes = tmp_path_factory.mktemp("imports") / "stderr", subprocess.PIPE
    with (
        path.open("w") as errors,
        path.open() as written,
        subprocess.Popen(
            [sys.executable, "-c", FORKING], stdin=pipes, stdout=pipes, stderr=errors, text=True
        ) as server,
    ):

        def run(program):
            print(json.dumps(program), file=server.stdin, flush=True)
            return int(server.stdout.readline()), written.read()

        yield run


@without_gridsurv
def test_a_failure_in_a_fresh_process_is_seen(run_fresh):
    status, errors = run_fresh("import gridsurv.absent")
    assert status
    assert "ModuleNotFoundError" in errors


@without_gridsurv
@pytest.mark.parametrize("module", EXPORTS)
def test_import_path_gives_the_current_objects(run_fresh, module):
    names = EXPORTS[module]
    result = run_fresh(f"""
from gridsurv.{module} import {", ".join(names)}
import sys
import gridsurv.{module}

for name in {names}:
    imported = globals()[name]
    assert name in gridsurv.{module}.__all__, name
    assert imported is getattr(gridsurv.{module}, name), name
    assert imported is getattr(gridsurv, name, imported), name
    assert imported is getattr(sys.modules[imported.__module__], name), name
    assert "_compat" not in imported.__module__, name
""")
    assert result == (0, "")


@without_gridsurv
def test_modules_are_attributes_of_the_package(run_fresh):
    result = run_fresh(f"""
from importlib import import_module
import gridsurv

for module, names in {EXPORTS}.items():
    for name in names:
        found = getattr(getattr(gridsurv, module), name)
        assert found is getattr(import_module("gridsurv." + module), name), name
        assert found is getattr(gridsurv, name, found), name
""")
    assert result == (0, "")
