import networkx as nx
import numpy as np
import pytest
from scipy import stats

from mux_graphdb import Result
from mux_graphdb.dynamics.properties import properties
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.synthetic.observe import observe
from tests.helpers import uneven_layers


@pytest.mark.parametrize(("rule", "layers"), [("or", 2), ("or", 4), ("sum", 4), ("and", 2)])
def test_samples_agree_with_the_evidence_and_the_reliabilities(rule, layers):
    result = Result(fit(observe(uneven_layers(30, layers, 8), 0.2, "nodes", aggregation=rule), FitOptions()))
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
    found = properties({"truth": truth})
    assert dict(found.table.query("layer == 'L0'")[["property", "mean"]].to_numpy()) == pytest.approx(
        {
            "mean_degree": np.mean(degree),
            "heterogeneity": np.var(degree),
            "clustering": nx.average_clustering(graph.to_undirected()),
            "mean_path": np.mean(paths),
            "overlap": truth.member.all(1).mean(),
        }
    )
    assert list(found.degrees.query("layer == 'L0'")["mean"] * 60) == pytest.approx(
        [count for count in nx.degree_histogram(graph) if count]
    )


def test_moments_of_a_users_function_equal_those_of_scipy():
    result, values = Result(fit(observe(uneven_layers(), 0.2), FitOptions())), []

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
            *np.quantile(values, [0.05, 0.95]),
        ]
    )


def test_samples_vary_as_much_as_the_degrees_and_the_layers_sizes_are_in_doubt():
    result = Result(fit(observe(uneven_layers(150, 2, 10), 0.1, "edges"), FitOptions()))
    found, q = result.fit, result.fit.reliability
    drawn = np.array([result.sample(seed).on(found.evidence) for seed in range(400)])
    degrees = np.array([found.evidence.incidence @ member for member in drawn.astype(float)])
    assert degrees.std(0).mean() == pytest.approx(result.degrees["degree_sd"].mean(), rel=0.1)
    assert (drawn.mean(1).std(0) > 0.85 * np.array(result.run.share_sd)).all()
    assert (drawn.sum(1).var(0) > 2 * (q * (1 - q)).sum(0)).all()
