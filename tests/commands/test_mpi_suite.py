"""Runs tests/mpi under mpiexec. `make test` takes the quick cases, and `make test-thorough` the rest."""

import pytest

from support import ROOT, execute, python

pytestmark = pytest.mark.usefixtures("own_cores")
ALL = sorted(path.stem.removeprefix("test_") for path in ROOT.glob("tests/mpi/test_*.py"))
# These take every method through its paces, so they get a graph whose spanning tree has inner nodes.
OF_METHODS = ["optima", "network", "recursions", "tree_methods"]
OTHERS = [name for name in ALL if name not in OF_METHODS]
JOBS = {"methods": (5, OF_METHODS), "others-1": (3, OTHERS[::2]), "others-2": (3, OTHERS[1::2])}


def run_on(ranks, names, *flags, seconds):
    plugins = "-p", "pytest_mpi", "-p", "pytest_timeout", "-p", "no:cacheprovider"
    files = [f"test_{name}.py" for name in names]
    command = python(
        ranks, "-m", "pytest", "-q", "--color=no", "--with-mpi", "-m", "", "--capture=sys", *plugins, *flags, *files
    )
    job = execute(command, cwd=ROOT / "tests/mpi", seconds=seconds, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert job.out.count(" passed") == ranks


@pytest.mark.long
@pytest.mark.parametrize("job", JOBS)
def test_the_quick_cases(job):
    run_on(*JOBS[job], "--cases", "quick", seconds=270)


@pytest.mark.long
@pytest.mark.thorough
@pytest.mark.timeout(900)
@pytest.mark.parametrize("job", JOBS)
def test_the_other_cases(job):
    run_on(*JOBS[job], "--cases", "rest", seconds=880)


@pytest.mark.parametrize(("ranks", "names"), [(2, ["network", "recursions"]), (4, ["network"])])
def test_the_network_on_an_even_count_of_ranks(ranks, names):
    """Two ranks are each other's neighbour on both sides of a ring. MPICH runs these jobs too."""
    run_on(ranks, names, seconds=270)


@pytest.mark.thorough
@pytest.mark.parametrize(("ranks", "names"), [(2, ["optima"]), (1, ["optima", "barycenter"])])
def test_the_smallest_jobs(ranks, names):
    run_on(ranks, names, seconds=270)
