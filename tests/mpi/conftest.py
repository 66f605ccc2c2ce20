import shutil
import sys
import tempfile
import time
from pathlib import Path

import pytest

from in_process import WORLD


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        item.add_marker(pytest.mark.mpi)


@pytest.fixture
def folder():
    """One empty folder that all ranks see."""
    path = Path(WORLD.bcast(tempfile.mkdtemp(prefix="mpidec-") if WORLD.rank == 0 else None))
    yield path
    WORLD.Barrier()
    if WORLD.rank == 0:
        shutil.rmtree(path)


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """A rank that fails alone would leave the others waiting for it."""
    if report.failed and WORLD.size > 1:
        print(f"\nrank {WORLD.rank} failed {report.nodeid}\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        time.sleep(0.5)
        WORLD.Abort(1)
