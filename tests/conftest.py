import os
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from tests.fakes.clock import SimulatedClock

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"
NO_DATA = "needs the reference data, which is not distributed (see CONTRIBUTING.md)"


@pytest.fixture(scope="session")
def shared():
    """The reference data, read in place."""
    if not (SHARED / "data").is_dir():
        pytest.skip(NO_DATA)
    return SHARED


@pytest.fixture(autouse=True)
def own_run_folder(monkeypatch):
    """No test can find an installed box. Socket paths must be short, so not tmp_path."""
    with tempfile.TemporaryDirectory() as folder:
        monkeypatch.setenv("PUPILBOX_SETTINGS_DIR", f"{folder}/none")
        monkeypatch.setenv("PUPILBOX_RUN_DIR", folder)
        yield


@pytest.fixture
def clock():
    return SimulatedClock()


def pytest_sessionfinish(session):
    """In CI a skipped test is a failure, unless it skipped for want of the reference data."""
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter.stats.get("skipped", []) if reporter else []
    if os.environ.get("CI") and any(NO_DATA not in str(report.longrepr) for report in skipped):
        reporter.write_line("\nA test was skipped, which in CI is a failure.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
