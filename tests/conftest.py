import mpidec  # noqa: F401  # first, since it sets BLAS to one thread

# isort: split
import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--cases", choices=["all", "quick", "rest"], default="all", help="which cases of tests/mpi to run")


def pytest_ignore_collect(collection_path, config):
    """tests/commands/test_mpi_suite.py runs that folder, under mpiexec."""
    return True if collection_path.name == "mpi" and not config.getoption("--with-mpi") else None


def pytest_collection_modifyitems(items):
    """A long test that starts last would keep one worker busy while the other has nothing to do."""
    items.sort(key=lambda item: item.get_closest_marker("long") is None)


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold a time, and parallel workers must agree on the tests' names."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture
def own_cores(request):
    """Each parallel worker keeps its jobs to its own cores.

    Ranks poll while they wait. Where two jobs share cores, they spend much of their time polling for a rank that
    the other job has displaced.
    """
    cores = sorted(os.sched_getaffinity(0))
    if worker := getattr(request.config, "workerinput", None):
        os.sched_setaffinity(0, cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]] or cores)
    yield
    os.sched_setaffinity(0, cores)
