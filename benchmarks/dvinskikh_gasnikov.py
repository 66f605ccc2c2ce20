"""Dvinskikh and Gasnikov's bound: rounds grow as the square root of the graph's condition number chi."""

from typing import Any

import claims
from harness import heading, on_ranks, row, solved, world
from mpidec.network.topology import plan_topology

# isort: split
import numpy as np

SIZES = 8, 16, 32, 64
SMOOTH: dict[str, Any] = {"loss": "squared", "tol": 1e-8}
OPTIMAL = {
    "pstm": SMOOTH,
    "dual-stm": SMOOTH,
    "r-ogm-g": SMOOTH,
    "pdstm": {"loss": "absolute", "tol": 1e-4},
    "r-sliding": {"loss": "absolute", "tol": 1e-2},
}
METHODS = OPTIMAL | {"extra": SMOOTH}  # for contrast: its bound is linear in chi


def rounds_needed() -> list[int]:
    """Every node has 40 Gaussian rows. The true model turns once around the ring, so nodes differ most slowly."""
    random, angle = np.random.default_rng(world().rank), 2 * np.pi * world().rank / world().size
    rows = random.standard_normal((40, 10))
    targets = rows @ (1 + np.cos(angle + np.arange(10))) / 10**0.5 + 0.5 * random.standard_normal(40)
    common = {"l2": 0.1, "topology": "ring", "log_every": 2}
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
    claims.verdict("rounds grow as √χ", "exponent of χ", [slopes[name] for name in OPTIMAL], 0.4, 0.6)
    curves = {name: {"χ": chi, "rounds": counts} for name, counts in rounds.items()}
    claims.draw("dvinskikh-gasnikov", [("rings of 8 to 64 nodes", "χ", curves)], y="rounds")


if __name__ == "__main__":
    main()
