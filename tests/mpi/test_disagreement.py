"""Ranks that disagree about what defines the job all get one error, which names it."""

import pytest

import mpidec
import reference
from in_process import WORLD, own, run_files

pytestmark = pytest.mark.mpi(min_size=2)
LAST = WORLD.rank == WORLD.size - 1
ROWS, TARGETS = reference.problem("squared", features=3)


def solve(**keywords):
    return mpidec.solve(*own(ROWS, TARGETS), **{"loss": "squared"} | keywords)


def written(path, text):
    path.write_text(text)
    WORLD.Barrier()
    return str(path)


@pytest.mark.parametrize("flag", ["data", "test_data"])
def test_ranks_that_name_different_files(flag, folder):
    same = written(folder / f"copy-{WORLD.rank}.csv", "x,y\n1,1\n2,1\n1,9\n3,9\n")
    other = written(folder / f"other-{WORLD.rank}.csv", "x,y\n1,1\n2,1\n1,8\n3,9\n")
    assert run_files(data=same, test_data=same, loss="squared").summary["rows"] == 4
    with pytest.raises(mpidec.InputError, match=r"copy-0.csv' and rank . reads '.*other-..csv'.*'site-{rank}.csv'"):
        run_files(**{"data": same, flag: other if LAST else same}, loss="squared")
    with pytest.raises(mpidec.InputError, match="the two files differ"):
        run_files(**{"data": same, flag: str(folder / "copy-{rank}.csv") if LAST else same}, loss="squared")
