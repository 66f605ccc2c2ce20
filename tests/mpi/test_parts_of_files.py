"""Ranks that share a large CSV or a Parquet file read only their parts of it, and get the rows that pandas finds."""

import numpy as np
import pandas as pd
import pytest
from test_shards import written

import mpidec
from in_process import WORLD, read
from mpidec.data.readers.ranges import LEAST_BYTES

COUNT = 12_001
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RANDOM.standard_normal(COUNT).round(6),
        "town": RANDOM.choice(["Bern", "Oslo"], COUNT),
        "remark": ["a long cell " * k for k in RANDOM.integers(1, 70, COUNT)],
        "y": np.arange(COUNT) % 17,
    }
)
ACCENTED = FRAME.assign(town=[*FRAME.town[:-3], "Zürich", "Bern", "Zürich"])


def as_text(frame):
    text = frame.to_csv(index=False, lineterminator="\n")
    assert len(text) > LEAST_BYTES
    return text


def assert_read_as(frame, path, **options):
    rows, targets, _ = read(path, loss="squared", drop=["remark"], **options)
    expected = pd.get_dummies(frame[["x", "town"]], dtype=float).assign(y=frame.y).to_numpy()
    if "split" not in options:
        assert np.array_equal(np.c_[rows, targets], np.array_split(expected, WORLD.size)[WORLD.rank])
    assert sorted(np.vstack(WORLD.allgather(np.c_[rows, targets])).tolist()) == sorted(expected.tolist())


SAVED = {
    "plain": (FRAME, lambda text: text.encode()),
    "windows": (FRAME, lambda text: text.replace("\n", "\r\n").rstrip().encode("utf-8-sig")),
    "title": (FRAME, lambda text: f"Our towns\n\n{text}".encode()),
    "empty rows": (FRAME, lambda text: text.replace(",3\n", ",3\n\n,,,\n").encode()),
    "late utf-8": (ACCENTED, lambda text: text.encode()),
    "late cp1252": (ACCENTED, lambda text: text.encode("cp1252")),
    "utf-16": (ACCENTED, lambda text: text.encode("utf-16")),
    "line break in a cell": (FRAME.assign(remark=[*FRAME.remark[:-1], "two\nlines"]), lambda text: text.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_large_csv_however_it_is_saved(way, folder):
    frame, save = SAVED[way]
    assert_read_as(frame, written(folder / "t.csv", lambda path: path.write_bytes(save(as_text(frame)))))


@pytest.mark.parametrize("split", ["shuffle", "by-label"])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_other_splits(suffix, split, folder):
    writers = {"csv": lambda path: path.write_text(as_text(FRAME)), "parquet": FRAME.to_parquet}
    assert_read_as(FRAME, written(folder / f"t.{suffix}", writers[suffix]), split=split)


def test_a_title_that_is_longer_than_the_first_ranks_part(folder):
    text = "a line of the title\n" * 200_000 + as_text(FRAME)
    assert_read_as(FRAME, written(folder / "t.csv", lambda path: path.write_text(text)), skip_lines=200_000)


@pytest.mark.parametrize(("spoilt", "message"), [("1,Bern", "2 cells"), ("inf,Bern,,1", "not a finite number")])
def test_an_error_in_the_last_part_names_its_line(spoilt, message, folder):
    text = as_text(FRAME).replace(",3\n", ",3\n\n") + spoilt
    path = written(folder / "t.csv", lambda path: path.write_text(text))
    with pytest.raises(mpidec.InputError, match=f"line {len(text.splitlines())}[:,].*{message}"):
        read(path, loss="squared", drop=["remark"])


def test_two_encodings_in_different_parts_are_refused(folder):
    content = as_text(ACCENTED).encode("cp1252").replace(b"Oslo", "Oslø".encode(), 1)
    with pytest.raises(mpidec.InputError, match="partly UTF-8"):
        read(written(folder / "t.csv", lambda path: path.write_bytes(content)), loss="squared", drop=["remark"])


@pytest.mark.parametrize("group", [700, COUNT])
def test_parquet_in_row_groups_with_empty_rows(group, folder):
    spread = ACCENTED.astype({"town": "category"}).set_axis(3 * np.arange(COUNT) // 2)
    with_gaps = spread.reindex(range(spread.index[-1] + 3))
    path = written(folder / "t.parquet", lambda path: with_gaps.to_parquet(path, row_group_size=group, index=False))
    assert_read_as(ACCENTED, path)
