import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mux_graphdb
from mux_graphdb import observe
from tests.analysis.known import as_known
from tests.helpers import uneven_layers


@pytest.mark.parametrize(("rule", "layers"), [("or", 2), ("or", 4), ("sum", 4), ("and", 2)])
def test_samples_agree_with_the_evidence_and_the_reliabilities(rule, layers):
    result = mux_graphdb.reconstruct(observe(uneven_layers(30, layers, 8), 0.2, "nodes", aggregation=rule))
    evidence, q = result.fit.evidence, result.fit.reliability
    drawn = np.array([result.sample(seed).on(evidence) for seed in range(1500)])
    assert (drawn == evidence.state)[:, evidence.seen].all()
    assert ((drawn.sum(2) >= evidence.least) & (drawn.sum(2) <= evidence.most)).all()
    assert (np.abs(drawn.mean(0) - q) <= 4.5 * np.sqrt(q * (1 - q) / len(drawn)) + 2e-3).all()


@pytest.mark.parametrize("directed", [False, True])
def test_properties_equal_those_of_networkx(directed):
    truth = uneven_layers(60, 2, 6, directed=directed)
    graph = nx.from_scipy_sparse_array(truth.adjacency("L0"), create_using=nx.DiGraph if directed else nx.Graph)
    degree = [count for _, count in graph.degree]
    paths = [length for _, row in nx.all_pairs_shortest_path_length(graph) for length in row.values() if length]
    found = as_known(truth).properties(samples=1)
    assert dict(found.table.query("layer == 'L0'")[["property", "mean"]].to_numpy()) == pytest.approx(
        {
            "links": graph.number_of_edges(),
            "mean_degree": np.mean(degree),
            "heterogeneity": np.var(degree),
            "clustering": nx.average_clustering(graph),
            "mean_path": np.mean(paths),
            "overlap": truth.member.all(1).mean(),
        }
    )
    assert list(found.degrees.query("layer == 'L0'")["mean"] * 60) == pytest.approx(
        [count for count in nx.degree_histogram(graph) if count]
    )


def test_moments_of_a_users_function_equal_those_of_scipy():
    result, values = mux_graphdb.reconstruct(observe(uneven_layers(), 0.2)), []

    def largest_degree(network):
        values.append(network.degrees[:, 0].max())
        return values[-1]

    row = result.statistic(largest_degree, 60).iloc[0]
    assert list(row) == pytest.approx(
        [
            np.mean(values),
            np.var(values),
            stats.skew(values),
            stats.kurtosis(values),
            *np.quantile(values, [0.05, 0.95], method="weibull"),
        ]
    )


def known_degrees(truth):
    node, layer = np.indices(truth.degrees.shape).reshape(2, -1)
    return pd.DataFrame(
        {"node": truth.nodes[node], "layer": np.array(truth.layers)[layer], "degree": truth.degrees.ravel()}
    )


@pytest.mark.parametrize("case", ["or", "sum", "degrees", "directed", "large"])
@pytest.mark.slow
def test_every_spread_is_that_of_the_samples(case, monkeypatch):
    if case == "large":  # Its spreads are measured on a part.
        monkeypatch.setattr("mux_graphdb.inference.imputation.MOST_ROWS", 750)
    truth = uneven_layers(150, 3, 8, directed=case == "directed")
    evidence = observe(truth, 0.1, "edges", aggregation="sum" if case == "sum" else "or")
    result = mux_graphdb.reconstruct(evidence, known_degrees=known_degrees(truth) if case == "degrees" else None)
    found, q = result.fit, result.fit.reliability
    drawn = [result.sample(seed) for seed in range(1000, 1200)]
    cells, spread = (
        np.array([one.on(found.evidence) for one in drawn]),
        np.std([one.degrees for one in drawn], 0).ravel(),
    )
    assert spread.mean() == pytest.approx(result.degrees["degree_sd"].mean(), rel=0.06)
    assert np.corrcoef(spread, result.degrees["degree_sd"])[0, 1] > 0.9
    np.testing.assert_allclose(result.run.share_sd, cells.mean(1).std(0), rtol=0.35)
    independent = np.sqrt(found.evidence.per_node(found.evidence.incidence @ (q * (1 - q)))).mean()
    if case == "degrees":
        assert spread.mean() < 0.6 * independent
    elif case != "configuration":  # The EM's error is judged on the samples of the structured model.
        assert (cells.sum(1).var(0) > 2 * (q * (1 - q)).sum(0)).all()
        errors = (cells != (q > 0.5))[:, found.evidence.scored].mean(1)
        np.testing.assert_allclose(result.expected_error_range, np.quantile(errors, [0.05, 0.95]), atol=0.015)


@pytest.mark.slow
def test_few_labels_leave_the_sizes_in_doubt_however_large_the_network():
    def uncertainty(nodes):
        truth = mux_graphdb.generate(nodes=nodes, overlap=0)
        return mux_graphdb.reconstruct(observe(truth, 40 / len(truth.ends), "edges")).fit.run.share_sd[0]

    small, large = uncertainty(1000), uncertainty(17_000)
    assert 0.6 * small < large < 1.6 * small
    assert large > 0.03


def test_with_no_labels_the_sizes_of_uneven_layers_lie_in_their_intervals():
    held = []
    for seed in range(8):
        truth = mux_graphdb.generate(nodes=200, layers=2, ratio=0.25, seed=seed)
        found = mux_graphdb.reconstruct(observe(truth, 0, "edges")).statistic(lambda one: one.member.sum(0), 60)
        held += [*(found["low"] <= truth.member.sum(0)) & (truth.member.sum(0) <= found["high"])]
    assert np.mean(held) >= 0.8


def test_the_em_has_no_intervals_and_its_degrees_are_as_doubtful_as_they_are_wrong():
    truth = uneven_layers(300, 3, 8)
    result = mux_graphdb.reconstruct(observe(truth, 0.1, "edges"), model="configuration")
    tables = [
        result.statistic(lambda one: one.member.sum(0), 20),
        result.properties(samples=2).table,
        result.centrality("degree", samples=2).table,
        result.communities(samples=2).agreement,
        result.simulate(mux_graphdb.Walk(steps=3), samples=2)["reconstruction"].curve,
    ]
    for table in tables:
        assert len(table)
        assert table[["low", "high"]].isna().all(axis=None)
    off, uncertain = np.abs(result.fit.degree - truth.degrees), result.fit.degree_variance > 0
    assert 0.8 < np.mean((off <= 1.645 * np.sqrt(result.fit.degree_variance))[uncertain]) < 0.98
