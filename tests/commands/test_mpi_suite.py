"""Runs tests/mpi under mpiexec. On 5 ranks the default graph is a ring, where one round does not average exactly."""

import pytest

from support import ROOT, execute, python

ALL = sorted(path.stem.removeprefix("test_") for path in ROOT.glob("tests/mpi/test_*.py"))
SHARED = ["optima", "network", "recursions", "resume"]  # which take every method through its paces
OTHERS = [name for name in ALL if name not in SHARED]


def run_on(ranks, names, *flags, seconds):
    plugins = "-p", "pytest_mpi", "-p", "pytest_timeout", "-p", "no:cacheprovider"
    files = [f"test_{name}.py" for name in names]
    command = python(ranks, "-m", "pytest", "-q", "--color=no", "--with-mpi", "--capture=sys", *plugins, *flags, *files)
    job = execute(command, cwd=ROOT / "tests/mpi", seconds=seconds, env={"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"})
    assert job.out.count(" passed") == ranks


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (5, SHARED),
        (3, OTHERS[::2]),
        (3, OTHERS[1::2]),
        (2, ["network", "recursions"]),
        pytest.param(1, ["optima", "barycenter"], marks=pytest.mark.thorough),
    ],
)
def test_a_sample_of_the_cases(ranks, names):
    run_on(ranks, names, "--sample", "-m", "not thorough", seconds=270)


@pytest.mark.thorough
@pytest.mark.timeout(1800)
@pytest.mark.parametrize(("ranks", "names"), [(5, SHARED), *((5, OTHERS[k::3]) for k in range(3)), (2, SHARED[:3])])
def test_every_case(ranks, names):
    run_on(ranks, names, "-m", "", seconds=1780)
