"""The named topologies, as arrays of links. Nothing here is m x m."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..common.state import Array
from ..data.matrix import distinct_values
from ..errors import InputError, listed, unknown_name


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """Link k carries messages from `senders[k]` to `receivers[k]`. Links are sorted by receiver."""

    name: str
    size: int
    senders: Array
    receivers: Array
    labels: list[str] | None = None

    @classmethod
    def from_links(
        cls, name: str, size: int, links: Array, directed: bool = False, labels: list[str] | None = None
    ) -> "Graph":
        """Build from rows of (sender, receiver). Self-loops go and repeated links merge."""
        links = np.asarray(links, dtype=np.int64).reshape(-1, 2)
        if not directed:
            links = np.vstack([links, links[:, ::-1]])
        links = links[links[:, 0] != links[:, 1]]
        receivers, senders = np.divmod(distinct_values(links[:, 1] * size + links[:, 0]), size)
        return cls(name, size, senders, receivers, labels)

    @property
    def keys(self) -> Array:
        return self.receivers * self.size + self.senders

    @property
    def directed(self) -> bool:
        return not np.array_equal(self.keys, np.sort(self.senders * self.size + self.receivers))

    @property
    def edges(self) -> Array:
        """Each link once; an undirected edge has its smaller end first."""
        links = np.column_stack([self.senders, self.receivers])
        return links if self.directed else links[self.senders < self.receivers]

    @property
    def in_degrees(self) -> Array:
        return np.bincount(self.receivers, minlength=self.size)

    def reversed(self) -> "Graph":
        return Graph.from_links(self.name, self.size, np.column_stack([self.receivers, self.senders]), True)

    def among(self, nodes: list[int]) -> "Graph":
        """What is left with only these nodes, which keep their names."""
        place = np.full(self.size, -1)
        place[nodes] = np.arange(len(nodes))
        links = place[np.column_stack([self.senders, self.receivers])]
        labels = [self.labels[node] if self.labels else str(node) for node in nodes]
        return Graph.from_links(self.name, len(nodes), links[(links >= 0).all(axis=1)], True, labels)

    def sources(self) -> list[list[int]]:
        """For each node, the nodes that it hears from."""
        return [part.tolist() for part in np.split(self.senders, np.cumsum(self.in_degrees)[:-1])]


def search(adjacent: list[list[int]], root: int) -> tuple[dict[int, int], dict[int, int]]:
    """Breadth-first search: the depth and the parent of each node reached, in order of discovery."""
    depth = {root: 0}
    parent = {root: -1}
    queue = [root]
    for node in queue:
        for other in adjacent[node]:
            if other not in depth:
                depth[other], parent[other] = depth[node] + 1, node
                queue.append(other)
    return depth, parent


def require_connected(graph: Graph) -> None:
    forward = graph.reversed().sources()
    backward = graph.sources()
    left = set(range(graph.size))
    parts = []
    while left:
        root = min(left)
        parts.append(sorted(search(forward, root)[0].keys() & search(backward, root)[0].keys()))
        left.difference_update(parts[-1])
    if len(parts) > 1:
        labels = graph.labels or [str(node) for node in range(graph.size)]
        described = (f"{len(part)} [{listed(labels[node] for node in part)}]" for part in parts)
        raise InputError(
            f"the graph {graph.name} is disconnected: its {len(parts)} parts have these nodes: "
            f"{listed(described, 5)}; link the parts, or keep only one"
        )


def _circulant(size: int, offsets: list[int]) -> Array:
    nodes = np.repeat(np.arange(size), len(offsets))
    return np.column_stack([nodes, (nodes + np.tile(offsets, size).astype(np.int64)) % size])


def _powers_of_two(size: int) -> Array:
    return _circulant(size, [1 << k for k in range((size - 1).bit_length())])


def lattice_shape(size: int, wrap: bool = False) -> tuple[int, int]:
    height = max(k for k in range(1, math.isqrt(size) + 1) if size % k == 0)
    if height == 1 and not wrap:  # a prime count would give a path, so leave the last row short
        height = math.isqrt(size)
    return height, -(-size // height)


def _lattice(size: int, moves: list[tuple[int, int]], wrap: bool = False) -> Array:
    height, width = lattice_shape(size, wrap)
    nodes = np.arange(size)
    links = []
    for down, right in moves:
        row = nodes // width + down
        column = nodes % width + right
        if wrap:
            row = row % height
            column = column % width
        other = row * width + column
        links.append(np.column_stack([nodes, other])[(column >= 0) & (column < width) & (other < size)])
    return np.vstack(links)


_LINKS: dict[str, Callable[[int], Array]] = {
    "ring": lambda m: _circulant(m, [1]),
    "path": lambda m: _circulant(m, [1])[:-1],
    "grid": lambda m: _lattice(m, [(0, 1), (1, 0)]),
    "grid8": lambda m: _lattice(m, [(0, 1), (1, 0), (1, 1), (1, -1)]),
    "torus": lambda m: _lattice(m, [(0, 1), (1, 0)], wrap=True),
    "star": lambda m: np.column_stack([np.zeros(m, dtype=int), np.arange(m)]),
    "complete": lambda m: np.column_stack(np.triu_indices(m, 1)),
    "exp2": _powers_of_two,
    "exp2-directed": _powers_of_two,
}
NAMES = [*_LINKS, "erdos-renyi[:P]"]
ONE_PEER = "one-peer"


def one_peer(size: int) -> list[Graph]:
    """The graphs of successive rounds. In each, a node sends to one other."""
    return [
        Graph.from_links(ONE_PEER, size, _circulant(size, [1 << k]), True)
        for k in range(max(1, (size - 1).bit_length()))
    ]


def is_named(name: str) -> bool:
    return name in _LINKS or name.partition(":")[0] == "erdos-renyi"


def named_graph(name: str, size: int, seed: int = 0) -> Graph:
    if not is_named(name):
        raise unknown_name("topology (and no such file)", name, [*NAMES, ONE_PEER, "or a graph file"])
    if name in _LINKS:
        return Graph.from_links(name, size, _LINKS[name](size), directed=name == "exp2-directed")
    return _erdos_renyi(name, size, seed)


def _erdos_renyi(name: str, size: int, seed: int) -> Graph:
    _, colon, text = name.partition(":")
    try:
        chance = float(text) if colon else min(1.0, 2 * math.log(size + 1) / size)
    except ValueError:
        chance = math.nan
    if not 0 < chance <= 1:
        raise InputError(f"--topology {name}: P must be a probability above 0, as in erdos-renyi:0.2")
    random = np.random.default_rng([seed, size])
    draws = max(5, min(2000, 20000 // size))
    for _ in range(draws):
        later = [i + 1 + np.flatnonzero(random.random(size - 1 - i) < chance) for i in range(size)]
        nodes = np.repeat(np.arange(size), [len(others) for others in later])
        graph = Graph.from_links(name, size, np.column_stack([nodes, np.concatenate(later)]))
        if len(search(graph.sources(), 0)[0]) == size:
            return graph
    raise InputError(f"{name} on {size} nodes was disconnected in each of {draws} draws; raise P")
