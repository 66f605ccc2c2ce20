"""Problems and their optima, with no code from mpidec."""

import pickle

import numpy as np
from scipy import optimize, sparse, special

_MINIMISERS = {}
LOSSES = {
    "logistic": (lambda t, y: np.logaddexp(0, -y * t), lambda t, y: -y * special.expit(-y * t)),
    "squared": (lambda t, y: (t - y) ** 2 / 2, lambda t, y: t - y),
    "squared-hinge": (lambda t, y: np.maximum(0, 1 - y * t) ** 2, lambda t, y: -2 * y * np.maximum(0, 1 - y * t)),
    "hinge": (lambda t, y: np.maximum(0, 1 - y * t), lambda t, y: -y * (y * t < 1)),
    "absolute": (lambda t, y: np.abs(t - y), lambda t, y: np.sign(t - y)),
}


def problem(loss="logistic", count=240, features=6, seed=0, density=1.0):
    """Rows of unequal length, sorted by their labels."""
    random = np.random.default_rng(seed)
    rows = random.standard_normal((count, features)) * random.uniform(0.5, 1.5, (count, 1))
    rows *= random.random(rows.shape) < density
    targets = rows @ np.linspace(1, 0, features) ** 3 + 0.5 * random.standard_normal(count)
    order = np.argsort(targets)
    return rows[order], targets[order] if loss in ("squared", "absolute") else np.sign(targets[order])


def uneven_shards(count, size):
    shares = np.cumsum(np.arange(size) + 2.0)
    ends = np.rint(np.append(0, shares / shares[-1]) * count).astype(int)
    return [slice(*ends[k : k + 2]) for k in range(size)]


def objective(rows, labels, x, loss="logistic", l2=0.0, l1=0.0):
    return LOSSES[loss][0](rows @ x, labels).mean() + l2 / 2 * x @ x + l1 * np.abs(x).sum()


def optimum(rows, labels, loss="logistic", l2=0.0, l1=0.0):
    """F* and a minimiser."""
    solver = _smooth if loss not in ("hinge", "absolute") else _quadratic_program if l2 else _linear_program
    key = pickle.dumps((rows, labels, loss, l2, l1))
    if key not in _MINIMISERS:  # many tests share a problem
        _MINIMISERS[key] = solver(rows, labels, loss, l2, l1)
    x = _MINIMISERS[key].copy()
    return objective(rows, labels, x, loss, l2, l1), x


def _smooth(rows, labels, loss, l2, l1):
    """L-BFGS-B over the positive and negative parts of x."""
    (value, slope), d = LOSSES[loss], rows.shape[1]

    def split(parts):
        x = parts[:d] - parts[d:]
        gradient = rows.T @ slope(rows @ x, labels) / len(labels) + l2 * x
        return value(rows @ x, labels).mean() + l2 / 2 * x @ x + l1 * parts.sum(), np.r_[gradient, -gradient] + l1

    options = {"ftol": 0, "gtol": 1e-12, "maxiter": 20_000}
    parts = optimize.minimize(split, np.zeros(2 * d), jac=True, bounds=[(0, None)] * 2 * d, options=options).x
    return parts[:d] - parts[d:]


def _box(loss, labels):
    ones = np.ones_like(labels)
    return (np.minimum(-labels, 0), np.maximum(-labels, 0)) if loss == "hinge" else (-ones, ones)


def _quadratic_program(rows, labels, loss, l2, l1):
    """L-BFGS-B on the dual, whose only constraint is a box."""

    def primal(u):
        pull = -rows.T @ u / len(u)
        return np.sign(pull) * np.maximum(np.abs(pull) - l1, 0) / l2

    def dual(u):
        x = primal(u)
        return u @ labels + len(u) * l2 / 2 * x @ x, labels - rows @ x

    bounds, options, u = optimize.Bounds(*_box(loss, labels)), {"ftol": 0, "gtol": 1e-12}, np.zeros(len(labels))
    for _ in range(20):  # it can stall on a flat face, and a restart frees it
        u = optimize.minimize(dual, u, jac=True, bounds=bounds, options=options).x
    return primal(u)


def _linear_program(rows, labels, loss, l2, l1):
    (n, d), ends = rows.shape, _box(loss, labels)
    limits = sparse.vstack([sparse.hstack([u[:, None] * rows, -u[:, None] * rows, -sparse.eye(n)]) for u in ends])
    costs = np.r_[np.full(2 * d, l1), np.full(n, 1 / n)]
    found = optimize.linprog(costs, limits, np.concatenate([u * labels for u in ends])).x
    return found[:d] - found[d : 2 * d]


def metropolis(graph):
    """The shifted Metropolis matrix of a NetworkX graph on 0 .. m-1."""
    size = len(graph)
    weights = np.zeros((size, size))
    for i, j in graph.edges:
        weights[i, j] = weights[j, i] = 1 / (1 + max(graph.degree[i], graph.degree[j]))
    weights += np.diag(1 - weights.sum(axis=1))
    shift = min(0, np.linalg.eigvalsh(weights)[0])
    return (weights - shift * np.eye(size)) / (1 - shift)


def grid_cost(*shape):
    points = np.stack(np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij"), -1)
    points = points.reshape(-1, len(shape))
    return ((points[:, None] - points) ** 2).sum(axis=2)


def write_libsvm(path, rows, labels, base=1):
    with open(path, "w") as file:
        for row, label in zip(rows.tolist(), labels.tolist(), strict=True):
            print(repr(label), *(f"{k + base}:{value!r}" for k, value in enumerate(row) if value), file=file)
    return path
