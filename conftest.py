"""Settings for the tests and the docstring examples."""

import os
from functools import partial

import pytest
from hypothesis import HealthCheck, settings

# Test workers run side by side, and BLAS threads would only fight over the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# scikit-learn skips its array API check without this.
os.environ.setdefault("SCIPY_ARRAY_API", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=15,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def few_draws(monkeypatch):
    """Make reports and backtests quick, for a test that does not look at their intervals."""
    from tests.support import lower_default_draws

    monkeypatch.setattr("gridsurv.selection.auto._estimator._BACKTEST_DRAWS", 4)
    monkeypatch.setattr("gridsurv.selection.backtests._cutoffs._MOST_CUTOFFS", 3)
    monkeypatch.setattr("gridsurv.report.register._analysis._DRAWS_WITH_CONDITIONS", 10)
    monkeypatch.setattr("gridsurv.report.register._evidence._N_DRAWS", 10)
    lower_default_draws(monkeypatch)


@pytest.fixture
def unrendered(monkeypatch):
    """Plot a report's figures but skip their slow rendering, for a test that does not see them."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *given, **options: None)


@pytest.fixture
def two_folds(monkeypatch):
    """Make `AutoLifetime`'s comparison quick, for a test that does not depend on its choice."""
    from gridsurv import compare_models

    quick = partial(compare_models, cv=2)
    monkeypatch.setattr("gridsurv.selection.auto._choice.compare_models", quick)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _no_skips_in_ci((yield))


def pytest_terminal_summary(terminalreporter):
    """Name the tests that were skipped because the reference data are absent."""
    skipped = filter(_lacks_reference_data, terminalreporter.stats.get("skipped", []))
    if names := sorted({report.nodeid.partition("[")[0] for report in skipped}):
        terminalreporter.section("skipped without the reference data")
        for name in names:
            terminalreporter.line(name)
        terminalreporter.line("docs/validation/data_sources.md says how to obtain the data.")


def _lacks_reference_data(report):
    from tests.support import NO_REFERENCE_DATA  # after the environment is set, as it loads NumPy

    return report.longrepr[-1].endswith(NO_REFERENCE_DATA)


def _no_skips_in_ci(report):
    """In CI, turn a skip into a failure, unless it is for lack of the reference data."""
    is_skip = report.skipped and not hasattr(report, "wasxfail")
    if os.environ.get("CI") and is_skip and not _lacks_reference_data(report):
        report.outcome, report.longrepr = "failed", f"Skipped in CI: {report.longrepr}"
    return report
