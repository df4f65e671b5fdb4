import os
import time
from contextlib import closing

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

from tests.support.bench import Bench, sample
from tests.support.harness import Site

# The tests start the command hundreds of times, and it need not be compiled anew each time.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
Site.forks_daemons = True

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "both_engines: run `site` and `bench` on SQLite and on PostgreSQL")
    config.addinivalue_line("markers", "on_postgres: run `site` and `bench` on PostgreSQL alone")


def pytest_generate_tests(metafunc):
    if "engine" in metafunc.fixturenames:
        if metafunc.definition.get_closest_marker("on_postgres"):
            metafunc.parametrize("engine", ["postgresql"])
        elif metafunc.definition.get_closest_marker("both_engines") and not is_hypothesis_test(metafunc.function):
            # Property tests would take minutes. test_engines.py holds PostgreSQL to SQLite's results instead.
            metafunc.parametrize("engine", ["sqlite", "postgresql"])


@pytest.fixture
def engine():
    return "sqlite"


@pytest.fixture(scope="session")
def cluster():
    """One for each worker, so a test may stop it."""
    from tests.support.postgres import Cluster

    with closing(Cluster()) as made:
        yield made


@pytest.fixture
def postgres(cluster):
    with closing(cluster.database()) as made:
        yield made


@pytest.fixture
def site(tmp_path, engine, request):
    with Site(tmp_path, request.getfixturevalue("postgres") if engine == "postgresql" else None) as made:
        yield made


@pytest.fixture
def bench(tmp_path, engine, request):
    with Bench(tmp_path, request.getfixturevalue("postgres") if engine == "postgresql" else None) as made:
        yield made


@pytest.fixture
def clock(monkeypatch):
    """Moves the wall clock and the monotonic one together, from T0."""
    now = {"s": 0}
    monkeypatch.setattr(time, "monotonic", lambda: now["s"])
    monkeypatch.setattr(time, "time_ns", lambda: sample(now["s"], 0).time_us * 1000)
    return now


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nIn CI a skipped test is a failure.")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
