"""Random graphs, written as other libraries and programs write them, and read back."""

import json

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from mpidec import InputError
from mpidec.network.topology import plan_topology


def edges_of(graph):
    return nx.to_pandas_edgelist(graph)[["source", "target"]]


def in_order(graph):
    return nx.to_numpy_array(graph, sorted(graph), weight=None)


def text(make):
    return lambda graph, path: open(path, "w").write(make(graph))


def rows(graph, form):
    return "".join(form.format(k=k + 1, a=a, b=b) + "\n" for k, (a, b) in enumerate(graph.edges))


def by_igraph(method, named):
    def write(graph, path):
        made = (
            igraph.Graph.TupleList((str(a), str(b)) for a, b in graph.edges)
            if named
            else igraph.Graph(list(graph.edges))
        )
        getattr(made, method)(path, **({"weights": None} if method in ("write_ncol", "write_lgl") else {}))

    return write


WRITERS = {
    **{
        name: getattr(nx, f"write_{name}") for name in ("edgelist", "weighted_edgelist", "adjlist", "multiline_adjlist")
    },
    **{name: getattr(nx, f"write_{name}") for name in ("gml", "graphml", "gexf", "pajek")},
    "edgelist with commas": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "bare adjacency list": text(lambda graph: "\n".join(nx.generate_adjlist(graph))),
    "node-link": text(
        lambda graph: json.dumps({"nodes": [{"id": n} for n in graph], "links": edges_of(graph).to_dict("records")})
    ),
    "pandas": lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
    "pandas, reordered": lambda graph, path: nx.to_pandas_edgelist(graph)[["weight", "target", "source"]].to_csv(
        path, sep=";", decimal=","
    ),
    "pandas, unnamed": lambda graph, path: pd.DataFrame(list(graph.edges)).to_csv(path),
    "pandas, tabs": lambda graph, path: (
        edges_of(graph).set_axis(["here", "there"], axis=1).to_csv(path, sep="\t", index=False)
    ),
    "pandas matrix": lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path),
    "savetxt": lambda graph, path: np.savetxt(path, edges_of(graph), header="from to"),
    "savetxt matrix": lambda graph, path: np.savetxt(path, in_order(graph), fmt="%d", delimiter=","),
    "npy": lambda graph, path: np.save(open(path, "wb"), in_order(graph)),  # noqa: SIM115
    "R write.csv": text(lambda graph: '"","V1","V2"\n' + rows(graph, '"{k}",{a},{b}')),
    "R write.table": text(lambda graph: '"from" "to"\n' + rows(graph, '"{k}" "{a}" "{b}"')),
    "Gephi": text(lambda graph: "Id,Source,Target,Type,Label,Weight\n" + rows(graph, "{k},{a},{b},Undirected,,1.0")),
    "Gephi GDF": text(
        lambda graph: (
            "nodedef> name VARCHAR\n"
            + "".join(f"{n}\n" for n in graph)
            + "edgedef> node1,node2\n"
            + rows(graph, "{a},{b}")
        )
    ),
    "decimal commas": text(lambda graph: rows(graph, "{a} {b} 0,5")),
    **{
        f"igraph {m}": by_igraph(f"write_{m}", False)
        for m in ("edgelist", "gml", "graphml", "pajek", "dot", "adjacency")
    },
    **{f"igraph named {m}": by_igraph(f"write_{m}", True) for m in ("ncol", "lgl", "gml", "graphml", "dot")},
}


@pytest.mark.parametrize("writer", WRITERS)
def test_each_node_keeps_its_rank_and_its_links(writer, tmp_path):
    for seed in range(25):
        random, size = np.random.default_rng(seed), 3 + seed % 10
        links = [*((k, random.integers(k)) for k in range(1, size)), *random.integers(size, size=(seed % 7, 2))]
        names, graph = random.permutation(size).tolist(), nx.Graph()
        graph.add_weighted_edges_from(
            (names[a], names[b], float(random.choice([1, 2, 0.5]))) for a, b in links if a != b
        )
        WRITERS[writer](graph, path := str(tmp_path / "graph"))
        found = plan_topology(path, "metropolis", size).graph
        assert sorted(found.edges.tolist()) == sorted(map(sorted, graph.edges)), seed


@pytest.mark.parametrize(
    "write", [nx.write_edgelist, nx.write_graphml, lambda graph, path: edges_of(graph).to_csv(path)]
)
def test_nodes_that_are_pairs(write, tmp_path):
    write(grid := nx.grid_2d_graph(3, 2), path := str(tmp_path / "grid"))
    found = plan_topology(path, "metropolis", 6).graph
    assert found.labels == list(map(str, grid)) and len(found.edges) == 7


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ('Creator "x" graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]', 1),
        ("target,source\nup,down\n", 1),
        ("start,end\nend,middle\n", 2),
    ],
)
def test_small_files(content, edges, tmp_path):
    (path := tmp_path / "graph").write_text(content)
    assert len(plan_topology(str(path), "metropolis", edges + 1).graph.edges) == edges


def test_lines_of_uneven_length_name_the_doubt(tmp_path):
    (path := tmp_path / "graph").write_text("0 1 2 3\n1 2 3\n")
    with pytest.raises(InputError, match="adjlist"):
        plan_topology(str(path), "metropolis", 4)
    assert len(plan_topology(str(path.rename(tmp_path / "graph.adjlist")), "metropolis", 4).graph.edges) == 5


@pytest.mark.parametrize("shifts", [(-1, 1), (1, 2)])
@pytest.mark.parametrize(
    "rounded", [lambda w: w.astype(np.float32).astype(float), lambda w: w.round(8), lambda w: w.round(6)]
)
def test_rounded_weights_become_exactly_stochastic(rounded, shifts):
    exact = sum(np.roll(np.eye(5), shift, axis=0) for shift in (0, *shifts)) / 3
    found = plan_topology(None, rounded(exact), 5)
    into, out = (np.bincount(ends, found.weights) for ends in (found.graph.receivers, found.graph.senders))
    assert np.abs(into - out).max() < 1e-15 and np.abs(found.weights - 1 / 3).max() < 1e-6
