"""The centralized rival: L-BFGS with one Allreduce per evaluation, on the same compiled row kernels."""

import time
from collections import deque
from typing import Any

import numpy as np
from mpidec.problems.kernels._gradient import Gradient
from mpidec.problems.kernels._rows import CompiledLoss, Rows

from mpidec.data.matrix import compact
from mpidec.data.readers.arrays import as_matrix
from mpidec.problems.losses import find_loss

MEMORY = 20


def lbfgs(comm: Any, rows: Any, labels: Any, l2: float, gap: float) -> tuple[float, int, float]:
    """Seconds, Allreduces and F once |gradient|^2 / (2 l2) <= gap, the certificate that mpidec stops on."""
    comm.Barrier()
    start = time.perf_counter()
    matrix = compact(as_matrix(rows, "rows"))
    count, link = comm.allreduce(len(labels)), CompiledLoss(find_loss("logistic"))
    kernel, margins = Gradient(Rows(matrix), link, labels, 1 / count), np.empty(len(labels))
    total, calls = np.empty(rows.shape[1] + 1), 0

    def evaluate(x: Any) -> tuple[float, Any]:
        nonlocal calls
        calls += 1
        comm.Allreduce(np.append(kernel.full(x, None, margins), link.total(margins, labels) / count), total)
        return total[-1] + l2 / 2 * x @ x, total[:-1] + l2 * x

    x, history = np.zeros(rows.shape[1]), deque[tuple[Any, Any, float]](maxlen=MEMORY)
    value, gradient = evaluate(x)
    while gradient @ gradient > 2 * l2 * gap:
        move = -_inverse_hessian_times(gradient, history)
        while (trial := evaluate(x + move))[0] > value + 1e-4 * (gradient @ move):
            move /= 2
        change = trial[1] - gradient
        history.append((move, change, move @ change))
        x, (value, gradient) = x + move, trial
    return time.perf_counter() - start, calls, value


def _inverse_hessian_times(gradient: Any, history: Any) -> Any:
    vector, shares = gradient.copy(), []
    for move, change, curvature in reversed(history):
        shares.append(move @ vector / curvature)
        vector -= shares[-1] * change
    if history:
        _, change, curvature = history[-1]
        vector *= curvature / (change @ change)
    for (move, change, curvature), share in zip(history, reversed(shares), strict=True):
        vector += (share - change @ vector / curvature) * move
    return vector
