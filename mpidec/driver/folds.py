"""Which fold of a cross-validation each row is in. Rows are dealt to the folds in turn, class by class."""

from typing import NamedTuple

import numpy as np

from ..common.state import Array
from ..data.shards.splits import in_turn
from ..errors import listed
from .load.linear import LinearSubject

ALWAYS_TRAINED_ON = -1


class Order(NamedTuple):
    """Of the rows of all nodes."""

    places: Array  # of this node's rows, each within its class
    sizes: Array  # of the classes
    firsts: Array  # where each class first occurs


def deal(subject: LinearSubject, count: int) -> tuple[Array, list[str]]:
    """Collective. The folds of this node's rows, and warnings."""
    shard, numbers, classes = subject.dataset.shard, subject.dataset.numbers, subject.schema.classes
    if subject.dataset.folds is not None:
        return subject.dataset.folds, []
    if subject.context.network.control.is_masked:
        return _deal_alone(subject, count), []
    codes = shard.class_codes(subject.loss.classifies)
    if not subject.loss.classifies:
        return (_by_rank(subject, codes, 1).places if numbers is None else numbers) % count, []
    places, sizes, firsts = (_by_rank if numbers is None else _by_number)(subject, codes, len(classes))
    folds = np.full(len(codes), ALWAYS_TRAINED_ON)
    dealt = 0
    for k in np.argsort(firsts, kind="stable"):
        if sizes[k] > 1:
            turns = (dealt + np.arange(sizes[k])) % count
            order = np.sort(turns) if subject.conventions.folds_in_blocks else turns
            folds[codes == k] = order[places[codes == k]]
            dealt += sizes[k]
    if not (single := [repr(classes[k]) for k in np.flatnonzero(sizes == 1)]):
        return folds, []
    return folds, [
        f"only one row has the class {listed(single)}. A training fold without it would lack that class, "
        "so the cross-validation never holds it out"
    ]


def _deal_alone(subject: LinearSubject, count: int) -> Array:
    """Collective. To go on where the last node has stopped, a node would have to know that one's counts."""
    network = subject.context.network
    codes = subject.dataset.shard.class_codes(subject.loss.classifies)
    folds = in_turn(codes, count, first=network.rank)
    sizes = network.control.sum(np.bincount(codes, minlength=max(1, len(subject.schema.classes))))
    return np.where(sizes[codes] > 1, folds, ALWAYS_TRAINED_ON)


def _by_rank(subject: LinearSubject, codes: Array, classes: int) -> Order:
    """With the ranks' rows laid end to end."""
    network = subject.context.network
    table = np.zeros((2, network.size, classes))
    present, firsts = np.unique(codes, return_index=True)
    table[0, network.rank], table[1, network.rank, present] = (
        np.bincount(codes, minlength=classes),
        firsts.argsort().argsort(),
    )
    counts, turns = network.control.sum(table).astype(int)
    firsts = np.where(counts > 0, classes * np.arange(network.size)[:, None] + turns, np.inf).min(axis=0)
    return Order(counts[: network.rank].sum(axis=0)[codes] + _places(codes), counts.sum(axis=0), firsts)


def _by_number(subject: LinearSubject, codes: Array, classes: int) -> Order:
    """In the order of a file that all ranks can read, however they have divided it."""
    tree, numbers = subject.context.network.control, subject.dataset.numbers
    assert numbers is not None
    everyone = np.full(int(tree.max(numbers.max(initial=0))) + 1, -1, np.int32)
    everyone[numbers] = codes
    everyone = tree.max(everyone, np.int32)
    firsts = np.array([np.argmax(everyone == k) for k in range(classes)])
    return Order(_places(everyone)[numbers], np.bincount(everyone[everyone >= 0], minlength=classes), firsts)


def _places(codes: Array) -> Array:
    """How many earlier entries equal each one."""
    order = np.argsort(codes, kind="stable")
    places = np.empty(len(codes), int)
    places[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return places
