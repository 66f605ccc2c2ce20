"""docs/open-runs.md beside the bytes that a rank writes to its sockets."""

import re
import sys

import numpy as np
import pandas as pd
import pytest

from support import ROOT, execute
from wire import TCP, floats_in, has, needs_open_mpi

pytestmark = needs_open_mpi
COUNT = 60
# The fields of the records that a site may send, under the row of the docs' table that covers them.
FIELDS = {
    "the layout": "layouts lacks_survey kind names header unnamed nominal texts index types",
    "counts of cells": "rows skipped gaps columns kinds whole point word formatted missing others dates",
    "categories": "words",
    "classes": "spellings many_numbers",
    "notations": "placeholders units . $",
    "codings": "codings numbers no/yes",
    "counts of values": "variety distinct most_distinct most_cells uncounted not_from_0 not_from_1",
}
OTHER_ROWS = (
    "column sums",
    "iterates",
    "a first model",
    "Gram matrices",
    "scores",
    "ranges",
    "outcomes by level",
    "test scores",
    "messages",
)
SKIPPED = "a missing cell", "a gap or a level that training never saw"
LEFT_OUT = ["record_id", "remark", "seen", "ward", "secret"]
NUMBERS = ["fee", "bmi", "x", "w", "cost"]


def site(rank):
    random = np.random.default_rng(rank)
    columns = {
        "record_id": random.permutation(10**6)[:COUNT] + 7 * 10**7,
        "remark": [f"remark {rank}-{k} in full" for k in range(COUNT)],
        "seen": [f"2024-03-{k % 28 + 1:02}" for k in range(COUNT)],
        "ward": [f"ward {rank}-{k % 12}" for k in range(COUNT)],
        "secret": random.choice(["hidden", "covert"], COUNT),
        "region": random.choice([f"north{rank}", "south"], COUNT),
        "smoker": random.choice(["yes", "no"], COUNT),
        "fee": [f"${fee:.5f}" for fee in random.uniform(100, 900, COUNT)],
        "bmi": [f"{bmi:.6f}" if k % 9 else "." for k, bmi in enumerate(random.uniform(18, 35, COUNT))],
        "x": random.normal(size=COUNT).round(8),
        "w": random.uniform(1, 2, COUNT).round(8),
        "cost": random.uniform(1, 9, COUNT).round(8),
        "y": random.choice(["well", "poorly"], COUNT),
    }
    return pd.DataFrame(columns)


@pytest.fixture
def sent(tap, tmp_path):
    """What the second of two sites sends."""

    def run(command, *flags, frames=None, code=0):
        for rank, frame in enumerate(frames or map(site, (0, 1))):
            frame.to_csv(tmp_path / f"site-{rank}.csv", index=False)
        (tmp_path / "sent-1").write_bytes(b"")
        rank = ["env", f"LD_PRELOAD={tap}", sys.executable, "-m", f"mpidec.{command}", "--data", "site-{rank}.csv"]
        execute(
            ["mpiexec", "-n", 2, *rank, "--out", "run", "--overwrite", "--confidential", "off", *flags],
            code,
            cwd=tmp_path,
            env=TCP,
        )
        return (tmp_path / "sent-1").read_bytes()

    return run


def cells_in(data, frame, names):
    """As text or as numbers."""
    cells = {str(cell).lstrip("$") for name in names for cell in frame[name]} - {"."}
    numbers = {cell for cell in cells if re.fullmatch(r"-?[\d.]+", cell)}
    return {cell for cell in cells if cell.encode() in data or cell in numbers and has(data, float(cell), 1e-15)}


def test_the_table_has_a_row_for_all_that_is_tested():
    rows = re.findall(r"^\| ([^|]+) \|", (ROOT / "docs/open-runs.md").read_text(), re.MULTILINE)
    assert [row for row in rows if row != "what"] == [*FIELDS, *OTHER_ROWS]


@pytest.mark.parametrize(
    "flags",
    [
        "--cluster ward --clusters within-sites --sample-weight w --test-data site-{rank}.csv",
        "--drop ward --target cost --cv 3 --scale standard",
        pytest.param("--drop ward --l1 0.01 --loss hinge", marks=pytest.mark.thorough),
        pytest.param("--drop ward --cv 3 --class-weight balanced", marks=pytest.mark.thorough),
        pytest.param("--drop ward --target cost --loss gamma --errors robust", marks=pytest.mark.thorough),
    ],
)
def test_a_fit_sends_what_is_listed_and_no_cell(flags, sent):
    data, own = sent("fit", "--drop", "secret", *flags.split()), site(1)
    assert cells_in(data, own, [*LEFT_OUT, *NUMBERS]) == set()
    named = {field.decode() for field in re.findall(rb'"([^"\\]+)\\?": ', data)}
    levels = {*own.region, *own.smoker, *own.y}
    named = {name for name in named if " " not in name or name in SKIPPED}  # but for the notes
    assert named - {*own.columns, *levels, *" ".join(FIELDS.values()).split(), *SKIPPED} == set()
    assert levels <= named and all(named & set(fields.split()) for row, fields in FIELDS.items() if row != "classes")
    own = own[own.bmi != "."]
    assert f'"north1": [{sum(own.region == "north1")}, '.encode() in data and b"site-1.csv, line 2" in data
    assert has(data, own.x.sum())
    assert b"left out as dates" in data


def test_what_a_site_sends_does_not_depend_on_the_values_that_are_left_out(sent):
    """So it holds no hash of them either."""

    def records(shift):
        frames = [site(0), site(1).assign(record_id=lambda rows: rows.record_id + shift)]
        frames[1]["remark"] = frames[1].remark.str.replace("full", f"part {shift}")
        frames[1]["seen"] = frames[1].seen.str.replace("2024", str(1990 + shift))
        data = sent("fit", "--drop", "secret", "--drop", "ward", frames=frames)
        return re.findall(rb'\[\{"[ -~]*\}\]', data)

    assert len(first := records(1)) > 3 and first == records(2)


def test_only_a_column_that_separates_sends_its_range(sent):
    frames = [frame[["x", "w", "cost"]].assign(y=frame.x > 0) for frame in map(site, (0, 1))]
    data, own = sent("fit", "--l2", 0, frames=frames), frames[1]
    assert cells_in(data, own, ["x", "w", "cost"]) == set(
        map(str, own.groupby("y").x.agg(["min", "max"]).to_numpy().flat)
    )


def test_a_refusal_quotes_the_cell_at_fault_and_nothing_of_other_columns(sent):
    frames = [frame[["x", "w", "cost"]].astype(object) for frame in map(site, (0, 1))]
    frames[1].loc[7, "x"] = "see chart"
    data = sent("fit", frames=frames, code=2)
    assert b"see chart" in data and not cells_in(data, frames[1], ["w", "cost"])


COUPLED = """
import sys
import numpy as np
from mpi4py import MPI
from scipy.optimize import Bounds, LinearConstraint
import mpidec

rank, size, name = MPI.COMM_WORLD.rank, int(sys.argv[1]), sys.argv[2]
random = np.random.default_rng(rank)
curvature, slope, most, columns = random.uniform(1, 2, (3, size)).tolist() + [random.uniform(1, 2, (2, size))]
fun = lambda x: (x @ (curvature * x) / 2 - x @ slope, curvature * x - slope)
parts = []
watch = lambda row, x: parts.append([*columns @ x, fun(x)[0], *x[:3]])
options = {"constraint": Bounds(0, most), "convexity": 1, "algorithm": name, "out": "run", "overwrite": True}
coupling = LinearConstraint(columns, [size, 0], [size, 1.1 * size])
result = mpidec.minimize_coupled(fun, np.zeros(size), coupling, callback=watch, tol=0, max_iter=12, **options)
if rank:
    np.savez("secrets", np.ravel(parts[2:]), curvature[:9], slope[:9], most[:9], columns[:, :9].ravel(), result.prices)
"""


@pytest.mark.parametrize(
    "name", ["admm", *(pytest.param(name, marks=pytest.mark.thorough) for name in ("interior-point", "pdstm"))]
)
def test_coupled_variables_send_prices_and_no_variable_cost_or_column(name, tap, tmp_path):
    def run(size):
        (tmp_path / "sent-1").write_bytes(b"")
        execute(
            ["mpiexec", "-n", 2, "env", f"LD_PRELOAD={tap}", sys.executable, "-c", COUPLED, size, name],
            cwd=tmp_path,
            env=TCP,
        )
        return (tmp_path / "sent-1").read_bytes()

    many, few = run(50_000), run(1)
    *secrets, prices = np.load(tmp_path / "secrets.npz").values()
    assert not any(has(few, secret) for secret in np.concatenate(secrets) if secret)
    # The rows travel in units of their own, which a ratio of two values of one row does not depend on.
    before, after = secrets[0].reshape(-1, 4)[[0, -1], 0]
    with np.errstate(all="ignore"):
        plausible = np.concatenate([part[(np.abs(part) > 1e-3) & (np.abs(part) < 1e3)] for part in floats_in(few)])
    assert before != after and not np.isclose(plausible[:, None] / plausible, before / after, 1e-13, 0).any()
    assert len(plausible) > 10 and len(many) < 3 * len(few) < 8 * 50_000 and prices.any()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--l2 1", True),
        ("--l2 1 --precondition off", False),
        ("--l2 1e-9 --precondition off --tol 0 --max-rounds 9", False),
        ("--l2 0 --precondition off", True),
    ],
)
def test_when_a_gram_matrix_is_sent(flags, expected, sent):
    frames = [site(rank)[["x", "w", "cost", "record_id"]] for rank in (0, 1)]
    data = sent("fit", "--target", "cost", *flags.split(), frames=frames)
    # Each site's sum counts as a part of the mean over the two sites' rows.
    assert has(data, frames[1].x @ frames[1].w / COUNT, 1e-6) == expected
