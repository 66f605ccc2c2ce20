"""Seeded tables with everything that raw columns do, and their optima in extended precision. No code from mpidec."""

import numpy as np

import reference

LONG = np.longdouble
SECOND = {
    "logistic": lambda t, y: np.exp(-np.logaddexp(0, t) - np.logaddexp(0, -t)),
    "squared": lambda t, y: np.ones_like(t),
    "squared-hinge": lambda t, y: 2.0 * (y * t < 1),
}


def table(seed, loss):
    """Rows, with a constant column last, and their labels."""
    random = np.random.default_rng([seed, 17])
    count, width = int(random.choice([60, 200, 700, 3000])), int(random.integers(1, 8))
    plain = random.standard_normal((count, width)) @ (np.eye(width) + random.standard_normal((width, width)) / 2)
    level = random.integers(0, 4, count)
    signal = plain @ random.standard_normal(width) / width + 0.5 * np.cos(level)
    targets = signal + random.logistic(size=count)
    if random.random() < 0.4:
        plain[random.integers(0, count, 2), random.integers(0, width)] *= 10 ** random.uniform(1, 4)
    plain += (random.random(width) < 0.4) * 10 ** random.uniform(0, 6, width)
    columns = [plain * 10 ** random.uniform(-6, 9, width) / np.abs(plain).mean(axis=0)]
    if random.random() < 0.4:
        columns.append(columns[0][:, :1] * random.choice([1, 2, -0.25]))
    if random.random() < 0.5:
        columns.append(np.eye(4)[level])
    if random.random() < 0.4:
        rare = np.zeros((count, 1))
        rare[random.choice(np.flatnonzero(targets > 0), int(random.integers(1, 4)))] = 1
        columns.append(rare)
    if loss == "squared":
        return np.hstack([*columns, np.ones((count, 1))]), (
            targets + random.choice([0, 300, 1e6])
        ) * 10 ** random.uniform(-3, 3)
    return np.hstack([*columns, np.ones((count, 1))]), np.where(targets > 0, 1.0, -1.0)


def shard(seed, labels, rank, size):
    """This rank's row numbers. Shards may be sorted by label, tiny or empty."""
    random = np.random.default_rng([seed, 18])
    order = np.argsort(labels, kind="stable") if random.random() < 0.5 else np.arange(len(labels))
    shares = random.choice([0, 0.01, 1, 1, 1, 3], size) + np.eye(size)[random.integers(size)]
    ends = np.rint(np.append(0, np.cumsum(shares)) / shares.sum() * len(labels)).astype(int)
    return order[ends[rank] : ends[rank + 1]]


def objective(rows, labels, x, loss, l2=0.0, l1=0.0):
    x = x.astype(LONG)
    return float(reference.LOSSES[loss][0](rows.astype(LONG) @ x, labels).mean() + l2 / 2 * x @ x + l1 * abs(x).sum())


def infimum(rows, labels, loss, l2):
    """Newton's method, in an orthonormal basis of the rows stacked on the penalty's."""
    count, (value, slope), basis = len(labels), reference.LOSSES[loss], []
    for column in np.vstack([rows, np.sqrt(count * l2) * np.eye(rows.shape[1])]).astype(LONG).T:
        rest = column / max(np.sqrt(column @ column), 1e-300)
        for unit in 2 * basis:
            rest = rest - (unit @ rest) * unit
        if rest @ rest > 1e-32:
            basis.append(rest / np.sqrt(rest @ rest))
    top, bottom = np.split(np.array(basis).T, [count])
    penalty, z = bottom.T @ bottom, np.zeros(len(basis), LONG)

    def total(z):
        return value(top @ z, labels).sum() + (bottom @ z) @ (bottom @ z) / 2

    for _ in range(300):
        margins = top @ z
        gradient = top.T @ slope(margins, labels) + penalty @ z
        hessian = (top.T * SECOND[loss](margins, labels)) @ top + penalty
        step = -np.linalg.solve(hessian.astype(float) + 1e-15 * np.eye(len(z)), gradient.astype(float))
        step = next((step / 2**k for k in range(60) if total(z + step / 2**k) < total(z)), None)
        if step is None:
            break
        z = z + step
    return float(total(z) / count)
