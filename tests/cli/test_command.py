import errno
import inspect
import os
from pathlib import Path

import pytest

import gridsurv as gs
from gridsurv.cli import _COHORT_SPELLERS, _REPORT_SPELLERS, cohort, report
from gridsurv.cli._running import write_all
from tests.report.registers import run

DATED = "id;installed;failed\nA;03/04/2001;05/06/2020\nB;01/02/2003;\n"


@pytest.fixture(autouse=True)
def register(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GRIDSURV_TRACEBACK", raising=False)
    Path("a.csv").write_text(DATED)


@pytest.mark.parametrize(
    ("command", "reader", "prefix", "python_only"),
    [
        (report, gs.io.read_assets, "", {"extra", "weighted"}),
        (report, gs.io.read_conditions, "conditions_", {"cache_dir", "return_account"}),
        (cohort, gs.io.read_ledger, "", {"known_removals", "return_account"}),
    ],
)
def test_the_flags_mirror_the_readers(command, reader, prefix, python_only):
    wanted = set(inspect.signature(reader).parameters) - python_only - {"path"}
    assert {prefix + name for name in wanted} <= {option.name for option in command.params}


@pytest.mark.parametrize(
    ("name", "value", "stage", "expected"),
    [
        ("date_order", "dmy", "assets", "--date-order dmy"),
        ("decimal", ",", "conditions", '--conditions-decimal ","'),
        ("id", False, "assets", "--no-column id"),
        ("series", False, "conditions", "--conditions-no-column series"),
        ("failed", ..., "assets", "--failed"),
        ("failed", True, "assets", "--all-failed"),
        ("skip_bad_rows", True, "assets", "--skip-bad-rows"),
        ("header", 1, "assets", "--header 1"),
        (
            "states",
            {"1": "failed", "a b": "removed"},
            "assets",
            '--state 1=failed --state "a b=removed"',
        ),
        ("id", "age=3 x", "assets", '--id "age=3 x"'),
        ("horizon", 2.5, "analysis", "--horizon 2.5"),
        ("alpha", 1, "analysis", "alpha=1 (in Python)"),
        ("unit", "K", "analysis", "unit='K' (in Python)"),
        ("lower", ..., "analysis", "lower= (in Python)"),
    ],
)
def test_messages_name_flags(name, value, stage, expected):
    assert _REPORT_SPELLERS[stage](name, value) == expected


def test_installed_is_a_column_only_while_the_ledger_is_read():
    assert _COHORT_SPELLERS["ledger"]("installed", ...) == "--installed"
    assert _COHORT_SPELLERS["analysis"]("installed", ...) == "installed= (in Python)"


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("report a.csv", 1, "--as-of 2024-12-31"),
        ("report a.csv --as-of 2024-12-31", 1, "--date-order dmy or --date-order mdy"),
        ("report a.csv --as-of 2024-12-31 --date-order dmy --conditions b", 1, "b: No such file"),
        ("report a.csv --as-of 2024-12-31 --date-order dmy --model ph", 1, "--model ph does not"),
        ("report a.csv --as-of 2024-12-31 --date-order dmy --no-column failed", 1, "no failures"),
        ("report b.csv", 2, "does not exist"),
        ("report a.csv --budget 5", 2, "needs --planned-cost and --failure-cost"),
        ("report a.csv --horizon nan", 2, "finite"),
        ("report a.csv --conditions-time t", 2, "need --conditions"),
        ("report a.csv --state gone", 2, "must end in ="),
        ("report a.csv --id id --no-column id", 2, "contradicts"),
        ("report a.csv -o a.csv", 2, ".html"),
        ("cohort a.csv", 1, "--year"),
        ("cohort a.csv --planned-cost 1", 2, "--target or --budget"),
        ("demo -o .", 1, "not empty"),
    ],
)
def test_errors(arguments, status, text):
    result = run(*arguments.split())
    assert (result.exit_code, result.stdout) == (status, "")
    assert text in result.stderr
    assert os.listdir() == ["a.csv"]


def test_an_input_is_never_replaced():
    os.link("a.csv", "out-risk.csv")
    assert "is an input" in run("report", "a.csv", "-o", "out.html").stderr
    assert Path("a.csv").read_text() == DATED


@pytest.mark.parametrize("folder", ["new/..", "new/deeper/../..", "new/../link", "link/new/.."])
@pytest.mark.parametrize(
    "arguments",
    [
        "report x-risk.csv",
        "cohort x-risk.csv",
        "report a.csv --conditions x-risk.csv",
        "report a.csv --conditions x-*.csv",
        "report a.csv --conditions ~/x-risk.csv",
    ],
)
def test_an_input_is_recognised_by_any_route(arguments, folder, monkeypatch):
    monkeypatch.setenv("HOME", os.getcwd())
    Path("x-risk.csv").write_text(DATED)
    Path("link").symlink_to(".")
    result = run(*arguments.split(), "-o", f"{folder}/x.html")
    assert (result.exit_code, "is an input" in result.stderr) == (1, True)
    assert sorted(os.listdir()) == ["a.csv", "link", "x-risk.csv"]
    assert Path("x-risk.csv").read_text() == DATED


def test_the_demo_recognises_a_used_folder_by_any_route():
    assert "is not empty" in run("demo", "-o", "new/..").stderr
    assert os.listdir() == ["a.csv"]


@pytest.mark.parametrize("step", range(5))
@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
def test_old_and_new_files_never_stand_together(step, fault, monkeypatch):
    def visible():
        return {path.name: path.read_text() for path in Path().glob("r*")}

    def replace(source, target):
        states.append(visible())
        fails = len(states) == step + 1
        if not (fails and fault is PermissionError):
            os.replace(source, target)
        if fails:
            raise fault(errno.EACCES, "Permission denied")

    states, earlier = [], {"r-risk.csv": "old", "r.html": "old"}
    write_all({Path(name): b"old" for name in earlier})
    contents = {Path(name): b"new" for name in ("r-risk.csv", "r-plan.csv", "r.html")}
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(fault):
        write_all(contents)
    assert (visible(), len(os.listdir())) == (earlier, 3)
    write_all(contents)
    assert (set(visible().values()), len(os.listdir())) == ({"new"}, 4)
    for state in states:  # what a killed process would leave
        assert len(set(state.values())) <= 1
        assert "r.html" not in state or state == earlier


def test_a_failed_write_changes_nothing():
    with pytest.raises(OSError, match="second"):
        write_all({Path("a.csv"): b"new", Path("a.csv/second"): b"new"})
    assert (os.listdir(), Path("a.csv").read_text()) == (["a.csv"], DATED)


def test_help_and_version():
    assert gs.__version__ in run("--version").stdout
    assert "A replacement plan:" in run("report", "--help").stdout
