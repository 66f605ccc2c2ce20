"""Dvinskikh and Gasnikov's bound: rounds grow as the square root of the graph's condition number chi."""

from typing import Any

import claims
from harness import heading, on_ranks, row, solved, world
from mpidec import solve
from mpidec.network.topology import plan_topology

# isort: split
import numpy as np

SIZES = 4, 8, 16, 32
SMOOTH: dict[str, Any] = {"loss": "squared", "tol": 1e-8}
OPTIMAL = {
    "pstm": SMOOTH,
    "dual-stm": SMOOTH,
    "r-ogm-g": SMOOTH,
    "pdstm": {"loss": "absolute", "tol": 1e-4},
    "r-sliding": {"loss": "absolute", "tol": 1e-2},
}
METHODS = OPTIMAL | {"extra": SMOOTH}  # for contrast: its bound is linear in chi


def own_rows() -> tuple[Any, Any]:
    """Every node has 40 Gaussian rows. The true model turns once around the ring, so nodes differ most slowly."""
    random, angle = np.random.default_rng(world().rank), 2 * np.pi * world().rank / world().size
    rows = random.standard_normal((40, 10))
    return rows, rows @ (1 + np.cos(angle + np.arange(10))) / 10**0.5 + 0.5 * random.standard_normal(40)


def against_bounds() -> list[float]:
    """The paper states orders. These constants are those of the usual proof for similar triangles."""
    (rows, targets), comm, ratios = own_rows(), world(), []
    ring, steady = (
        plan_topology("ring", "metropolis", comm.size).spectrum,
        dict[str, Any](loss="squared", tol=0, max_iter=200, log_every=1, topology="ring"),
    )
    for name, l2 in (("stm", 0.0), ("pdstm", 0.1)):
        hessian, slope = rows.T @ rows / 40 + l2 * np.eye(10), rows.T @ targets / 40
        x = np.linalg.solve(comm.allreduce(hessian), comm.allreduce(slope))
        run = solve(rows, targets, algorithm=name, l2=l2, **steady)
        smoothness, steps = 1 / run.summary["parameters"]["step_size"], run.trace["iteration"][1:]
        if name == "stm":
            gaps = run.trace["objective"][1:] - comm.allreduce(np.mean((rows @ x - targets) ** 2) / 2) / comm.size
            ratios.append(max(gaps / (2 * smoothness * (x @ x) / steps**2)))
        else:
            radius = (comm.allreduce(np.sum((hessian @ x - slope) ** 2)) / ring.lo) ** 0.5
            apart = np.sqrt(ring.lo * comm.size * run.trace["consensus_error"][1:])
            ratios.append(max(apart / (8 * smoothness * radius / steps**2)))
    return ratios


def rounds_needed() -> list[int]:
    rows, targets = own_rows()
    common = {"l2": 0.1, "topology": "ring", "log_every": 2, "precondition": "off"}
    return [solved(rows, targets, algorithm=name, **common, **options)["rounds"] for name, options in METHODS.items()]


def main() -> None:
    spectra = [plan_topology("ring", "metropolis", size).spectrum for size in SIZES]
    chi = [spectrum.hi / spectrum.lo for spectrum in spectra]
    rounds = dict(zip(METHODS, np.array([on_ranks(size, rounds_needed) for size in SIZES]).T.tolist(), strict=True))
    slopes = {name: np.polyfit(np.log(chi), np.log(counts), 1)[0] for name, counts in rounds.items()}
    heading("rounds", *(f"{size} nodes, χ = {value:.0f}" for size, value in zip(SIZES, chi, strict=True)), "exponent")
    for name in METHODS:
        row(name, *rounds[name], f"{slopes[name]:.2f}")
    heading(*claims.HEADINGS)
    claims.verdict("rounds grow like √χ at most", "exponent of χ", [slopes[name] for name in OPTIMAL], high=0.6)
    primal, dual = on_ranks(8, against_bounds)
    claims.verdict("STM's gap is at most 2 L R²/N²", "the largest gap over that", [primal], high=1)
    claims.verdict("PDSTM's disagreement is at most 8 L R/N² of the dual", "the largest over that", [dual], high=1)
    curves = {name: {"χ": chi, "rounds": counts} for name, counts in rounds.items()}
    claims.draw("dvinskikh-gasnikov", [("rings of 4 to 32 nodes", "χ", curves)], y="rounds")


if __name__ == "__main__":
    main()
