from fnmatch import fnmatch
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from benchmarks.study.workers import economise

economise()

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Statistical and end-to-end tests, by their ids below tests/. `-m "not slow"` leaves them out.
SLOW = (
    "validation/*",
    "validate/*",
    "oracles/*",
    "batch/*",
    "cli/test_run.py*",
    "test_docs.py*",
    "test_examples.py*",
    "test_jit.py*",
    "analysis/test_length.py*",
    "calibration/test_fit_command.py*",
    "calibration/test_returns.py*",
    "calibration/test_defaults.py::test_gradient_*",
    "*::test_recovers_the_model*",
    "engine/test_scenarios.py::test_threads_*",
    "report/test_browser.py*",
    "report/test_charts.py*",
    "report/test_comparison.py*",
    "report/test_features.py*",
    "report/test_helper.py*",
    "report/test_report.py*",
    "inputs/ccruncher/test_import.py*",
    "inputs/config/test_yaml_text.py::test_the_limit_of_values_*",
    "inputs/test_loader.py::test_any_*",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the slow tests, and put their files first, so that no worker is left with a long one at the end."""
    slow_files = set()
    for item in items:
        if any(fnmatch(item.nodeid, f"tests/{pattern}") for pattern in SLOW):
            item.add_marker(pytest.mark.slow)
            slow_files.add(item.path)
    items.sort(key=lambda item: item.path not in slow_files)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which are not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets in ../shared/data are absent")
    return folder
