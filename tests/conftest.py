import mpidec  # noqa: F401  # first, since it sets BLAS to one thread

# isort: split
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
