"""Rounds and passes beside those of plain NumPy simulations of the same recursions. Nothing here is timed."""

from typing import Any

import numpy as np

import harness
import mpidec
from harness import load, on_ranks, own_share, result, world

OPTIMA = {(1e-2, 0.0): 0.3727237468639262, (1e-2, 1e-3): 0.3867409918079018, (1e-4, 0.0): 0.32450692471375703}
# l2, l1, method, its options, and the simulation's rounds and passes (the upper end of five seeds).
ON_A9A: list[tuple[float, float, str, dict[str, int], int, int]] = [
    (1e-2, 0, "extra", {}, 741, 741),
    (1e-2, 0, "nids", {}, 401, 401),
    (1e-2, 0, "diging", {}, 2941, 2941),
    (1e-2, 0, "apapc", {}, 521, 521),
    (1e-2, 0, "apapc-ca", {}, 1005, 202),
    (1e-2, 0, "vr-extra", {}, 2200, 17),
    (1e-2, 0, "vr-extra", {"batch_size": 16}, 741, 40),
    (1e-2, 0, "vr-diging", {}, 3040, 29),
    (1e-2, 0, "dsa", {}, 3181, 15),
    (1e-2, 0, "gt-svrg", {}, 7421, 23),
    (1e-2, 0, "gt-saga", {}, 12962, 11),
    (1e-2, 0, "acc-vr-extra", {}, 620, 16),
    (1e-2, 0, "acc-vr-extra", {"batch_size": 9}, 620, 16),
    (1e-2, 0, "acc-vr-diging", {}, 3100, 23),
    (1e-2, 0, "acc-vr-extra-ca", {}, 2530, 17),
    (1e-2, 0, "acc-vr-diging-ca", {}, 6170, 16),
    (1e-2, 0, "dvr", {}, 17462, 18),
    (1e-2, 0, "acc-dvr", {}, 11605, 16),
    (1e-2, 1e-3, "pg-extra", {}, 821, 821),
    (1e-2, 1e-3, "nids", {}, 441, 441),
    (1e-2, 1e-3, "pmgt-saga", {}, 8210, 41),
    (1e-2, 1e-3, "acc-vr-extra", {}, 501, 19),
    (1e-4, 0, "acc-vr-extra", {}, 1280, 130),
    (1e-4, 0, "acc-vr-extra", {"batch_size": 7}, 4840, 102),
    (1e-4, 0, "apapc", {}, 3501, 3501),
]


def counts_on_a9a() -> list[list[float]]:
    own, found = own_share(*load("a9a")), []
    for l2, l1, name, options, rounds, _ in ON_A9A:
        every = max(1, rounds // (300 if name.endswith("-ca") or "pmgt" in name else 40))
        run = mpidec.solve(*own, l2=l2, l1=l1, algorithm=name, topology="grid8", tol=1e-8, log_every=every, **options)
        row = np.flatnonzero(run.trace["objective"] <= OPTIMA[l2, l1] + 1e-8)[0]
        passes = run.trace["gradient_evaluations"] / run.summary["rows"]
        found.append([int(run.trace["rounds"][row]), passes[row], run.summary["rounds"], passes[-1]])
    return found


def a9a() -> None:
    """49 ranks on grid8, until F(mean x) - F* <= 1e-8."""
    for (l2, l1, name, options, *theirs), ours in zip(ON_A9A, on_ranks(49, counts_on_a9a), strict=True):
        what = f"{name}, l2 = {l2:g}" + f", l1 = {l1:g}" * bool(l1) + "".join(f", b = {b}" for b in options.values())
        detail = "{} rounds, {:.0f} passes (certified after {}, {:.0f}) against {}, {}".format(*ours, *theirs)
        result(what, detail, [max(ours[0] / theirs[0], ours[1] / theirs[1])], "×", 2)


def ring_problem() -> tuple[Any, Any, dict[str, Any]]:
    """This rank's part of 400 x 10 Gaussian rows, in shards of 22 to 58 on a ring with weights 1/3."""
    random = np.random.default_rng(0)
    rows = random.standard_normal((400, 10))
    targets = rows @ np.ones(10) / 10**0.5 + 0.5 * random.standard_normal(400)
    ends = np.cumsum([0, *range(22, 59, 4)])
    own = slice(*ends[world().rank : world().rank + 2])
    return rows[own], targets[own], {"weights": sum(np.roll(np.eye(10), k, 0) for k in (-1, 0, 1)) / 3}


# Method, loss, l2, the error in F, and the simulation's rounds to it.
ON_A_RING = [
    *(
        (name, loss, 0.01, 1e-8, rounds)
        for name, both in {
            "pstm": (189, 369), "pdstm": (2383, 1078), "dual-stm": (368, 164),
            "r-ogm-g": (438, 222), "ssda": (346, 174), "msda": (459, 210),
        }.items()
        for loss, rounds in zip(("squared", "logistic"), both, strict=True)
    ),
    ("pbstm", "logistic", 0.01, 1e-4, 117),
    ("ogm-g", "squared", 0.01, 3e-6, 400),
    ("r-rrma-acsa2", "squared", 0.01, 9e-5, 3432),
    ("sliding", "hinge", 0.0, 1e-2, 534),
    ("sliding", "absolute", 0.0, 1e-2, 534),
    ("r-sliding", "hinge", 0.1, 1e-3, 2125),
    ("r-sliding", "absolute", 0.1, 1e-3, 2275),
    ("pdstm", "hinge", 0.1, 1e-5, 268),
    ("pdstm", "absolute", 0.1, 1e-5, 445),
]  # fmt: skip


def counts_on_a_ring() -> list[int]:
    rows, targets, ring = ring_problem()
    found = []
    for name, loss, l2, error, _ in ON_A_RING:
        labels = np.sign(targets) if loss in ("logistic", "hinge") else targets
        at_zero = mpidec.solve(rows, labels, loss=loss, tol=0, max_iter=0).summary["objective_at_zero"]
        options = {"loss": loss, "l2": l2, "algorithm": name, "tol": error / at_zero, "log_every": 1, **ring}
        found.append(harness.solved(rows, labels, **options)["rounds"])
    return found


def ring() -> None:
    """10 ranks, until the run's own stop, which comes later than the error itself."""
    for (name, loss, l2, error, theirs), ours in zip(ON_A_RING, on_ranks(10, counts_on_a_ring), strict=True):
        result(f"{name}, {loss}, l2 = {l2:g}, to {error:g}", f"{ours} rounds against {theirs}", [ours / theirs], "×", 2)


if __name__ == "__main__":
    harness.run_parts(__doc__, [a9a, ring])
