"""Centralities and communities, against NetworkX and on samples."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.analysis import centrality as module
from mux_graphdb.analysis.centrality import betweenness
from mux_graphdb.analysis.communities import adjusted_rand
from tests.analysis.known import as_known
from tests.helpers import all_pairs, multiplex, refused, uneven_layers

REFERENCES = {
    "degree": lambda graph: dict(graph.degree),
    "in": lambda graph: dict(graph.in_degree),
    "out": lambda graph: dict(graph.out_degree),
    "pagerank": lambda graph: nx.pagerank(graph, tol=1e-13, max_iter=1000),
    "betweenness": nx.betweenness_centrality,
}


def layer_graph(network, layer):
    graph = network.to_networkx()
    graph.remove_edges_from([link for link in graph.edges(keys=True) if layer is not None and link[2] != layer])
    return graph


@pytest.mark.parametrize(
    ("measure", "directed"), [(m, d) for m in REFERENCES for d in (False, True) if d or m not in ("in", "out")]
)
def test_those_of_a_known_network_are_networkx_s(measure, directed):
    truth = uneven_layers(50, degree=2.5, directed=directed)
    nodes = pd.DataFrame({"id": truth.nodes})
    table = mux_graphdb.reconstruct(truth.links, nodes=nodes, known=True, directed=directed).centrality(measure).table
    for layer in (None, *truth.layers):
        rows = table[table["layer"].isna() if layer is None else table["layer"] == layer].set_index("node")
        for column in ("value", "low", "high"):
            assert rows[column].to_dict() == pytest.approx(REFERENCES[measure](layer_graph(truth, layer)), abs=1e-8)
        assert rows["chance_top"].sum() == pytest.approx(10)
        assert rows["value"].is_monotonic_decreasing


@pytest.mark.parametrize("directed", [False, True])
def test_pagerank_takes_the_weights_of_a_known_network_as_networkx_does(directed):
    links = uneven_layers(40, degree=3, directed=directed).links
    links["weight"] = np.random.default_rng(0).choice([0.1, 0.3, 7, np.nan], len(links))
    found = mux_graphdb.reconstruct(links, known=True, directed=directed).centrality("pagerank")
    assert " weighted" in found.basis
    for layer, rows in found.table.fillna({"layer": "all"}).groupby("layer"):
        own = links.fillna({"weight": 1})[(links["layer"] == layer) | (layer == "all")]
        graph = nx.from_pandas_edgelist(
            own, edge_attr=True, create_using=nx.MultiDiGraph if directed else nx.MultiGraph
        )
        graph.add_nodes_from(rows["node"])
        assert dict(rows[["node", "value"]].to_numpy()) == pytest.approx(REFERENCES["pagerank"](graph), abs=1e-8)


def test_communities_follow_known_weights_and_refuse_negative_ones():
    links = pd.DataFrame([*itertools.combinations("abcd", 2)], columns=["source", "target"])
    links = links.assign(layer="x", weight=[20, 1, 1, 1, 1, 20])
    result = mux_graphdb.reconstruct(links, known=True)
    assert result.communities("x").table.groupby("community")["node"].sum().tolist() == ["ab", "cd"]
    assert result.sample().to_networkx()["a"]["b"]["x"]["weight"] == 20
    with refused("'a' - 'b' weighs -20"):
        mux_graphdb.reconstruct(links.assign(weight=-links["weight"]), known=True).communities()
    inferred = mux_graphdb.reconstruct(links.assign(layer=["x", "y", *[None] * 4]), model="configuration")
    assert "no weight counts" in inferred.centrality("pagerank", samples=2).basis


@pytest.mark.parametrize("directed", [False, True])
def test_betweenness_from_some_sources_is_right_on_average(directed, monkeypatch):
    truth = uneven_layers(60, degree=3, directed=directed)
    matrix, rng = truth.adjacency("L0"), np.random.default_rng(0)
    exact = betweenness(matrix, 60, rng)
    assert np.allclose(np.mean([betweenness(matrix, 20, rng) for _ in range(400)], 0), exact, atol=0.05 * exact.max())
    monkeypatch.setattr(module, "_PATH_STEPS", 1000)
    found = as_known(truth).centrality("betweenness", "L0", samples=1)
    assert "estimated from 8 sources" in found.notes[-1]
    assert (found.table["low"] < found.table["high"]).any()


def test_intervals_hold_the_truth_and_the_top_is_as_likely_as_said():
    truth = uneven_layers(200, degree=8)
    found = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.25, "edges")).centrality("pagerank", top=20)
    both = found.table.merge(as_known(truth).centrality("pagerank", top=20).table, on=["node", "layer"])
    assert both["value_y"].between(both["low_x"], both["high_x"]).mean() > 0.85
    likely = both[both["chance_top_x"] > 0.2]
    assert likely["chance_top_y"].mean() == pytest.approx(likely["chance_top_x"].mean(), abs=0.1)
    assert len(found.highest(3)) == 9


def test_what_cannot_be_measured_is_refused():
    result = mux_graphdb.reconstruct(uneven_layers(20).links, known=True)
    for arguments, words in [
        (["in"], "needs a directed"),
        (["closeness"], "--measure"),
        (["degree", "x"], "Its layers"),
    ]:
        with refused(words):
            result.centrality(*arguments)


def test_the_adjusted_rand_index_is_that_of_counted_pairs():
    rng = np.random.default_rng(0)
    first = rng.integers(4, size=40)
    second = np.where(rng.random(40) < 0.6, first, rng.integers(-1, 5, size=40))
    pairs = list(itertools.combinations(np.flatnonzero(second >= 0), 2))
    one, other = (np.array([labels[a] == labels[b] for a, b in pairs]) for labels in (first, second))
    by_chance = one.sum() * other.sum() / len(pairs)
    expected = ((one & other).sum() - by_chance) / ((one.sum() + other.sum()) / 2 - by_chance)
    assert adjusted_rand(first, second) == pytest.approx(expected)


def planted():
    """Two layers divide 64 nodes in one way, and the third across that."""
    rng, ends = np.random.default_rng(0), all_pairs(64)
    groups = np.column_stack([np.arange(64) // 16, np.arange(64) // 16, np.arange(64) % 4])
    return multiplex(rng.random((len(ends), 3)) < np.where(np.equal(*groups[ends.T]), 0.6, 0.01), ends, 64), groups


def test_planted_communities_are_found_with_their_agreement():
    truth, groups = planted()
    found = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.5, "edges")).communities(samples=8)
    for layer, planted_groups in zip(truth.layers, groups.T, strict=True):
        rows = found.table[found.table["layer"] == layer].sort_values("node")
        assert adjusted_rand(rows["community"].to_numpy(), planted_groups) > 0.9
        assert rows["firmness"].mean() > 0.85
    agreement = found.agreement.set_index(["layer", "other"])
    assert agreement.loc[("L0", "L1"), "low"] > 0.7
    assert agreement.loc[("L0", "L2"), "high"] < 0.1


def test_modularity_is_networkx_s_and_random_layers_are_not_firm():
    truth = planted()[0]
    found = as_known(truth).communities("L2", samples=3)
    parts = found.table.groupby("community")["node"].agg(set)
    assert found.layers["modularity"][0] == pytest.approx(nx.community.modularity(layer_graph(truth, "L2"), parts))
    assert found.table.equals(as_known(truth).communities("L2", samples=3).table)
    random = as_known(mux_graphdb.generate(nodes=400, mean_degree=12))
    assert "do not read much" in random.communities(samples=5).notes[0]


def test_a_layer_without_links_has_no_communities_and_equal_ranks():
    result = as_known(multiplex(np.array([[True, False]] * 3), all_pairs(3), 3))
    assert result.communities(samples=2).layers["nodes"].tolist() == [3, 3, 0]
    assert result.centrality("pagerank", "L1", top=1).table["chance_top"].tolist() == pytest.approx([1 / 3] * 3)


def test_properties_count_links_and_an_evaluation_prints_its_scores():
    truth = uneven_layers(directed=True)
    table = mux_graphdb.reconstruct(truth.links, known=True, directed=True).properties(2).table
    assert table.query("property == 'links'")["mean"].tolist() == truth.member.sum(0).tolist()
    evaluation = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.3)).evaluate(truth)
    for score in (evaluation.overall.auc, evaluation.overall.ece, evaluation.baseline.accuracy):
        assert f"{score:.3f}" in str(evaluation)
