import collections
import itertools
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest

from in_process import WORLD


def named_by(value):
    """What a case's parameter names: methods, losses, options and the like. A number names only whether it is 0."""
    if isinstance(value, dict):
        return {f"{key}={name}" for key, part in value.items() for name in named_by(part)}
    if isinstance(value, tuple | list):
        return set().union(*map(named_by, value))
    if isinstance(value, str | bool | None):
        return {str(value)}
    if isinstance(value, int | float):
        return {"a number" if value else "0"}
    return {getattr(value, "__name__", type(value).__name__)}


def quick_cases(items):
    """Few cases, among which each test has one, and all that a file's cases name is named. The same on all ranks."""
    quick, covered = set(), collections.defaultdict(set)
    candidates = [item for item in items if not item.get_closest_marker("thorough")]
    for _, cases in itertools.groupby(candidates, lambda item: (item.path, item.function)):
        left = {
            case: named_by(list(case.callspec.params.values())) if hasattr(case, "callspec") else set()
            for case in cases
        }
        is_first = True
        while left:
            best = max(left, key=lambda case: len(left[case] - covered[case.path]))
            if not (is_first or left[best] - covered[best.path] or best.get_closest_marker("every_case")):
                break
            quick.add(best)
            covered[best.path] |= left.pop(best)
            is_first = False
    return quick


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if (wanted := config.getoption("--cases")) != "all":
        quick = quick_cases(items)
        items[:] = [item for item in items if (item in quick) == (wanted == "quick")]
    for item in items:
        item.add_marker(pytest.mark.mpi)


@pytest.fixture(autouse=True)
def default_graph(monkeypatch):
    """Up to 5 ranks the default graph is complete, and one round averages exactly. On these it does not."""
    if name := {3: "path", 5: "ring"}.get(WORLD.size):
        monkeypatch.setattr("mpidec.network.topology.DEFAULT_GRAPH", name)


@pytest.fixture
def little_room(monkeypatch):
    """So that small tables get the preconditioners and the certificates of large ones."""
    monkeypatch.setattr("mpidec.common.costs.most_dense", lambda shard: 300)


@pytest.fixture
def impatient(monkeypatch):
    """So that the nodes meet during any blocking work, as they would if it were long."""
    for name, value in {"SLOW": 1, "LONGEST_WAIT": 0}.items():
        monkeypatch.setattr(f"mpidec.network.stopping.{name}", value)


@pytest.fixture
def folder():
    """One empty folder that all ranks see."""
    path = Path(WORLD.bcast(tempfile.mkdtemp(prefix="mpidec-") if WORLD.rank == 0 else None))
    yield path
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)


@pytest.fixture
def fits(folder, capfd):
    from fitting import Fits

    return Fits(folder, capfd)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting for it."""
    if report.failed and WORLD.size > 1:
        print(f"\nrank {WORLD.rank} failed {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        time.sleep(0.5)
        WORLD.Abort(1)
