"""Ranks that disagree about what defines the job all get one error, which names it."""

import networkx as nx
import numpy as np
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


PATH, AVERAGE = nx.path_graph(WORLD.size), np.full((WORLD.size, WORLD.size), 1 / WORLD.size)


@pytest.mark.every_case
@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("topology", "ring", "star"),
        ("topology", None, "star"),
        ("topology", "ring", "no-such-file"),
        ("topology", PATH, nx.cycle_graph(WORLD.size + 1)),
        ("topology", [PATH, "ring"], [PATH, "star"]),
        ("weights", None, "laplacian"),
        ("weights", AVERAGE, (AVERAGE + np.eye(WORLD.size)) / 2),
    ],
)
def test_ranks_that_ask_for_different_graphs(name, first, last):
    with pytest.raises(mpidec.InputError, match=f"rank {WORLD.size - 1} and rank 0 differ in {name}"):
        solve(**{name: last if LAST else first})


def test_the_others_may_leave_the_graph_to_rank_0_or_name_a_copy(folder):
    assert solve(topology=None if WORLD.rank else PATH).summary["topology"]["edges"] == WORLD.size - 1
    copy = written(folder / f"{WORLD.rank}.txt", "".join(f"{a} {b}\n" for a, b in PATH.edges))
    assert solve(topology=copy).summary["topology"]["edges"] == WORLD.size - 1


def lasso(weight):
    return lambda x: weight * np.abs(x).sum(), lambda x, step: x - x.clip(-weight * step, weight * step)


def ball(radius):
    return (
        lambda x: 0 if np.linalg.norm(x) <= radius * (1 + 1e-9) else np.inf,
        lambda x, step: x * min(1, radius / max(np.linalg.norm(x), 1e-300)),
    )


def minimize(**keywords):
    return mpidec.minimize(lambda x: ((x - 1) @ (x - 1), 2 * (x - 1)), np.zeros(3), **keywords)


@pytest.mark.parametrize("call", [solve, minimize])
@pytest.mark.parametrize("penalty", [lasso, ball])
def test_penalties_that_differ_between_ranks_or_on_resume(call, penalty, folder):
    with pytest.raises(mpidec.InputError, match="differ in the functions of their penalty"):
        call(penalty=penalty(0.101 if LAST else 0.1))
    first = call(penalty=penalty(0.1), out=folder, max_iter=5)
    assert np.array_equal(call(penalty=penalty(0.1), out=folder, max_iter=5, resume=True).coef, first.coef)
    with pytest.raises(mpidec.InputError, match="the functions of its penalty differ"):
        call(penalty=penalty(0.2), out=folder, resume=True)


def test_losses_that_differ_between_ranks_or_on_resume(folder):
    def register(k):
        mpidec.register_loss(
            "own", value=lambda t, y: k * (t - y) ** 2, derivative=lambda t, y: 2 * k * (t - y), curvature=4
        )

    register(1 + LAST)
    with pytest.raises(mpidec.InputError, match="registered different functions"):
        solve(loss="own")
    register(1)
    solve(loss="own", out=folder, max_iter=3)
    register(2)
    with pytest.raises(mpidec.InputError, match="registered as its loss differ"):
        solve(loss="own", out=folder, resume=True)
