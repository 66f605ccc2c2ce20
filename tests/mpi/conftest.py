import itertools
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest

from in_process import WORLD


def sample(items):
    """An eighth of a test's cases, from 2 to 6, the same on all ranks. `make test-thorough` runs them all."""
    kept = []
    for _, cases in itertools.groupby(items, lambda item: item.function):
        cases = list(cases)
        whole = len(cases) <= 2 or cases[0].get_closest_marker("every_case")
        count = min(6, max(2, -(-len(cases) // 8)))
        chosen = range(len(cases)) if whole else random.Random(0).sample(range(len(cases)), count)
        kept += [cases[k] for k in sorted(chosen)]
    return kept


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if config.getoption("--sample"):
        items[:] = sample(items)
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
