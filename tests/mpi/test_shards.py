"""However rows are shared and saved, the nodes agree on one problem."""

import numpy as np
import pytest
from mpi4py import MPI

import mpidec
import reference
from in_process import WORLD, own, read, run_files

M, RANK = WORLD.size, WORLD.rank
ROWS, LABELS = reference.problem(count=60, density=0.7)


def written(path, write):
    if RANK == 0:
        write(path)
    WORLD.Barrier()
    return path


def save(path):
    if path.suffix == ".npz":
        np.savez(path, X=ROWS, y=LABELS)
    elif path.suffix == ".csv":
        np.savetxt(path, np.c_[ROWS, LABELS], delimiter=",")
    else:
        reference.write_libsvm(path, ROWS, LABELS)


@pytest.mark.parametrize("name", ["rows.svm", "rows.csv", "rows.npz"])
@pytest.mark.parametrize("split", ["contiguous", "shuffle", "by-label", "dirichlet:0.1"])
def test_every_split_holds_each_row_once(name, split, folder):
    rows, targets, _ = read(written(folder / name, save), split=split)
    held = np.vstack(WORLD.allgather(np.c_[rows, targets]))
    assert sorted(held.tolist()) == sorted(np.c_[ROWS, LABELS].tolist())
    assert np.array_equal(held[:, :-1], ROWS) == (M == 1 or split in ("contiguous", "by-label"))
    assert "dirichlet" in split or len(rows) == 60 // M


def test_by_label_sorts(folder):
    path = written(folder / "rows.svm", lambda path: reference.write_libsvm(path, ROWS, np.resize([1, -1], 60)))
    targets = np.concatenate(WORLD.allgather(read(path, split="by-label")[1]))
    assert sorted(targets[: 60 // M]) == sorted(targets)[: 60 // M]


def test_more_ranks_than_rows(folder):
    path = written(folder / "rows.svm", lambda path: reference.write_libsvm(path, ROWS[[0, -1]], LABELS[[0, -1]]))
    best, _ = reference.optimum(ROWS[[0, -1]], LABELS[[0, -1]], l2=0.5)
    assert run_files(data=path).objective == pytest.approx(best, abs=1e-8)


@pytest.mark.mpi(min_size=2)
def test_private_libsvm_shards_that_differ(folder):
    # Only the first has index 0 and the class 2, only the second the last feature, and the rest are empty.
    texts = ["2 0:1 1:2\n2 1:-1\n", "4.0 1:3 3:1\n+4 2:1\n", *[""] * M]
    (folder / f"part-{RANK}").write_text(texts[RANK])
    rows, targets, data = read(folder / "part-{rank}")
    assert np.vstack(WORLD.allgather(rows)).tolist() == [[1, 2, 0, 0], [0, -1, 0, 0], [0, 3, 0, 1], [0, 0, 1, 0]]
    assert data.schema.classes == [2, 4] and targets.tolist() == [[-1, -1], [1, 1], *[[]] * M][RANK]


@pytest.mark.mpi(min_size=2)
def test_private_tables_that_differ(folder):
    texts = ["size,colour,sold\n1.5,red,no\n2,red,No\n", "sold;colour;size\nYES;blue;0,5\nyes;red;4\n"]
    (folder / f"{RANK}.csv").write_text([*texts, "size,colour,sold\n", *[""] * M][RANK])
    rows, targets, data = read(folder / "{rank}.csv")
    assert data.schema.feature_names() == ["size", "colour=blue", "colour=red"]
    assert np.vstack(WORLD.allgather(rows)).tolist() == [[1.5, 0, 1], [2, 0, 1], [0.5, 1, 0], [4, 0, 1]]
    assert np.concatenate(WORLD.allgather(targets)).tolist() == [-1, -1, 1, 1]


@pytest.mark.mpi(min_size=2)
def test_a_column_that_is_text_on_one_node_only_is_refused_on_all(folder):
    (folder / f"{RANK}.csv").write_text("a,y\n" + ("one,1\n" if RANK == 1 else "1,0\n2,1\n3,1\n"))
    with pytest.raises(mpidec.InputError, match="1.csv, line 2, column 'a'"):
        read(folder / "{rank}.csv")


@pytest.mark.parametrize("scale", ["standard", "unit-rows"])
def test_scaling_uses_all_rows_and_the_model_takes_raw_ones(scale):
    rows = np.c_[ROWS * [1, 10, 1e3, 1e-3, 1, 1] + [0, 0, 1e4, 0, 0, 0], np.arange(60) % 7 == 0]
    result = mpidec.solve(*own(rows, LABELS), scale=scale, l2=0.1, tol=1e-14)
    if scale == "standard":
        scaled = np.c_[(rows - rows.mean(axis=0) * ((rows != 0).mean(axis=0) > 0.5)) / rows.std(axis=0), np.ones(60)]
    else:
        rows = scaled = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    _, x = reference.optimum(scaled, LABELS, l2=0.1)
    np.testing.assert_allclose(rows @ result.coef + result.intercept, scaled @ x, atol=1e-5)


def test_test_rows_are_scored_over_all_ranks():
    result = mpidec.solve(*own(ROWS, LABELS), test_data=own(ROWS[::2], LABELS[::2]), intercept=True)
    assert result.summary["test"]["accuracy"] == np.mean(
        np.sign(ROWS @ result.coef + result.intercept)[::2] == LABELS[::2]
    )


def test_one_ranks_bad_rows_raise_on_all():
    rows, labels = own(ROWS.copy(), LABELS)
    if RANK == M - 1:
        rows[1, 2] = np.nan
    with pytest.raises(mpidec.InputError, match=f"rank {M - 1}, row 1 holds NaN"):
        mpidec.solve(rows, labels)


@pytest.mark.mpi(min_size=2)
def test_one_ranks_misspelt_keyword_raises_on_all():
    with pytest.raises(mpidec.InputError, match="unknown keyword 'max_iters'"):
        mpidec.solve(np.eye(2), [0, 1], **({"max_iters": 3} if RANK == M - 1 else {}))


def test_ranks_must_pass_the_same_options():
    with pytest.raises(mpidec.InputError, match="differ in l2"):
        mpidec.solve(*own(ROWS, LABELS), l2=1 + RANK)


def test_separate_communicators_solve_separate_problems():
    half, l2 = MPI.COMM_WORLD.Split(RANK % 2), 1.0 + RANK % 2
    result = mpidec.solve(ROWS[half.rank :: half.size], LABELS[half.rank :: half.size], comm=half, l2=l2)
    half.Free()
    assert result.objective == pytest.approx(reference.optimum(ROWS, LABELS, l2=l2)[0], abs=1e-8)


def test_files_beyond_the_last_rank_are_refused(folder):
    for rank in (WORLD.rank, *[WORLD.size + 1] * (WORLD.rank == 0)):
        (folder / f"part-{rank}").write_text("1 1:1\n-1 1:2\n")
    WORLD.Barrier()
    with pytest.raises(mpidec.InputError, match=f"no rank reads .*part-{WORLD.size + 1}, since"):
        run_files(data=str(folder / "part-{rank}"))
