"""The whole network as rank 0 plans it, and the part of it that each node is told."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..state import Array
from .graphs import Graph, is_named, named_graph, require_connected, search
from .spectrum import Spectrum
from .weights import RULES, matrix_weights, rule_weights


@dataclass(frozen=True)
class Neighbourhood:
    """What one node knows. Floods gather along one spanning tree and spread along another."""

    sources: list[int]
    destinations: list[int]
    weights: Array
    gathers_from: list[int]
    gathers_into: int  # -1 at the root
    spread_from: int
    spreads_to: list[int]
    gather_rounds: int
    spread_rounds: int
    max_degree: int
    spectrum: Spectrum


@dataclass(frozen=True)
class Topology:
    graph: Graph
    weights: Array
    spectrum: Spectrum

    def neighbourhoods(self) -> list[Neighbourhood]:
        sources, destinations = self.graph.sources(), self.graph.reversed().sources()
        root = _central_node(sources)
        gather_depth, gathers_into = search(sources, root)
        spread_depth, hears_from = search(destinations, root)
        degrees = self.graph.in_degrees
        shared = max(gather_depth.values()), max(spread_depth.values()), int(degrees.max()), self.spectrum
        return [
            Neighbourhood(
                sources[node],
                destinations[node],
                weights,
                [source for source in sources[node] if gathers_into[source] == node],
                gathers_into[node],
                hears_from[node],
                [other for other in destinations[node] if hears_from[other] == node],
                *shared,
            )
            for node, weights in enumerate(np.split(self.weights, np.cumsum(degrees)[:-1]))
        ]


def _central_node(adjacent: list[list[int]]) -> int:
    """A node near the middle, which keeps floods short: the closest to a few far-apart ones."""
    depths = [search(adjacent, 0)[0]]
    for _ in range(4):
        remote = max(depths[0], key=lambda node: min(depth[node] for depth in depths))
        depths.append(search(adjacent, remote)[0])
    return min(depths[0], key=lambda node: max(depth[node] for depth in depths))


def plan_topology(topology: Any, weights: str | Array, size: int, seed: int = 0) -> Topology:
    """`topology` is a name, a path, a NetworkX graph, or None: exp2, or else the weight matrix's links."""
    if isinstance(weights, str) and weights in RULES:
        graph = _graph("exp2" if topology is None else topology, size, seed)
        return Topology(graph, *rule_weights(graph, weights))
    return Topology(*matrix_weights(weights, size, None if topology is None else _graph(topology, size, seed)))


def _graph(topology: Any, size: int, seed: int) -> Graph:
    if isinstance(topology, str) and (is_named(topology) or not os.path.exists(topology)):
        return named_graph(topology, size, seed)
    from .graph_files import read_graph
    from .numbering import from_networkx

    known = isinstance(topology, Graph)
    graph = topology if known else read_graph(topology) if isinstance(topology, str) else from_networkx(topology)
    require_connected(graph)
    if graph.size != size:
        raise InputError(
            f"the graph {graph.name} has {graph.size} nodes, but the job has {size} "
            f"rank{'s' * (size > 1)}; launch with -n {graph.size}"
        )
    return graph
