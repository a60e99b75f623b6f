"""Closures against plain NetworkX."""

from itertools import combinations, pairwise, permutations, product

import networkx as nx
import numpy as np
import pytest

from mux_graphdb import Closure, CriticalStations, MuxWarning, Percolation
from mux_graphdb.analysis import journeys
from tests.analysis.known import as_known
from tests.helpers import all_pairs, multiplex


def small(seed, directed=False):
    ends = all_pairs(11, directed)
    return multiplex(np.random.default_rng(seed).random((len(ends), 3)) < 0.07, ends, 11, directed)


def plain_journeys(network, closed=(), stopped=()):
    """Hops and changes by pair, from every way of taking every shortest path."""
    graph = nx.MultiDiGraph() if network.directed else nx.MultiGraph()
    links = [row for row in network.links.to_numpy().tolist() if row[2] not in stopped]
    graph.add_edges_from((*row, {}) for row in links if not set(row[:2]) & set(closed))
    found = {}
    for pair in permutations(graph, 2) if network.directed else combinations(sorted(graph), 2):
        if nx.has_path(graph, *pair):
            paths = nx.all_shortest_paths(graph, *pair)
            ways = [way for path in paths for way in product(*(graph[a][b] for a, b in pairwise(path)))]
            found[pair] = len(ways[0]), min(sum(a != b for a, b in pairwise(way)) for way in ways)
    return found


def plain_harm(network, closed=(), stopped=()):
    before = {pair: way for pair, way in plain_journeys(network).items() if not set(pair) & set(closed)}
    after = plain_journeys(network, closed, stopped)
    added = np.mean([np.subtract(way, before[pair]) for pair, way in after.items()], 0)
    return [len(before) - len(after), 1 - len(after) / len(before), *added]


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("closed", "stopped"), [(["n00003"], []), ([], ["L1"]), (["n00000", "n00005"], ["L2"])])
def test_a_closure_equals_networkx(seed, directed, closed, stopped):
    network = small(seed, directed)
    found = as_known(network).simulate(Closure(closed, stopped))["reconstruction"]
    np.testing.assert_allclose(found.curve["mean"], plain_harm(network, closed, stopped), atol=1e-12)


def test_a_large_directed_network_has_its_worst_stations_measured(monkeypatch):
    rng = np.random.default_rng(0)
    ends = np.unique([*pairwise(range(40, 61)), (60, 3), (7, 40), *rng.permutation(all_pairs(40, True))[:200]], axis=0)
    network = multiplex(np.ones((len(ends), 1), bool), ends, 61, directed=True)
    whole = as_known(network).simulate(CriticalStations(3))["reconstruction"].nodes
    monkeypatch.setattr(journeys, "_WORK", 14_000)
    found = as_known(network).simulate(CriticalStations(3))["reconstruction"].nodes
    assert found["pairs_cut_off"].isna().any()
    assert list(found["pairs_cut_off"][:5]) == list(whole["pairs_cut_off"][:5])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_ranking_equals_closing_each_station(seed, directed):
    network = small(seed, directed)
    found = as_known(network).simulate(CriticalStations())["reconstruction"].nodes
    expected = [plain_harm(network, [node]) for node in found["node"]]
    np.testing.assert_allclose(found[["pairs_cut_off", "chance", "added_hops", "added_changes"]], expected, atol=1e-12)
    assert found["pairs_cut_off"].is_monotonic_decreasing


def test_what_any_mode_connects_is_counted_where_no_mutual_component_is():
    line = multiplex(np.eye(2, dtype=bool)[np.arange(29) // 15], np.array([*pairwise(range(30))]), 30)
    with pytest.warns(MuxWarning, match="component='any'"):
        assert as_known(line).simulate(Percolation(component="mutual"), 1)["reconstruction"].curve["mean"].max() == 0
    found = as_known(line).simulate(Percolation(), 1)
    assert (found.parameters["component"], found["reconstruction"].curve["mean"].iloc[-1]) == ("any", 1)
