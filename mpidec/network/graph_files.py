"""Graph files, told apart by their content. NetworkX reads the formats that it knows."""

import csv
import io
import itertools
import json
import re
import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..data.readers.text import open_binary, read_text
from ..errors import InputError
from .graph_tables import from_matrix, read_table
from .graphs import Graph
from .numbering import from_edges, from_networkx, plain

_GML_START = re.compile(r'(?m)^((?:[ \t]*\w+[ \t]+(?:"[^"\n]*"|[0-9.]+))*)\s*graph\s*\[')
_DOT_NODE = r'("(?:[^"\\]|\\.)*"|[\w.]+)'


def read_graph(path: str) -> Graph:
    name = Path(path).name
    with open_binary(path) as file:
        if file.read(6) == b"\x93NUMPY":
            return _parsed(path, "NumPy", lambda: _array(path))
    text = read_text(path)
    for kind, start, read in _FORMATS:
        if re.search(start, text):
            found = _parsed(path, kind, partial(read, path, text))
            return (
                found if isinstance(found, Graph) else from_networkx(found, name, own_ids=kind in ("GraphML", "JSON"))
            )
    return read_table(text, path)


def _parsed(path: str, kind: str, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except InputError:
        raise
    except Exception as error:  # NetworkX and its XML parser raise many kinds on a broken file
        raise InputError(f"{path} is not valid {kind}: {error}") from None


def _array(path: str) -> Graph:
    with open_binary(path) as file:
        array = np.load(io.BytesIO(file.read()), allow_pickle=False)
    if array.shape[0] == array.shape[1] > 3:
        return from_matrix(Path(path).name, array, list(map(str, range(len(array)))))
    return read_table(
        "".join("\t".join(map(str, row)) + "\n" for row in (array + 0 if array.dtype == bool else array).tolist()), path
    )


def _xml(path: str, text: str) -> Any:
    import networkx as nx

    read = nx.read_gexf if re.search(r"<gexf\b", text) else partial(nx.read_graphml, force_multigraph=True)
    if read is nx.read_gexf:  # NetworkX knows only some versions, and all have the same nodes and edges
        text = re.sub(r'xmlns="[^"]*"', 'xmlns="http://www.gexf.net/1.2draft"', text, count=1)
    try:
        with open_binary(path) as file:
            return read(file)
    except (SyntaxError, nx.NetworkXError):  # also if saved again in an encoding that its first line does not name
        return read(io.BytesIO(re.sub(r"^\s*<\?xml.*?\?>", "", text).encode()))


def _gml(path: str, text: str) -> Any:
    import networkx as nx

    # NetworkX refuses parallel edges unless the file announces them, and anything but ASCII.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", text.encode("ascii", "xmlcharrefreplace").decode())
    return nx.parse_gml(_GML_START.sub(r"\1 graph [ multigraph 1 ", text, count=1), label="id")


def _pajek(path: str, text: str) -> Graph:
    """NetworkX reads no vertex without a label, which igraph writes."""
    labels: dict[str, str] = {}
    edges = []
    section = ""
    directed = False
    for cells in (shlex.split(line) for line in text.splitlines() if line.strip() and line[0] != "%"):
        if cells[0].startswith("*"):
            section = cells[0].lower()
            labels |= (
                {str(k + 1): str(k + 1) for k in range(min(int(cells[1]), 10**6))} if section == "*vertices" else {}
            )
        elif section == "*vertices":
            labels[cells[0]] = plain(cells[min(1, len(cells) - 1)])
        elif section in ("*edges", "*arcs"):
            edges.append((cells[0], cells[1]))
            if section == "*edges":
                edges.append((cells[1], cells[0]))
            directed |= section == "*arcs"
        else:
            raise ValueError(f"the section {section} is not read; save *edges or *arcs")
    return _labelled(path, labels, edges, directed)


def _labelled(path: str, labels: dict[str, str], edges: list[tuple[str, str]], directed: bool) -> Graph:
    labels = labels | {node: node for edge in edges for node in edge if node not in labels}
    if len(set(labels.values())) < len(labels):
        labels = {node: node for node in labels}
    return from_edges(Path(path).name, labels.values(), [(labels[a], labels[b]) for a, b in edges], directed)


def _dot(path: str, text: str) -> Graph:
    labels: dict[str, str] = {}
    edges: list[tuple[str, str]] = []
    body = re.sub(r"(?s)/\*.*?\*/|(?m:^\s*(#|//)[^\n]*)", "", text).partition("{")[2].rpartition("}")[0]
    if "{" in re.sub(r'"[^"]*"', "", body):
        raise ValueError("subgraphs are not read; save it as GraphML")
    for chain, attributes in re.findall(
        rf"((?:{_DOT_NODE[1:-1]})(?:\s*(?:--|->|=)\s*(?:{_DOT_NODE[1:-1]}))*)\s*(\[[^\]]*\])?", body
    ):
        nodes = [plain(node.strip('"')) for node in re.findall(_DOT_NODE, chain)]
        if chain in ("graph", "node", "edge") or "=" in re.sub(r'"[^"]*"', "", chain):
            continue
        named = re.search(rf"(?:label|name)\s*=\s*{_DOT_NODE}", attributes) if len(nodes) == 1 else None
        labels |= {node: plain(named[1].strip('"')) if named else node for node in nodes if named or node not in labels}
        edges += itertools.pairwise(nodes)
    return _labelled(path, labels, edges, bool(re.search(r"\bdigraph\b", text.partition("{")[0])))


def _json(path: str, text: str) -> Any:
    import networkx as nx

    content = json.loads(text)
    graph = nx.DiGraph() if content.get("directed") else nx.Graph()
    graph.add_nodes_from(str(node["id"]) for node in content["nodes"])
    graph.add_edges_from(
        (str(edge["source"]), str(edge["target"])) for edge in content.get("edges", content.get("links"))
    )
    return graph


def _gdf(path: str, text: str) -> Graph:
    """Gephi's two tables in one file."""
    nodes, edges = (
        list(csv.reader(part.splitlines(), quotechar='"' if '"' in part else "'")) for part in text.split("edgedef>")
    )
    labelled = len(nodes[0]) > 1 and nodes[0][1].strip().lower().startswith("label")
    labels = {cells[0]: plain(cells[1] if labelled and cells[1] else cells[0]) for cells in nodes[1:] if cells}
    return _labelled(path, labels, [(cells[0], cells[1]) for cells in edges[1:] if cells], False)


def _lgl(path: str, text: str) -> Graph:
    """igraph's lists: `# node`, then a line for each neighbour."""
    lists = [[plain(line.split()[0]) for line in part.splitlines() if line.strip()] for part in text.split("#")[1:]]
    edges = [(cells[0], other) for cells in lists for other in cells[1:]]
    return from_edges(Path(path).name, (node for cells in lists for node in cells), edges)


_FORMATS: list[tuple[str, Any, Callable[[str, str], Any]]] = [
    ("GEXF", r"(?s)\A\s*<.*?\bgexf\b[^<]*xmlns", _xml),
    ("GraphML", r"\A\s*<", _xml),
    ("DOT", r"(?m)^\s*(strict\s+)?(di)?graph\b[^\[\n]*\{\s*(?!['}])", _dot),
    ("GML", _GML_START, _gml),
    ("Pajek", r"(?im)^\*vertices\s", _pajek),
    ("JSON", r'\A\s*\{\s*"', _json),
    ("GDF", r"\A\s*nodedef>", _gdf),
    ("LGL", r"\A# \S+\n([^\s#]+\n|# \S+\n)*\Z", _lgl),
]
