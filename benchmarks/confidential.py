"""What confidentiality costs: the latencies of a whole `fit`, and the time and memory of masks on a wide problem."""

import statistics
import tempfile
import time
from pathlib import Path

import harness  # first, since it sets BLAS to one thread

# isort: split
import large
import slow_links
from harness import data_file, duration, on_ranks, result, world

SITES = 4
ROUND_TRIPS = 20, 120  # ms


def whole_fits(folder: str) -> list[float]:
    """The first also opens the connections, and is left out."""
    from mpidec import fit

    seconds = []
    for _ in range(4):
        world().Barrier()
        start = time.perf_counter()
        code = fit.main(["--data", f"{folder}/site-{{rank}}.csv", "--out", f"{folder}/run", "--overwrite", "--quiet"])
        seconds.append(world().allreduce(time.perf_counter() - start, max))
        assert code == 0 and "std_error" in Path(folder, "run/coefficients.csv").read_text()
    return seconds[1:]


def latencies() -> None:
    """Those that follow each other, from how much longer the call takes on slower links."""
    header, *rows = Path(data_file("csv/bank.csv")).read_text().splitlines(keepends=True)
    seconds = []
    with tempfile.TemporaryDirectory() as folder:
        for site in range(SITES):
            Path(folder, f"site-{site}.csv").write_text("".join([header, *rows[site::SITES]]))
        for round_trip in ROUND_TRIPS:
            with slow_links.hosts(SITES, round_trip) as launcher:
                seconds.append(statistics.median(on_ranks(SITES, whole_fits, folder, launcher=launcher)))
    more_latency = (ROUND_TRIPS[1] - ROUND_TRIPS[0]) / 2 / 1000
    detail = ", ".join(f"{duration([took])} at {ms} ms" for took, ms in zip(seconds, ROUND_TRIPS, strict=True))
    what = "a confidential fit of bank.csv with errors, on 4 nodes that are all neighbours"
    result(what, detail, [(seconds[1] - seconds[0]) / more_latency], " latencies", 25)


def flights() -> None:
    """Open and confidential jobs take turns."""
    runs: dict[bool, list[dict]] = {False: [], True: []}
    with large.shards(large.made("flights"), SITES) as folder:
        for is_confidential in 3 * [False, True]:
            more = {"confidential": True, "min_count": 1} if is_confidential else {}
            runs[is_confidential].append(on_ranks(SITES, large.solve_shards, folder, more, 4))
    open_seconds, seconds = ([statistics.median(run["seconds"]) for run in runs[kind]] for kind in (False, True))
    open_memory, memory = ([run["memory"] for run in runs[kind]] for kind in (False, True))
    secret, plain = runs[True][0], runs[False][0]
    assert abs(secret["objective"] - plain["objective"]) <= secret["gap_bound"] + plain["gap_bound"]
    sent, sent_openly = (round(run["bytes_sent"] / 1e6) for run in (secret, plain))
    detail = f"{duration(seconds)} and {sent} MB sent, against {duration(open_seconds)} and {sent_openly}"
    result("flights on 4 ranks, confidential against open", detail, harness.ratios(seconds, open_seconds), "×", 1.5)
    detail = f"{max(memory):.0f} MB against {max(open_memory):.0f}"
    result("a rank's memory in that", detail, harness.ratios(memory, open_memory), "×", 1.3)


if __name__ == "__main__":
    harness.run_parts(__doc__, [latencies, flights])
