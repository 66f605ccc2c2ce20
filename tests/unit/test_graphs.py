import gzip

import networkx as nx
import numpy as np
import pytest

import reference
import support
from mpidec import InputError
from mpidec.network.graphs import NAMES
from mpidec.network.topology import plan_topology


def plan(topology, size, weights="metropolis"):
    return plan_topology(topology if isinstance(topology, nx.Graph | None) else str(topology), weights, size)


def matrix(topology):
    weights = np.zeros((topology.graph.size,) * 2)
    weights[topology.graph.receivers, topology.graph.senders] = topology.weights
    return weights + np.diag(1 - weights.sum(axis=1))


@pytest.mark.parametrize("rule", ["metropolis", "laplacian"])
@pytest.mark.parametrize("name", [name.removesuffix("[:P]") for name in NAMES])
def test_every_name_works_for_every_count(name, rule):
    for size in [*range(1, 14), 16, 23, 30]:
        topology = plan(name, size, rule)
        weights = matrix(topology)
        np.testing.assert_allclose(weights.sum(axis=0), 1)
        assert weights.min() >= -1e-12
        assert topology.spectrum.sigma == pytest.approx(np.linalg.norm(weights - 1 / size, 2), abs=1e-7)
        assert topology.spectrum.sigma < 1 and len(set(topology.graph.keys)) == len(topology.graph.keys)
        assert topology.spectrum.directed or np.linalg.eigvalsh(weights)[0] > -1e-12


@pytest.mark.parametrize(("name", "edges", "kappa"), [("grid8", 156, 19.87), ("grid", 84, 36.3), ("ring", 49, 243.4)])
def test_published_condition_numbers(name, edges, kappa):
    topology = plan(name, 49)
    assert len(topology.graph.edges) == edges and topology.spectrum.kappa_c == pytest.approx(kappa, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grid", nx.grid_2d_graph(3, 4)),
        ("torus", nx.grid_2d_graph(3, 4, periodic=True)),
        ("grid8", nx.strong_product(nx.path_graph(3), nx.path_graph(4))),
        ("exp2", nx.circulant_graph(12, [1, 2, 4, 8])),
    ],
)
def test_against_networkx(name, expected):
    expected = nx.convert_node_labels_to_integers(expected, ordering="sorted")
    np.testing.assert_allclose(matrix(plan(name, 12)), reference.metropolis(expected), atol=1e-12)
    laplacian = nx.laplacian_matrix(expected, range(12)).toarray()
    rule = np.eye(12) - laplacian / np.linalg.eigvalsh(laplacian)[-1]
    np.testing.assert_allclose(matrix(plan(name, 12, "laplacian")), rule, atol=1e-12)


def test_a_large_ring_without_a_dense_matrix():
    assert plan("ring", 2000).spectrum.lo == pytest.approx(np.sin(np.pi / 2000) ** 2, rel=1e-5)


@pytest.mark.parametrize("name", ["path", "grid", "star", "exp2", "exp2-directed", "erdos-renyi", "complete"])
def test_lanczos_agrees_with_the_dense_spectrum(name):
    topology = plan(name, 420)
    assert 1 - topology.spectrum.sigma == pytest.approx(1 - np.linalg.norm(matrix(topology) - 1 / 420, 2), rel=1e-5)


GML = 'graph [ node [ id 7 label "a" ] node [ id 8 label "b" ] node [ id 9 label "Zürich" ] %s ]' % " ".join(  # noqa: UP031
    f"edge [ source {a} target {b} ]" for a, b in ((7, 8), (8, 7), (8, 9), (9, 9))
)


@pytest.mark.parametrize(
    "content",
    [
        "a b\nb Zürich\n".encode(),
        "a b\nb Z\u00fcrich\nZu\u0308rich b\n".encode(),
        "# links\r\na b 2.5\r\n\r\nb a\r\nb\tZürich\r\nZürich Zürich".replace("\t", " ").encode("cp1252"),
        "\ufeffsource,target\na,b\nb,Zürich\n".encode(),
        "a\tb\nb\tZürich\n".encode("utf-16"),
        gzip.compress("a b {}\nb Zürich {'weight': 2}\n".encode()),
        GML.encode(),
        "".join(nx.generate_graphml(nx.MultiGraph([("a", "b"), ("a", "b"), ("b", "Zürich")]))).encode(),
    ],
)
def test_files_with_names_loops_and_parallel_edges(content, tmp_path):
    (tmp_path / "graph").write_bytes(content)
    graph = plan(tmp_path / "graph", 3).graph
    assert graph.labels == ["a", "b", "Zürich"] and graph.edges.tolist() == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("text", "size", "message"),
    [
        ("a b\nc d\n", 4, r"disconnected.*\[a, b\].*\[c, d\]"),
        ("a b\nb c\n", 2, "launch with -n 3"),
        ("graph [ node [", 2, "not valid GML"),
        ("<graphml", 2, "not valid GraphML"),
        ("", 2, "no nodes"),
    ],
)
def test_bad_graph_files(text, size, message, tmp_path):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(InputError, match=message):
        plan(tmp_path / "graph", size)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([[0.5, 0.5], [0.4, 0.6]], "not doubly stochastic: column . sums"),
        ([[1.5, -0.5], [-0.5, 1.5]], "negative"),
        (np.eye(2), "disconnected"),
        ([[0, 1], [1, 0]], "never brings the nodes to agree"),
        (np.full((3, 3), 1 / 3), "2 ranks need 2 x 2"),
        ([[np.nan, 1], [1, 0]], "NaN"),
    ],
)
def test_bad_weights(weights, message, tmp_path):
    np.savetxt(tmp_path / "w.txt", weights)
    with pytest.raises(InputError, match=message):
        plan(None, 2, str(tmp_path / "w.txt"))


def test_weight_files_are_used_as_given(tmp_path):
    weights = [[0.1, 0.9], [0.9, 0.1]]
    np.save(tmp_path / "w.npy", weights)
    np.testing.assert_allclose(matrix(plan(None, 2, str(tmp_path / "w.npy"))), weights)


def test_our_examples():
    folder = support.ROOT / "topologies"
    for name, size, edges in (("two-sites.edges", 6, 7), ("clinics.gml", 5, 6), ("cube.graphml", 8, 12)):
        assert len(plan(folder / name, size).graph.edges) == edges
    assert plan(None, 4, str(folder / "one-way-ring.txt")).spectrum.directed


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
def test_topology_zoo(suffix):
    for name, size, edges in (("Abilene", 11, 14), ("Geant2012", 40, 61), ("Heanet", 7, 11)):
        assert len(plan(support.outside_data(f"graphs/{name}.{suffix}"), size).graph.edges) == edges
    with pytest.raises(InputError, match=r"disconnected.*1 \[CERNET\]"):
        plan(support.outside_data(f"graphs/Nsfcnet.{suffix}"), 10)
