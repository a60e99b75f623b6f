"""`mux_graphdb.reconstruct`, on tables, files and graphs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import ConvergenceWarning, InputError, observe, reconstruct
from tests.helpers import AGGREGATIONS, MODELS, REGIMES, all_pairs, frame, multiplex, tables, uneven_layers

AGGREGATE, OBSERVATIONS = tables(observe(uneven_layers(80, 3), 0.3))
QUICK = {"model": "configuration", "restarts": 1, "em_tolerance": 0.01}


@pytest.mark.parametrize("model", MODELS)
def test_the_order_of_rows_and_ends_decides_nothing(model):
    turned = [
        part.sample(frac=1, random_state=0).rename(columns={"source": "target", "target": "source"})
        for part in (AGGREGATE, OBSERVATIONS)
    ]
    first, second = (
        reconstruct(AGGREGATE, OBSERVATIONS, model=model),
        reconstruct(*turned, ["L2", "L0", "L1"], model=model),
    )
    pd.testing.assert_frame_equal(first.links, second.links, check_exact=True)
    assert first.expected_error == second.expected_error


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("nothing", [None, pd.DataFrame(), OBSERVATIONS.iloc[:0]])
def test_no_observations(model, nothing):
    result = reconstruct(AGGREGATE, nothing, ["a", "b"], model=model)
    assert "cannot be told apart by name" in result.notes[0]
    figures = {name: value for name, value in result.summary().items() if "error" in name}
    assert set(figures.values()) == {None}
    assert "no expected error" in repr(result)
    assert "%" not in result._repr_html_().partition("How far to trust it")[2].partition("</div>")[0]


def test_known_degrees_tell_the_layers_apart_and_so_give_an_expected_error():
    truth = uneven_layers(80, 3)
    cells = {"node": np.repeat(truth.nodes, 3), "layer": np.tile(truth.layers, 80), "degree": truth.degrees.ravel()}
    result = reconstruct(AGGREGATE, layers=truth.layers, known_degrees=pd.DataFrame(cells).query("degree > 0"))
    assert result.expected_error == pytest.approx(1 - result.evaluate(truth).overall.accuracy, abs=0.1)


@pytest.mark.parametrize(
    ("aggregate", "observations", "rule", "words"),
    [
        ("source,target p,q", "p,q,x,false p,q,y,false", "or", "OR: 'p' - 'q' is known to be absent from every"),
        ("source,target,count p,q,1", "p,q,x,true p,q,y,true", "sum", "SUM: 'p' - 'q' has count 1"),
        ("source,target,count p,q,3", "p,q,x,true", "sum", "SUM: 'p' - 'q' has count 3"),
        ("source,target p,q", "p,q,x,true", "sum", "row 1: .*needs a count"),
        ("source,target p,q", "p,q,x,false", "and", "AND: 'p' - 'q' is known to be absent"),
        ("source,target p,q", "p,r,x,true p,r,y,true", "and", "AND: 'p' - 'r' is seen in every layer"),
        ("source,target p,q", "p,q,z,true", "or", "lacks 'z'"),
        ("source,target p,q", "p,q,x,true", "xor", "aggregation is 'xor'"),
    ],
)
def test_impossible_evidence_is_refused(aggregate, observations, rule, words):
    with pytest.raises(InputError, match=words):
        reconstruct(
            frame(aggregate), frame(f"source,target,layer,present {observations}"), ["x", "y"], aggregation=rule
        )


@pytest.mark.slow
@given(
    st.integers(2, 7),
    st.integers(2, 4),
    st.sampled_from(REGIMES),
    st.sampled_from(AGGREGATIONS),
    st.sampled_from(MODELS),
    st.booleans(),
    st.integers(0, 1000),
)
def test_any_tiny_network_gets_a_result_that_agrees_with_its_evidence(
    nodes, layers, regime, rule, model, directed, seed
):
    rng, ends = np.random.default_rng(seed), all_pairs(nodes, directed)
    member = rng.random((len(ends), layers)) < rng.random()
    member[0] = True
    truth = multiplex(member, ends, nodes, directed)
    evidence = observe(truth, rng.random(), regime, seed, rule)
    aggregate, observations = tables(evidence)
    if rule == "sum":
        aggregate["count"] = evidence.least
    result = reconstruct(aggregate, observations, truth.layers, model=model, aggregation=rule, directed=directed)
    q, given_evidence = result.fit.reliability, result.fit.evidence
    assert ((q >= 0) & (q <= 1)).all()
    assert (q[given_evidence.seen] == given_evidence.state[given_evidence.seen]).all()
    assert ((q.sum(1) > given_evidence.least - 1e-6) & (q.sum(1) < given_evidence.most + 1e-6)).all()
    low, high = result.expected_error_range
    assert result.run.regime == "none" if low is None else 0 <= low <= result.expected_error <= high <= 1
    assert np.isfinite(result.degrees[["estimated_degree", "degree_sd"]]).all(axis=None)


def test_layers_in_the_aggregate_do_not_reach_the_fit():
    links = uneven_layers(80, 3).links
    pd.testing.assert_frame_equal(reconstruct(links, OBSERVATIONS).links, reconstruct(AGGREGATE, OBSERVATIONS).links)


def same(first, second):
    pd.testing.assert_frame_equal(first.links, second.links)


def test_one_table_a_file_and_graphs_give_what_two_tables_do(tmp_path):
    links = OBSERVATIONS[OBSERVATIONS["present"]].drop(columns="present")
    expected, table = reconstruct(AGGREGATE, links, **QUICK), pd.concat([AGGREGATE, links])
    table.to_csv(tmp_path / "edges.csv", index=False)
    whole = nx.from_pandas_edgelist(AGGREGATE)
    by_layer = {layer: nx.from_pandas_edgelist(part) for layer, part in links.groupby("layer")}
    keyed = nx.MultiGraph(whole)
    keyed.add_edges_from(links.itertuples(index=False))
    for inputs in ([table], [tmp_path / "edges.csv"], [whole, by_layer], [keyed], [{None: whole} | by_layer]):
        same(reconstruct(*inputs, **QUICK), expected)
    same(reconstruct(table, layers=["L0", "L1", "L2"], **QUICK), expected)
    same(reconstruct(pd.concat([AGGREGATE, OBSERVATIONS]), **QUICK), reconstruct(AGGREGATE, OBSERVATIONS, **QUICK))


def test_a_truth_in_place_of_the_aggregate_does_not_reach_the_fit():
    links = uneven_layers(80, 3).links
    graphs = {layer: nx.from_pandas_edgelist(part) for layer, part in links.groupby("layer")}
    same(reconstruct(graphs, OBSERVATIONS, **QUICK), reconstruct(AGGREGATE, OBSERVATIONS, **QUICK))
    same(reconstruct(links, OBSERVATIONS, **QUICK), reconstruct(AGGREGATE, OBSERVATIONS, **QUICK))


def test_a_label_of_the_aggregate_is_not_dropped_beside_observations():
    labels = frame("source,target,layer b,a,x c,b,y")
    with pytest.raises(InputError, match="aggregate, row 3: this row names a layer that observations lacks"):
        reconstruct(frame("source,target,layer a,b,x b,c, c,d,y"), labels)
    repeated, bare = frame("source,target,layer a,b,x b,c, c,d,"), frame("source,target a,b b,c c,d")
    same(reconstruct(repeated, labels, **QUICK), reconstruct(bare, labels, **QUICK))


def test_a_fully_labelled_table_keeps_its_labels_beside_layers():
    links = uneven_layers(80, 3).links
    assert reconstruct(links, layers=["L0", "L1", "L2", "other"], **QUICK).links["observed"].sum() == len(links)


def test_a_graph_says_whether_it_is_directed():
    graph = nx.DiGraph([(1, 2, {"layer": "a"}), (2, 1, {"layer": "b"}), (2, 3)])
    assert [len(reconstruct(graph, directed=directed).links) for directed in (None, False)] == [6, 4]
    with pytest.raises(InputError, match="'a' is a list"):
        reconstruct({"a": [(1, 2)]})


@pytest.mark.parametrize("dtype", ["int64", "float64", "Int64", "object", "category"])
def test_a_result_joins_back_to_integer_ids(dtype):
    edges = pd.DataFrame({"from": [2, 10, 9, 2], "to": [10, 9, 2, 30]}, index=[7, 7, 5, 6]).astype(dtype)
    result = reconstruct(edges.assign(layer=["a", "b", "a", None]), complete_labels=True)
    joined = result.join(pd.concat([edges, pd.DataFrame({"from": [9, 4], "to": [30, 2]}).astype(dtype)]), "from", "to")
    assert joined["likeliest_layer"].fillna("").tolist() == ["a", "b", "a", "a", "", ""]
    assert joined["reliability_b"].tolist()[:3] == [0, 1, 0]
    assert list(joined.index[:4]) == list(edges.index)
    people = pd.DataFrame({"node": [2, 9, 10, 30], "age": [20, 30, 40, 50]})
    assert len(result.with_keys(result.degrees).merge(people)) == 8


def test_a_graph_comes_back_with_its_own_nodes():
    grid = nx.grid_2d_graph(3, 3)
    result = reconstruct(grid, {"a": grid.subgraph([(0, 0), (0, 1)]), "b": grid.subgraph([(2, 2), (2, 1)])})
    assert nx.utils.edges_equal(nx.Graph(result.to_networkx(0, keys=True)).edges, grid.edges)


@pytest.mark.parametrize("rule", ["or", "and"])
def test_the_em_stops_where_it_is_told(rule):
    evidence = observe(uneven_layers(40), 0.3, "nodes", aggregation=rule)
    with pytest.warns(ConvergenceWarning):
        cut = reconstruct(evidence, **QUICK | {"max_iterations": 2, "em_tolerance": 0}).run
    loose, tight = (reconstruct(evidence, **QUICK | {"em_tolerance": tolerance}).run for tolerance in (0.1, 0.001))
    assert (cut.iterations, cut.converged, loose.converged) == (2, False, True)
    assert loose.iterations < tight.iterations
    assert tight.log_likelihood is None if rule == "and" else cut.log_likelihood < tight.log_likelihood < 0


@pytest.mark.parametrize("threshold", [0.2, 0.9, 1])
def test_scores_at_a_threshold_are_those_counted_by_hand(threshold):
    truth = uneven_layers(80, 3)
    result = reconstruct(AGGREGATE, OBSERVATIONS, **QUICK)
    cells = result.links.query("~observed").merge(truth.links, how="left", indicator=True)
    link, called = cells["_merge"] == "both", cells["reliability"] >= threshold
    turned = truth.links.rename(columns={"source": "target", "target": "source"})
    for links in (truth, turned):
        scores = result.evaluate(links, threshold).overall
        expected = ((link == called).mean(), link[called].mean(), called[link].mean())
        assert (scores.accuracy, scores.precision, scores.recall) == pytest.approx(expected)
    with pytest.raises(InputError, match="the layer 'ferry'"):
        result.evaluate(truth.links.assign(layer="ferry"))
