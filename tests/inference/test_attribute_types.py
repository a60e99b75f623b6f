"""The types of attributes, and what the one learner makes of each."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_softmax

import mux_graphdb
from mux_graphdb.formats.values import lists_as_json
from mux_graphdb.inference.attribute_learner import boost
from mux_graphdb.inference.fit import Fit
from mux_graphdb.network.attribute_types import as_dates, as_vectors, attribute_type, list_items

COUNT = range(60)
SIZE = 1200


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("amount", [at * 1.37 for at in COUNT], "number"),
        ("seconds", [float(at**2) for at in COUNT], "number"),
        ("age", [30, "unknown", None], "category"),
        ("channel", ["call", "mail", "in person"] * 20, "category"),
        ("memo", [f"paid for the {at}th time, with thanks" for at in COUNT], "text"),
        ("memo", ["事務用品" + chr(0x4E00 + at) + "の購入" for at in COUNT], "text"),
        ("paid", [f"2026-03-{1 + at % 28:02}" for at in COUNT], "date"),
        ("paid", [f"{1 + at % 28}/03/2026 9:{at:02} PM" for at in COUNT], "date"),
        ("paid", [f"2026-03-02T09:{at:02}:00.000000000+01:00" for at in COUNT], "date"),
        ("clock", [f"9:{at:02}" for at in COUNT], "date"),
        ("tags", ['["red", "big one"]', '["red"]', "[]"], "list"),
        ("tags", ["red;big", "red;old;big", "red"], "list"),
        ("embedding", [f"[{at / 7}, -1e-05, 3]" for at in COUNT], "vector"),
        ("embedding", [f'["{at / 7}", "2"]' for at in COUNT], "vector"),
        ("invoice", [f"INV-{at:05}" for at in COUNT], "id"),
        ("invoice", [1000.0 + at for at in COUNT], "id"),
        ("paymentId", [float(at**3) for at in COUNT], "id"),
    ],
)
def test_values_show_their_type(name, values, kind):
    assert attribute_type(name, pd.Series(values)) == kind


@given(st.lists(st.lists(st.floats(-1e6, 1e6, width=32), min_size=3, max_size=3), min_size=1, max_size=5))
def test_vectors_come_back_from_their_stored_form(vectors):
    stored = lists_as_json(pd.Series([np.float32(vector) for vector in vectors])).astype("str")
    assert attribute_type("embedding", stored) == "vector"
    np.testing.assert_array_equal(as_vectors(stored), np.float32(vectors))


@given(st.lists(st.text("abcé語", min_size=1), max_size=4))
def test_words_come_back_from_their_stored_form(words):
    assert list_items(lists_as_json(pd.Series([words]))[0]) == words


def test_a_date_is_read_by_its_own_clock():
    read = as_dates(pd.Series(["2026-03-02T23:30:00+09:00", "13/03/2026", "02/03/2026", None, "soon"]))
    assert read.dt.strftime("%m-%d %H").fillna("").tolist() == ["03-02 23", "03-13 00", "03-02 00", "", ""]


def test_trees_find_a_threshold_within_a_threshold_and_ignore_noise():
    rng = np.random.default_rng(0)
    inputs, fold = rng.random((2000, 3), np.float32), rng.integers(5, size=2000)
    inputs[::5, 1] = -2

    def held_out(layer):
        truth = np.eye(3)[layer]

        def loss(score):
            return -(log_softmax(score, 1) * truth).sum(), np.exp(log_softmax(score, 1)) - truth

        return boost(inputs, np.zeros((2000, 3)), loss, fold)[1]

    layer = np.where(inputs[:, 1] < 0, 2, (inputs[:, 0] > 0.3) & (inputs[:, 1] < 0.6))
    assert (held_out(layer).argmax(1) == layer).mean() > 0.99
    assert np.abs(held_out(rng.integers(3, size=2000))).mean() < 0.03


def values_of(kind, layer, rng):
    """A column that gives away each row's `layer`, in a way that only its type can show."""
    noise = rng.integers(500, size=(SIZE, 4))
    if kind == "text":
        return [f"w{a} w{b} {('rent', 'fuel')[own]} w{c} w{d}" for own, (a, b, c, d) in zip(layer, noise, strict=True)]
    if kind == "script":
        return ["".join(map(chr, 0x4E00 + row)) + ("家賃", "燃料")[own] for own, row in zip(layer, noise, strict=True)]
    if kind == "date":
        return pd.Timestamp("2026-01-05") + pd.to_timedelta(7 * noise[:, 0] + noise[:, 1] % 2 + 5 * layer, "D")
    if kind == "list":
        return [[f"t{row[0]}", ("rent", "fuel")[own], f"t{row[1]}"] for own, row in zip(layer, noise, strict=True)]
    return list(rng.normal(0.8 * layer[:, None], 1, (SIZE, 32)).astype(np.float32))


def relationships(kind, parallel):
    rng = np.random.default_rng(0)
    layer, pair = rng.integers(2, size=SIZE), rng.integers(SIZE // 3, size=SIZE) if parallel else np.arange(SIZE)
    table = pd.DataFrame({"source": [f"a{at % 97}" for at in pair], "target": [f"b{at % 101}" for at in pair]})
    truth = np.array(["rent", "fuel"])[layer]
    return table.assign(layer=np.where(rng.random(SIZE) < 0.3, truth, ""), value=values_of(kind, layer, rng)), truth


@pytest.mark.parametrize("parallel", [False, True])
@pytest.mark.parametrize("kind", ["text", "script", "date", "list", "vector"])
def test_each_type_is_learned_from_and_named(kind, parallel):
    table, truth = relationships(kind, parallel)
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["value"])
    assert (result.join(table)["likeliest_layer"] == truth).mean() > 0.96
    assert f"value ({'text' if kind == 'script' else kind})" in result.run.reason
    # New rows between strangers have only their values to go by.
    new = table.assign(source="new " + table["source"], target="new " + table["target"]).head(200)
    said = result.predict(new)["reliability"].to_numpy().reshape(200, 2)
    assert (np.array(result.layers)[said.argmax(1)] == truth[:200]).mean() > 0.94
    np.testing.assert_allclose(said.sum(1), 1)


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("on", ["nodes", "edges"])
@pytest.mark.parametrize("kind", ["list", "vector"])
def test_a_graph_keeps_its_lists_and_vectors(kind, on, saved, tmp_path):
    table, truth = relationships(kind, False)
    graph = nx.DiGraph()
    for at, (source, layer, value) in enumerate(zip(table["source"], table["layer"], table["value"], strict=True)):
        graph.add_node(f"shop {at}", label=["no", "name"], history=[{"year": 2020}])
        graph.add_edge(source, f"shop {at}", layer=layer)
        (graph.nodes[f"shop {at}"] if on == "nodes" else graph[source][f"shop {at}"])["value"] = value
    if saved:
        written = json.dumps(nx.node_link_data(graph, edges="links"), default=np.ndarray.tolist)
        (graph := tmp_path / "graph.json").write_text(written)
    result = mux_graphdb.reconstruct(graph, edge_attributes=["value"] if on == "edges" else [])
    pairs = table[["source"]].assign(target=[f"shop {at}" for at in range(SIZE)])
    assert (result.join(pairs)["likeliest_layer"] == truth).mean() > 0.96
    assert f"value ({kind})" in result.run.reason
    assert not {"label", "history"} & set(result.nodes)


def test_an_id_is_not_learned_from_even_if_it_tells():
    table, truth = relationships("text", True)
    table["value"] = [f"{name}-{at:05}" for at, name in enumerate(truth)]
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["value"])
    assert "value" not in result.run.reason
    assert (result.join(table)["likeliest_layer"] == truth)[table["layer"] == ""].mean() < 0.6


def test_a_stored_learner_is_json_and_judges_alike():
    fit = mux_graphdb.reconstruct(relationships("text", True)[0], directed=True, edge_attributes=["value"]).fit
    loaded = Fit.load(fit.evidence, fit.reliability, fit.run, json.dumps(json.loads(fit.to_json())))
    asked = fit.evidence, fit.reliability, [fit.evidence.row_labels]
    np.testing.assert_allclose(loaded.row_model.predict(*asked), fit.row_model.predict(*asked), atol=1e-3)


@pytest.mark.parametrize("parallel", [False, True])
def test_a_reason_quotes_the_word_that_counted(parallel):
    table, truth = relationships("text", parallel)
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["value"])
    for at in np.flatnonzero(table["layer"] == "")[:3]:
        found = result.explain(row=at + 1)
        assert found.row["value"] == table["value"][at]
        assert f'because its value has "{truth[at]}"' in found.summary
        sums = found.reasons.groupby("layer")["log_odds"].sum()
        np.testing.assert_allclose(sums, found.layers.set_index("layer")["log_odds"].dropna()[sums.index], atol=1e-6)
