"""Rank 0's part of setting up: it plans the graph, and what to tell each node. No other rank imports this."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Disconnected, InputError
from ..network.graphs import Graph
from ..network.topology import Topology, among_survivors, plan_topology
from ..options import Options
from ..rules import rules_of
from .ranks.job import Job

MOST_LINKS_RECORDED, SHOWN_LINKS = 20_000, 24


def plan_network(job: Job, options: Options, algorithms: list[str], begun: dict[str, Any] | None) -> list[Any]:
    """For each rank: its neighbourhood, the links if it records them, the graph's description, the rules, whether
    rank 0 is quiet, and the whole graph if the rank may have to plan the next one.
    """
    rules = rules_of(begun)
    recorded = _recorded_graph(begun, options) if begun and not rules.reads_graph_files_again else None
    whole = job.first_topology or plan_topology(
        recorded or options.topology, _weights(options), job.first_size, options.seed
    )
    topology = _among_those_left(whole, job, options)
    unsteady = topology.turns or not topology.spectrum.balanced or options.faults
    if unsteady or any(name.startswith(("admm", "push-")) for name in algorithms):
        topology = topology.for_admm_and_push()
    edges = topology.graph.edges
    links = edges.tolist() if len(edges) <= MOST_LINKS_RECORDED else None
    shared = _describe(topology), rules, options.quiet, whole if job.fault_tolerant else None
    return [(view, None if rank else links, *shared) for rank, view in enumerate(topology.neighbourhoods())]


def _among_those_left(whole: Topology, job: Job, options: Options) -> Topology:
    try:
        return among_survivors(whole, job.members, _weights(options)) if job.lost else whole
    except InputError as error:
        raise Disconnected(str(error).partition("; link")[0]) from None


def _recorded_graph(begun: dict[str, Any], options: Options) -> Graph | None:
    """The graph that a run recorded, if it came from the file that the options name."""
    about, links = begun.get("topology", {}), begun.get("links")
    if not (isinstance(options.topology, str) and links and about.get("nodes")):
        return None
    if about["name"] != Path(options.topology).name:
        return None
    return Graph.from_links(about["name"], len(about["nodes"]), np.array(links), about["directed"], about["nodes"])


def _weights(options: Options) -> Any:
    given = options.weights
    if isinstance(given, str):
        return given
    try:
        return np.array(given.toarray() if hasattr(given, "toarray") else given, float)
    except (TypeError, ValueError):
        raise InputError("weights must be a rule's name, a file or a matrix of numbers") from None


def _describe(topology: Topology) -> dict[str, Any]:
    graph = topology.graph
    # Single precision, since another machine's LAPACK may scale the weights a last bit differently.
    checksum = zlib.crc32(
        graph.keys.tobytes()
        + topology.weights.astype(np.float32).tobytes()
        + b"".join(turn.graph.keys.tobytes() for turn in topology.turns)
    )
    return {
        "name": graph.name,
        "edges": len(graph.edges),
        "kappa_c": topology.spectrum.kappa_c,
        "directed": topology.spectrum.directed,
        "nodes": graph.labels,
        "checksum": checksum,
        "sample": [[graph.labels[end] for end in edge] for edge in graph.edges[:SHOWN_LINKS]] if graph.labels else [],
    }
