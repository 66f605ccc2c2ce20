import pytest

from support import ROOT, execute, python


@pytest.mark.parametrize("files", ["test_optima.py", "test_[!o]*.py"])
@pytest.mark.parametrize("ranks", [4, 2, 1])
def test_under_mpiexec(ranks, files):
    plugins = "-p", "pytest_mpi", "-p", "pytest_timeout", "-p", "no:cacheprovider"
    command = python(
        ranks, "-m", "pytest", "-q", "--with-mpi", "--capture=sys", *plugins, *sorted(ROOT.glob(f"tests/mpi/{files}"))
    )
    job = execute(command, cwd=ROOT, seconds=270, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert job.out.count(" passed") == ranks
