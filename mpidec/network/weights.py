"""Mixing weights: one per link, with the diagonal implied."""

import io
import os
from pathlib import Path

import numpy as np

from ..common.state import Array
from ..data.readers.text import open_binary, read_text
from ..errors import InputError, unknown_name
from .graphs import Graph, require_connected
from .pushing import push_constants, push_weights
from .spectrum import Spectrum, spectrum_of

RULES = ("metropolis", "laplacian")
EXACT, SUM_TOLERANCE = 1e-9, 1e-5  # the second lets in single precision, and entries rounded to six digits


def rule_weights(graph: Graph, rule: str) -> tuple[Array, Spectrum]:
    degree = graph.in_degrees
    if not len(graph.senders):
        return np.zeros(0), Spectrum.symmetric(1.0, 1.0)
    if graph.directed:
        if not np.array_equal(degree, graph.reversed().in_degrees):  # only push-sum and tree sums work here
            second = push_constants(graph, weights := push_weights(graph))[0]
            return weights, Spectrum(max(1 - second, 1e-12), 1 + second, second, directed=True, balanced=False)
        weights = np.full(len(graph.senders), 1 / (1 + degree.max()))
        return weights, spectrum_of(graph, weights, directed=True)
    if rule == "laplacian":
        weights = np.ones(len(graph.senders))
    else:
        weights = 1 / (1 + np.maximum(degree[graph.senders], degree[graph.receivers]))
    raw = spectrum_of(graph, weights)
    # Shifting W until it has no negative eigenvalue is dividing I - W by its largest one.
    scale = raw.hi if rule == "laplacian" else max(1.0, raw.hi)
    return weights / scale, Spectrum.symmetric(raw.lo / scale, raw.hi / scale)


def matrix_weights(source: str | Array, size: int, allowed: Graph | None) -> tuple[Graph, Array, Spectrum]:
    """A user's matrix, as given. Its non-zeros are the links, and must be among those of `allowed`."""
    name = Path(source).name if isinstance(source, str) else "weights"
    matrix = _read_matrix(source) if isinstance(source, str) else source
    _check_matrix(matrix, size, f"the weight matrix {source}" if isinstance(source, str) else "weights")
    matrix = _balanced(matrix)
    links = np.argwhere(matrix)[:, ::-1]
    graph = Graph.from_links(allowed.name if allowed else name, size, links, True, allowed.labels if allowed else None)
    if allowed and len(extra := np.setdiff1d(graph.keys, allowed.keys)):
        row, column = divmod(int(extra[0]), size)
        raise InputError(
            f"{name} has a weight at [{row}, {column}], but {allowed.name} has no such link; "
            "leave out --topology to take the graph from the matrix"
        )
    require_connected(graph)
    directed = graph.directed or not np.allclose(matrix, matrix.T, rtol=0, atol=EXACT)
    weights = (matrix if directed else (matrix + matrix.T) / 2)[graph.receivers, graph.senders]
    spectrum = spectrum_of(graph, weights, directed)
    if spectrum.sigma > 1 - 1e-12:
        raise InputError(f"{name} never brings the nodes to agree (its second singular value is 1); use (I + W)/2")
    return graph, weights, spectrum


def _balanced(matrix: Array) -> Array:
    """Rounded weights made exactly doubly stochastic, since a column that sums to 1.000001 would move the optimum."""
    if max(np.abs(matrix.sum(axis) - 1).max() for axis in (0, 1)) <= EXACT:
        return matrix
    if np.allclose(matrix, matrix.T, rtol=0, atol=SUM_TOLERANCE / 5) and np.array_equal(matrix != 0, matrix.T != 0):
        return (matrix + matrix.T) / 2  # the diagonal is implied
    for _ in range(10_000):
        matrix = matrix / matrix.sum(axis=0)
        matrix /= matrix.sum(axis=1, keepdims=True)
        if np.abs(matrix.sum(axis=0) - 1).max() < 1e-15 * len(matrix):
            break
    return matrix


def _read_matrix(path: str) -> Array:
    if not os.path.exists(path):
        raise unknown_name("weights (and no such file)", path, [*RULES, "or a matrix file"])
    with open_binary(path) as file:
        is_npy = file.read(6) == b"\x93NUMPY"
    try:
        if is_npy:
            with open_binary(path) as file:
                return np.load(io.BytesIO(file.read()), allow_pickle=False).astype(float, casting="same_kind")
        text = read_text(path)
        text = text.replace(",", ".").replace(";", " ") if ";" in text else text.replace(",", " ")
        return np.loadtxt(io.StringIO(text), ndmin=2) if text.strip() else np.zeros((0, 0))
    except (ValueError, TypeError, EOFError) as error:
        raise InputError(f"{path} is not a matrix of numbers: {error}") from None


def _check_matrix(matrix: Array, size: int, what: str) -> None:
    if matrix.shape != (size, size):
        shape = " x ".join(map(str, matrix.shape))
        raise InputError(f"{what} is {shape}, but {size} ranks need {size} x {size}")
    if not np.isfinite(matrix).all():
        raise InputError(f"{what} holds NaN or an infinity")
    if matrix.min() < -EXACT:
        raise InputError(f"{what} is not doubly stochastic: it has the negative entry {matrix.min():g}")
    for axis, line in ((1, "row"), (0, "column")):
        sums = matrix.sum(axis=axis)
        worst = int(np.abs(sums - 1).argmax())
        if abs(sums[worst] - 1) > SUM_TOLERANCE:
            raise InputError(
                f"{what} is not doubly stochastic: {line} {worst} sums to {sums[worst]:.12g}, not 1 "
                "(if it was rounded, save it with all its digits)"
            )
