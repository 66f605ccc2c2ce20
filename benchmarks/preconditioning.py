"""The papers' gossip methods with the preconditioner and without, on raw columns. All parameters are derived."""

from pathlib import Path

import harness
from harness import data_file, heading, on_ranks, row
from mpidec.driver.load.rows import request_for_rows
from mpidec.driver.mpi.job import Job
from mpidec.driver.runner import run
from mpidec.options import Options

METHODS = "vr-extra", "vr-diging", "acc-vr-extra", "acc-vr-diging", "gt-saga", "pmgt-saga", "pmgt-lsvrg"
SETS, ROUNDS = {"a9a": 1e-4, "csv/bank.csv": None}, 20_000


def cells(path: str, l2: float | None) -> list[list[str]]:
    def cell(name: str, switch: str) -> str:
        options = Options(
            data=path, l2=l2, algorithm=name, precondition=switch, topology="grid8", max_rounds=ROUNDS, quiet=True
        )
        summary = run(Job(harness.world()), options, request_for_rows(options)).summary
        work = f"{summary['rounds']:,}; {summary['gradient_evaluations'] / summary['rows']:,.0f}"
        return work if summary["status"] == "converged" else "-"

    return [[cell(name, switch) for switch in ("off", "on")] for name in METHODS]


if __name__ == "__main__":
    found = [on_ranks(9, cells, data_file(name), l2) for name, l2 in SETS.items()]
    heading("rounds; passes", *(f"{Path(name).name}, {how}" for name in SETS for how in ("plain", "preconditioned")))
    for k, name in enumerate(METHODS):
        row(f"`{name}`", *(cell for table in found for cell in table[k]))
