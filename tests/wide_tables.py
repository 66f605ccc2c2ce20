"""Small problems of the wide kinds, with objectives and optima that use no code from mpidec."""

import numpy as np
from scipy import optimize, sparse, special

import reference

CLASSES = 4


def one_hot(random, count, sizes):
    """Groups with a few common values and many rare ones. Some values never occur."""
    codes = [(size ** random.random(count)).astype(int) - 1 for size in sizes]
    return sparse.hstack([sparse.eye(size, format="csr")[own] for size, own in zip(sizes, codes, strict=True)]).tocsr()


def rows_of(kind, random):
    if kind == "fields":
        return one_hot(random, 900, [4, 40, 3000])
    if kind == "raw-fields":
        return sparse.hstack([random.lognormal(0, 1, (900, 2)) * [1, 300], one_hot(random, 900, [5, 2500])]).tocsr()
    if kind == "text":
        places = random.integers(0, 150, 3000), (2000 ** random.random(3000)).astype(int)
        counts = sparse.csr_matrix((random.random(3000), places), shape=(150, 2000))
        return sparse.diags(1 / sparse.linalg.norm(counts, axis=1)) @ counts
    noise = random.standard_normal((90, 450))
    return (noise + np.roll(noise, 1, axis=1)) * random.lognormal(0, 0.5, 450)


def table(kind, loss, seed):
    random = np.random.default_rng(seed)
    rows = rows_of(kind, random)
    sizes = np.abs(sparse.csr_matrix(rows)).max(axis=0).toarray().T + 1e-9
    signal = rows @ (random.standard_normal((rows.shape[1], CLASSES)) / sizes)
    signal = 2 * (signal - signal.mean(axis=0)) / signal.std(axis=0) + random.gumbel(size=signal.shape)
    if loss == "softmax":
        return rows, signal.argmax(axis=1)
    return rows, signal[:, 0] if loss in ("squared", "absolute") else np.sign(signal[:, 0])


def _loss_and_slopes(margins, labels, loss):
    if loss != "softmax":
        value, slope = reference.LOSSES[loss]
        return value(margins[:, 0], labels).mean(), slope(margins[:, 0], labels)[:, None]
    own = np.arange(CLASSES) == labels[:, None]
    return np.mean(special.logsumexp(margins, axis=1) - margins[own]), special.softmax(margins, axis=1) - own


def objective(rows, labels, coef, intercept, loss, l2, l1):
    value = _loss_and_slopes(rows @ np.atleast_2d(coef).T + intercept, labels, loss)[0]
    return value + l2 / 2 * np.sum(coef**2) + l1 * np.abs(coef).sum()


def optimum(rows, labels, loss, l2, l1, intercept):
    """An objective that some model has, by L-BFGS-B on the signed parts of scaled coefficients."""
    rows = sparse.csr_matrix(rows)
    rows = rows[:, np.flatnonzero(rows.getnnz(axis=0))]
    if loss in ("hinge", "absolute"):
        return reference.optimum(rows.toarray(), labels, loss, l2, l1)[0]
    count, classes = len(labels), CLASSES if loss == "softmax" else 1
    rows = sparse.hstack([rows, np.full((count, 1), float(intercept))]).tocsr()
    penalised = np.append(np.ones(rows.shape[1] - 1), 0)[:, None]
    units = (sparse.linalg.norm(rows, axis=0)[:, None] ** 2 / count / 4 + l2 + 1e-9) ** -0.5

    def split(parts):
        up, down = parts.reshape(2, -1, classes) * units
        value, slopes = _loss_and_slopes(rows @ (up - down), labels, loss)
        value += np.sum(penalised * (l2 / 2 * (up - down) ** 2 + l1 * (up + down)))
        gradient = rows.T @ slopes / count + l2 * penalised * (up - down)
        return value, (units * (np.array([gradient, -gradient]) + l1 * penalised)).ravel()

    start, options = np.zeros(2 * rows.shape[1] * classes), {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1500}
    bounds = optimize.Bounds(0, np.inf) if l1 else None
    return optimize.minimize(split, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).fun
