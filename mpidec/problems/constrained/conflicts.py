"""Which rows no point can meet together. By Farkas's lemma, some weights on them prove it."""

from collections.abc import Callable

import numpy as np

from ...common.state import Array

MOST_SINGLES, MOST_THINNED = 256, 48  # rows that are tried alone, and one by one left out
Prover = Callable[[list[Array]], list[bool]]  # whether each of some weights is a proof


def rows_at_fault(candidates: list[Array], prove: Prover) -> list[int]:
    """Those that fail alone, and a few that fail together. None, unless a candidate's heaviest rows give a proof."""
    trials = [part for weights in candidates for part in _heaviest(weights)]
    proofs = [weights for weights, holds in zip(trials, prove(trials) if trials else [], strict=True) if holds]
    if not proofs:
        return []
    weights, widest = min(proofs, key=np.count_nonzero), max(trials, key=np.count_nonzero)
    used = np.flatnonzero(weights)
    for row in used[np.argsort(np.abs(weights[used]), kind="stable")] if 1 < len(used) <= MOST_THINNED else []:
        if prove([without := np.where(np.arange(len(weights)) == row, 0.0, weights)])[0]:
            weights = without
    rows = np.argsort(-np.abs(widest), kind="stable")[: min(MOST_SINGLES, np.count_nonzero(widest))]
    alone = prove([np.where(np.arange(len(widest)) == row, widest, 0.0) for row in rows])
    return sorted({*np.flatnonzero(weights).tolist(), *rows[np.array(alone)].tolist()})


def _heaviest(weights: Array) -> list[Array]:
    """Innocent rows have weights too, which are lighter, and may spoil the proof."""
    if not (np.isfinite(weights).all() and weights.any()):
        return []
    shares = weights / np.abs(weights).max()
    parts = (np.where(np.abs(shares) >= least, shares, 0.0) for least in (0, 1e-6, 1e-3, 0.05, 1))
    return list({np.count_nonzero(part): part for part in parts}.values())
