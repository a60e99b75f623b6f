from collections import defaultdict
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import poisson

import mux_graphdb
from mux_graphdb import MuxWarning, Percolation, Spread, Walk, generate, observe, parallel, reconstruct
from mux_graphdb.analysis.percolation import Components, Theory, connected_by_reliability
from tests.analysis.known import as_known
from tests.helpers import all_pairs, multiplex, uneven_layers


def rng():
    return np.random.default_rng(0)


def tiny(nodes, layers, seed, density=0.4, directed=False):
    ends = all_pairs(nodes, directed)
    return multiplex(np.random.default_rng(seed).random((len(ends), layers)) < density, ends, nodes, directed)


def largest_mutual_set(network, kept):
    graphs = [nx.from_scipy_sparse_array(network.adjacency(layer)) for layer in network.layers]
    sets = (nodes for size in range(len(kept), 1, -1) for nodes in combinations(kept, size))
    return next((len(nodes) for nodes in sets if all(nx.is_connected(graph.subgraph(nodes)) for graph in graphs)), 0)


@given(st.integers(1, 3), st.integers(0, 10_000), st.sets(st.integers(0, 7), min_size=4))
def test_the_mutual_component_equals_brute_force(layers, seed, kept):
    network = tiny(8, layers, seed)
    assert len(Components.of(network).among(np.isin(range(8), list(kept))).giant) == largest_mutual_set(network, kept)


def test_the_largest_piece_of_a_layer_need_not_hold_the_mutual_component():
    ends = np.array([[0, 1], [1, 2], [2, 3], [4, 5], [5, 6]])
    network = multiplex(np.array([[1, 0]] * 3 + [[1, 1]] * 2, bool), ends, 7)
    assert list(Components.of(network).giant) == [4, 5, 6]


@pytest.mark.parametrize(
    ("layers", "mean", "threshold"), [(2, 4, 2.4554 / 4), (2, 7, 2.4554 / 7), (3, 5, 3.0891 / 5), (1, 4, 1 / 4)]
)
def test_theory_gives_the_known_thresholds_of_random_layers(layers, mean, threshold):
    degrees = np.array(list(product(range(18 if layers == 3 else 28), repeat=layers)))
    assert Theory(degrees, poisson.pmf(degrees, mean).prod(1)).threshold() == pytest.approx(threshold, abs=0.001)


@pytest.mark.parametrize("removal", ["random", "degree"])
def test_simulation_agrees_with_theory(removal):
    found = as_known(generate(nodes=20_000, mean_degree=4)).simulate(Percolation(removal, runs=1), 3)["reconstruction"]
    assert found.values["p_c"] == pytest.approx(
        2.4554 / 4 if removal == "random" else found.values["p_c_theory"], abs=0.02
    )
    assert (found.curve["mean"] - found.curve["theory"]).abs().quantile(0.9) < 0.01


def test_links_are_added_until_all_nodes_are_in_the_component():
    found = mux_graphdb.reconstruct(observe(tiny(20, 2, 0, 0.2), 0.05)).fit
    samples = (found.sample(np.random.default_rng(seed)) for seed in range(50))
    drawn = next(network for network in samples if len(Components.of(network).giant) < 20)
    joined = connected_by_reliability(drawn, found)
    assert len(Components.of(drawn).giant) < len(Components.of(joined).giant) == 20
    assert (joined.on(drawn) >= drawn.member).all()
    assert not joined.member.all()


@pytest.mark.parametrize("directed", [False, True])
def test_walks_follow_powers_of_the_transition_matrix(directed):
    network = tiny(5, 3, 1, 0.3, directed)
    matrix = np.kron((1 - np.eye(3)) * 0.3 / 2, np.eye(5))
    for at, layer in enumerate(network.layers):
        links = network.adjacency(layer).toarray()
        links += np.diag(links.sum(1) == 0)
        matrix[5 * at : 5 * at + 5, 5 * at : 5 * at + 5] = 0.7 * links / links.sum(1, keepdims=True)
    start, walk = np.tile(np.eye(5)[2], 3) / 3, Walk(6, 0.3, 1, ("n00002",), 100_000)
    for step, (node, layer) in enumerate(walk.positions(network, 100_000, rng())):
        np.testing.assert_allclose(
            np.bincount(layer * 5 + node, minlength=15) / 100_000,
            start @ np.linalg.matrix_power(matrix, step),
            atol=0.007,
        )
    away = [np.tile(np.arange(5) != node, 3) for node in range(5)]
    visited = [1 - (start * rest @ np.linalg.matrix_power(matrix * rest, 6)).sum() for rest in away]
    trace = walk.run(network, network, rng())
    np.testing.assert_allclose(trace.nodes["chance"], visited, atol=0.007)
    assert trace.curve[-1] == pytest.approx(np.mean(visited), abs=0.005)


@pytest.mark.parametrize(("recovery", "directed"), [(0, False), (0.4, False), (0.2, True)])
def test_spreading_equals_enumeration(recovery, directed):
    network, rate = tiny(5, 3, 2, 0.5, directed), 0.35
    states, expected = {tuple("ISSSS"): 1.0}, [0.2]
    for layer in network.layers:
        links, following = network.adjacency(layer).toarray(), defaultdict(float)
        for state, chance in states.items():
            safe = (1 - rate) ** ((np.array(state) == "I") @ links)
            moves = [
                {"S": {"S": s, "I": 1 - s}, "I": {"I": 1 - recovery, "R": recovery}, "R": {"R": 1}}[now]
                for now, s in zip(state, safe, strict=True)
            ]
            for outcome in product(*(move.items() for move in moves)):
                following[tuple(name for name, _ in outcome)] += chance * np.prod([p for _, p in outcome])
        states = following
        expected.append(sum(chance * (5 - state.count("S")) / 5 for state, chance in states.items()))
    trace = Spread((rate,), sources=("n00000",), recovery=recovery, runs=40_000).run(network, network, rng())
    np.testing.assert_allclose(trace.curve, expected, atol=0.005)


def test_the_numbers_do_not_depend_on_the_cores(monkeypatch):
    result = reconstruct(observe(uneven_layers(), 0.3))
    monkeypatch.setattr(parallel, "_WORTH_SECONDS", 0)
    curves = []
    for workers in "12":
        monkeypatch.setenv("MUX_WORKERS", workers)
        curves.append(result.simulate(Walk(20), 4).curves)
    pd.testing.assert_frame_equal(*curves, check_exact=True)


@pytest.mark.filterwarnings("ignore:.*Next to no nodes are connected")
@pytest.mark.filterwarnings("ignore:.*(adds links that are unlikely|Next to no nodes)")
def test_theory_counts_the_links_that_connect_adds():
    result = reconstruct(observe(generate(nodes=300, mean_degree=3), 0.2), model="configuration", em_tolerance=0.01)
    plain, joined = (
        result.simulate(Percolation(runs=2, connect=on, component="mutual"), 1)["reconstruction"].curve
        for on in (False, True)
    )
    with pytest.warns(MuxWarning, match="looks sturdier"):
        result.simulate(Percolation(points=2, runs=1, connect=True), 1)
    assert joined["mean"].iloc[-1] > plain["mean"].iloc[-1] + 0.1
    assert joined["theory"].iloc[-1] == pytest.approx(joined["mean"].iloc[-1], abs=0.03)
