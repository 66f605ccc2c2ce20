import pytest

from support import ROOT, execute, python

ALL = {path.name for path in ROOT.glob("tests/mpi/test_*.py")}
AT_EVERY_SIZE = {"test_optima.py", "test_network.py", "test_recursions.py"}
FILES = {4: AT_EVERY_SIZE, 3: ALL - AT_EVERY_SIZE, 2: AT_EVERY_SIZE, 1: AT_EVERY_SIZE | {"test_barycenter.py"}}


@pytest.mark.parametrize("ranks", FILES)
def test_under_mpiexec(ranks):
    plugins = "-p", "pytest_mpi", "-p", "pytest_timeout", "-p", "no:cacheprovider"
    command = python(ranks, "-m", "pytest", "-q", "--with-mpi", "--capture=sys", *plugins, *sorted(FILES[ranks]))
    job = execute(command, cwd=ROOT / "tests/mpi", seconds=270, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert job.out.count(" passed") == ranks
