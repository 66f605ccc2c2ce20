"""Where the numbers of each coupling constraint may travel: between its members, along the spanning tree.

All nodes know who is a member of which constraint. A link of the tree carries a constraint only if it has members on
both sides. On a graph with one-way links there is no way back along a link, so a constraint goes up to the root, and
from there down to its members.
"""

import numpy as np

from ..common.state import Array
from .exchange import Network
from .graphs import search
from .reduction import Reduction


class Map:
    """The links and the two spanning trees of the whole network, and the sets of constraints that each node names."""

    def __init__(self, network: Network, tree: Reduction, own_sets: list[Array]) -> None:
        """Collective. Each set is a mask over the constraints."""
        view = network.view
        masks = [np.packbits(mask).tobytes().hex() for mask in own_sets]
        own = {str(network.rank): [view.parent, view.broadcast_from, view.sources, masks]}
        told = tree.merge(own, lambda ours, theirs: ours | theirs, public=True)
        self.parents, self.tellers, self.neighbours, packed = zip(
            *(told[str(rank)] for rank in range(network.size)), strict=True
        )
        self.is_one_way = view.one_way
        bits = np.frombuffer(bytes.fromhex("".join(mask for masks in packed for mask in masks)), np.uint8)
        by_node = np.unpackbits(bits.reshape(network.size, len(own_sets), -1), axis=2, count=len(own_sets[0]))
        self.sets = list(by_node.transpose(1, 0, 2).astype(bool))  # each with a row for each node


class Routes:
    """Its masks have a row for each node, and a column for each constraint.

    `up` marks what a node sends to its parent, and `down` what it hears from above. `carried` marks all that passes
    through a node on the way up.
    """

    def __init__(self, whole: Map, members: Array) -> None:
        self.whole = whole
        self.members = members
        self.counts = members.sum(axis=0)
        self.first = members.argmax(axis=0)  # each constraint's member of the lowest rank
        self.up = self._crossing(whole.parents)
        self.down = self._crossing(whole.tellers)
        self.carried = members & (self.counts > 1) | self.up
        for node, parent in enumerate(whole.parents):
            if parent >= 0:
                self.carried[parent] |= self.up[node]

    @property
    def widest_front(self) -> int:
        """The most constraints that pass through one node."""
        return int(self.carried.sum(axis=1).max())

    def _crossing(self, parents: tuple[int, ...]) -> Array:
        """Which constraints use the link between each node and its parent in this tree."""
        below = self.members.astype(np.int32)
        in_order = [parents.index(-1)]
        children: list[list[int]] = [[] for _ in parents]
        for node, parent in enumerate(parents):
            if parent >= 0:
                children[parent].append(node)
        for node in in_order:
            in_order += children[node]
        for node in reversed(in_order[1:]):
            below[parents[node]] += below[node]
        crosses = (below > 0) & (self.counts > 1) & ((below < self.counts) | self.whole.is_one_way)
        crosses[in_order[0]] = False
        return crosses

    def for_gossip(self) -> Array:
        """Who gossips about each constraint: its members, and if their own links do not connect them, its route."""
        takes_part = self.members.copy()
        for nodes, constraints in groups_of(self.members):
            among = [[other for other in neighbours if nodes[other]] for neighbours in self.whole.neighbours]
            if len(search(among, int(nodes.argmax()))[0]) < nodes.sum():
                takes_part[:, constraints] = self.carried[:, constraints]
        return takes_part


def groups_of(masks: Array) -> list[tuple[Array, Array]]:
    """Each distinct column of these masks, with the constraints that have it."""
    groups: dict[bytes, list[int]] = {}
    for constraint, column in enumerate(np.ascontiguousarray(masks.T)):
        groups.setdefault(column.tobytes(), []).append(constraint)
    return [(np.frombuffer(column, bool), np.array(constraints)) for column, constraints in groups.items()]
