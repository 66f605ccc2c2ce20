"""Which node of a user's graph goes to which rank."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from .graphs import Graph

_WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")
_NAMING = re.compile(r"(?i)label|name|.*nx_?name")


def plain(node: Any) -> str:
    """NumPy and R write node 2 as 2.0 or 2.000e+00, and macOS may store an accent apart from its letter."""
    text = unicodedata.normalize("NFC", str(node))
    return (
        str(int(float(text)))
        if _FLOAT.fullmatch(text) and not _WHOLE.fullmatch(text) and float(text).is_integer()
        else text
    )


def _numbers(names: Iterable[Any]) -> list[int] | None:
    texts = [plain(name) for name in names]
    return list(map(int, texts)) if all(map(_WHOLE.fullmatch, texts)) else None


def from_edges(name: str, nodes: Iterable[str], edges: list[tuple[str, str]], directed: bool = False) -> Graph:
    """Numbered nodes go to ranks by number, pairs such as (0, 1) in their order, and named ones as they come."""
    names = list(dict.fromkeys(nodes))
    pairs = [_numbers(re.split(r",\s*", node[1:-1])) if re.fullmatch(r"\(.*\)", node) else None for node in names]
    keys: Any = _numbers(names) or (pairs if all(pairs) else range(len(names)))
    order = [names[k] for k in sorted(range(len(names)), key=keys.__getitem__)]
    return _numbered(name, order, order, edges, directed)


def from_networkx(graph: Any, name: str = "networkx", own_ids: bool = True) -> Graph:
    """Without `own_ids` the file's writer made the ids up, and an attribute may hold the user's numbers."""
    if not all(hasattr(graph, member) for member in ("nodes", "edges", "is_directed")):
        raise InputError(f"topology must be a name, a file or a NetworkX graph, not {type(graph).__name__}")
    nodes = list(graph.nodes)
    attributes = sorted(
        {key for node in nodes for key in graph.nodes[node] if _NAMING.fullmatch(str(key))},
        key=lambda key: key != "label",
    )
    namings = [[graph.nodes[node].get(key, node) for node in nodes] for key in attributes]
    labels = [plain(label) for label in (namings or [nodes])[0]]
    numberings = (_numbers(naming) for naming in ([nodes, *namings] if own_ids else [*namings, nodes]))
    made_up = all(re.fullmatch(r"n[0-9]+", str(node)) for node in nodes)
    keys = next((found for found in numberings if found and len(set(found)) == len(nodes)), None)
    if keys is None or own_ids and not made_up and not _numbers(nodes):
        keys = list(range(len(nodes)))
    order = np.argsort(keys, kind="stable")
    return _numbered(
        name, [nodes[k] for k in order], [labels[k] for k in order], list(graph.edges()), graph.is_directed()
    )


def _numbered(name: str, nodes: Sequence[Hashable], labels: list[str], edges: list[Any], directed: bool) -> Graph:
    if not nodes:
        raise InputError(f"the graph {name} has no nodes")
    rank = {node: k for k, node in enumerate(nodes)}
    return Graph.from_links(name, len(nodes), np.array([(rank[a], rank[b]) for a, b in edges]), directed, labels)
