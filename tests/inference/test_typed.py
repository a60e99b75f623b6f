"""Layers as evidence on each other, the types of nodes, and declared constraints."""

import json
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import mux_graphdb
from mux_graphdb import MuxWarning, observe
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.structured import layer_groups
from mux_graphdb.inference.structured.layer_rules import PLACES, RelationalFeatures, RuleLearner
from mux_graphdb.network import PRESENT
from mux_graphdb.network.tables import Constraints
from tests.helpers import MODELS, frame, refused, uneven_layers, unexplained
from tests.typed import ALLOWED, families, partly, wrong

LINKS, NODES = families()
GIVEN = partly(LINKS, 0.6)


def reconstruct(table=GIVEN, **options):
    return mux_graphdb.reconstruct(table, **{"directed": True} | options)


def kinds(result):
    return {remark["kind"]: remark for remark in result.summary()["remarks"]}


@pytest.fixture(scope="module")
def result():
    return reconstruct()


@given(st.integers(0, 1000), st.booleans())
def test_features_are_those_of_a_plain_search(seed, directed):
    evidence = observe(uneven_layers(9, 2, 3, seed, directed), 0.7, "links", seed)
    features, size = RelationalFeatures(evidence), len(evidence.layers)
    links = [(*evidence.ends[edge], layer) for edge, layer in np.argwhere(evidence.state == PRESENT)]
    steps = [(a, b, layer) for a, b, layer in links] + [(b, a, layer + size * directed) for a, b, layer in links]
    starts, found = features.index.starts, features.of(evidence.ends).toarray()
    for row, (source, target) in zip(found, evidence.ends, strict=True):
        own = {(source, target, layer) for layer in range(size)}
        own |= {(target, source, layer + size * directed) for layer in range(size)}
        expected = np.zeros(starts[-1])
        for end, start in ((source, starts[0]), (target, starts[int(directed)])):
            for step, count in Counter(step[2] for step in steps if step[0] == end and step not in own).items():
                expected[start + step] += np.sqrt(np.log2(1 + count))
        meeting = [
            (one[2], other[2]) if directed else tuple(sorted((one[2], other[2])))
            for one, other in product(steps, steps)
            if (one[0], other[0]) == (source, target) and one[1] == other[1]
        ]
        for (first, second), count in Counter(meeting).items():
            expected[starts[PLACES.index("path")] + first * features.index.steps + second] = np.sqrt(np.log2(1 + count))
        if directed:
            expected[[starts[2] + layer for a, b, layer in links if (a, b) == (target, source)]] = 1
            expected[starts[3]] = [target, source] in evidence.ends.tolist()
            edges = {(a, b) for a, b in evidence.ends.tolist() if {a, b} != {source, target}}
            for at, (end, way) in enumerate(product((source, target), [(True, False), (False, True), (True, True)])):
                count = sum(((end, node) in edges, (node, end) in edges) == way for node in range(9))
                expected[starts[4] + 9 * at :][:5] = 0.7 * (count >= np.array([1, 2, 3, 5, 9]))
        np.testing.assert_allclose(row, expected, atol=1e-5)


@pytest.mark.parametrize("regime", ["cells", "links"])
def test_the_rules_likelihood_is_that_of_all_patterns_with_a_link(regime):
    evidence = observe(uneven_layers(30, 3), 0.5, regime)
    learner = RuleLearner(evidence, labelling_of(evidence))
    edges, patterns = learner.edges[:12], np.array(list(product((0, 1), repeat=3)))[1:]
    score, state = np.random.default_rng(0).normal(size=(12, 3)), evidence.state[edges]
    state = np.maximum(state, 0) if regime == "links" else state
    weights, agrees = np.exp(score @ patterns.T), ((state[:, None] == patterns) | (state[:, None] < 0)).all(2)
    expected = -np.log((weights * agrees).sum(1) / weights.sum(1))
    np.testing.assert_allclose(learner.loss(score, edges)[0], expected, atol=1e-6)
    numeric = approx_fprime(score.ravel(), lambda flat: learner.loss(flat.reshape(12, 3), edges)[0].sum(), 1e-7)
    np.testing.assert_allclose(learner.loss(score, edges)[1].ravel(), numeric, atol=1e-4)


def test_rules_halve_the_errors_and_know_how_many_are_left(result, monkeypatch):
    monkeypatch.setattr("mux_graphdb.inference.structured.estimator._FEWEST_LINKS", 10**9)
    error = wrong(result, LINKS, GIVEN)
    assert error < 0.5 * wrong(reconstruct(), LINKS, GIVEN)
    assert result.expected_edge_error == pytest.approx(error, abs=0.01)


def test_the_run_and_an_explanation_name_rules_in_words(result):
    assert result.run.rules
    assert all(rule["links"] <= rule["edges"] for rule in result.run.rules)
    assert any("reverse edge" in rule["when"] or "path" in rule["when"] for rule in result.run.rules)
    labelled = GIVEN[GIVEN["layer"] == "parent"].rename(columns={"source": "target", "target": "source"})
    source, target = GIVEN[GIVEN["layer"] == ""].merge(labelled, on=["source", "target"]).iloc[0][:2]
    found = result.explain(source, target)
    rules = found.rules[found.rules["layer"] == "child"].set_index("rule")["log_odds"]
    assert rules["the reverse edge is in parent"] > 1
    assert found.reasons.set_index(["layer", "part"])["log_odds"]["child", "rules"] > 1
    assert unexplained(result, source, target) < 0.05


def test_a_stored_model_predicts_and_explains_as_the_fitted_one(result):
    fit = result.fit
    loaded = Fit.load(fit.evidence, fit.reliability, fit.run, fit.to_json())
    new = np.array([[5, 300], [400, 20]])
    assert loaded.parameters.blend.rules is not None
    assert (fit.evidence.find(*new.T) < 0).all()
    np.testing.assert_allclose(loaded.predict(new), fit.predict(new), atol=1e-6)


@pytest.mark.parametrize("regime", ["edges", "links"])
def test_unrelated_layers_have_no_rules(regime):
    result = mux_graphdb.reconstruct(observe(uneven_layers(300, 4, 4, directed=True), 0.4, regime))
    assert result.run.rules == []


def test_layers_that_do_not_compete_share_a_place_at_little_cost(result, monkeypatch):
    monkeypatch.setattr(layer_groups, "MOST_CELLS", 1000)
    folded = reconstruct(nodes=NODES)
    assert folded.fit.parameters.blend.groups.max() + 1 < len(folded.layers)
    assert wrong(folded, LINKS, GIVEN) < wrong(result, LINKS, GIVEN) + 0.01
    source, target = GIVEN[GIVEN["layer"] == ""].iloc[0][:2]
    assert unexplained(folded, source, target) < 0.05
    assert len(folded.suspects(5)) == 5


def test_layers_that_compete_are_kept_apart():
    score = np.full((12, 300), -20.0)
    for row in range(300):
        score[row % 3 * 4 : row % 3 * 4 + 4, row] = 0
    found = layer_groups.group_layers(score, 10**6)
    assert (np.sort(found.reshape(3, 4)) == np.arange(4)).all()
    assert (layer_groups.group_layers(np.zeros((12, 300)), 10**6) == np.arange(12)).all()


def test_types_are_learned_from_few_labels():
    given = partly(LINKS, 0.04)
    typed = reconstruct(given, nodes=NODES)
    places = LINKS["layer"].isin(["lives_in", "works_for"])
    assert "node types" in typed.run.reason
    assert wrong(typed, LINKS[places], given[places]) == 0
    source, target = given[places & (given["layer"] == "")].iloc[0][:2]
    assert typed.explain(source, target).reasons["reason"].str.startswith("the type is person at ").any()


def test_a_kind_of_edge_with_no_label_goes_to_the_layer_with_none_and_the_run_says_so():
    given = partly(LINKS, 0.1).replace({"layer": {"works_for": ""}})
    found = reconstruct(given, nodes=NODES, layers=sorted(set(LINKS["layer"])))
    hidden = LINKS["layer"] == "works_for"
    assert wrong(found, LINKS[hidden], given[hidden]) == 0
    assert found.links.query("layer == 'works_for'")["reliability"].max() < 0.99
    assert kinds(found)["unrecorded"] == {"kind": "unrecorded", "edges": hidden.sum(), "layers": ["works_for"]}


def test_shuffled_types_are_not_used():
    shuffled = NODES.assign(type=np.random.default_rng(0).choice(["a", "b", "c"], len(NODES)))
    assert "node types" not in reconstruct(partly(LINKS, 0.1), nodes=shuffled).run.reason


@pytest.mark.parametrize(("model", "share"), [*product(MODELS, [0.1]), ("auto", 0)])
def test_constraints_hold_in_the_fit_and_in_samples(model, share):
    links, nodes = families(24)
    declared = {"allowed": ALLOWED, "symmetric": ["married"], "exclusive": True, "layers": list(ALLOWED["layer"])}
    found = reconstruct(partly(links, share), nodes=nodes, model=model, **declared)
    evidence, q, married = found.fit.evidence, found.fit.reliability, found.layers.index("married")
    types = nodes.set_index("id")["type"]
    cells = found.links.assign(
        source_type=lambda t: t["source"].map(types), target_type=lambda t: t["target"].map(types)
    )
    forbidden = cells.merge(ALLOWED, how="left", indicator=True)["_merge"] == "left_only"
    assert (cells["reliability"][forbidden] == 0).all()
    assert not cells["observed"][forbidden].any()
    assert not evidence.scored.ravel()[forbidden].any()
    assert found.evaluate(links).overall.cells == found.summary()["unobserved_cells"] == evidence.scored.sum()
    back = np.where(evidence.reverse >= 0, q[evidence.reverse, married], 0)
    np.testing.assert_allclose(q[:, married], back, atol=1e-9)
    np.testing.assert_allclose(q.sum(1), 1, atol=1e-6)
    samples = np.array([found.sample(seed).member for seed in range(150)])
    assert (samples.sum(2) == 1).all()
    assert not samples[:, q == 0].any()
    assert (samples[:, :, married] == samples[:, evidence.reverse, married] & (evidence.reverse >= 0)).all()
    assert np.abs(samples.mean(0) - q).max() < 0.2
    new = found.predict([("p0-o0", "p1-o0")]).set_index("layer")["reliability"]
    assert new.sum() == pytest.approx(1)
    assert new[["married", "lives_in"]].sum() == 0


def test_symmetric_layers_may_overlap_with_others():
    links, _ = families(24)
    found = reconstruct(partly(links, 0.2), symmetric=["married"])
    reverse, married = found.fit.evidence.reverse, found.layers.index("married")
    samples = np.array([found.sample(seed).member for seed in range(150)])
    assert (samples[:, :, married] == samples[:, reverse, married] & (reverse >= 0)).all()
    assert np.abs(samples.mean(0) - found.fit.reliability).max() < 0.2


def test_the_run_suggests_what_the_labels_show(result):
    assert kinds(result)["symmetric"]["layers"] == ["married"]
    few = reconstruct(partly(LINKS, 0.1))
    assert "exclusive" in kinds(few) or few.fit.reliability.sum(1).mean() < 1.02
    assert not {"exclusive", "symmetric"} & kinds(reconstruct(exclusive=True, symmetric=["married"])).keys()


@pytest.mark.parametrize(
    ("rows", "declared", "words"),
    [
        (
            "a,b,x b,c,y",
            {"allowed": frame("layer,source_type,target_type x,B,*")},
            "row 1: 'a' -> 'b' is in 'x', which",
        ),
        ("a,b,x a,b,y", {"exclusive": True}, "row 2: 'a' -> 'b' is in 'x' and in 'y'"),
        ("a,b,x b,a,y", {"exclusive": True, "symmetric": ["x"]}, "--exclusive|--symmetric"),
        ("a,b,x b,c,y c,a,", {"allowed": frame("layer,source_type,target_type x,A,B y,B,C")}, "'c' -> 'a' is an edge"),
        ("a,b,x b,c,y", {"symmetric": ["z"]}, "'z'"),
        ("a,b,x b,c,y", {"symmetric": ["x"], "directed": False}, "is for a directed network"),
        ("a,b,x b,c,y", {"allowed": frame("layer,type x,A")}, "needs a header with"),
    ],
)
def test_a_label_that_breaks_a_constraint_is_refused_by_name(rows, declared, words):
    table = frame(f"source,target,layer {rows}").set_axis(range(1, rows.count(" ") + 2))
    with refused(words):
        reconstruct(table, nodes=frame("id,type a,A b,B c,C"), **declared)


def test_a_symmetric_link_implies_its_reverse_edge_and_says_so():
    with pytest.warns(MuxWarning, match="1 link.* had no reverse edge"):
        found = reconstruct(frame("source,target,layer a,b,x b,c,y c,d,"), symmetric=["x"])
    assert found.predict([("b", "a"), ("c", "d")]).query("layer == 'x'")["reliability"].tolist() == [1, 0]


def test_a_mistyped_type_is_named():
    allowed = frame("layer,source_type,target_type x,A,Town x,A,B")
    with pytest.warns(MuxWarning, match="types that no node has: 'Town'"):
        reconstruct(frame("source,target,layer a,b,x b,c,y"), nodes=frame("id,type a,A b,B"), allowed=allowed)


@given(st.lists(st.tuples(st.sampled_from("xy"), *[st.sampled_from(["", "A", "B"])] * 2), max_size=4), st.booleans())
def test_allowed_types_rule_out_what_no_row_admits(rows, directed):
    types = pd.Series(["A", "B", "A:B", None], dtype="str")
    ends, constraints = np.array(list(product(range(4), repeat=2))), Constraints(tuple(rows))
    assert Constraints.of(constraints.text()) == constraints
    assert json.loads(constraints.text() or "{}").get("allowed", []) == list(map(list, rows))

    def fits(node, wanted):
        return not wanted or pd.isna(types[node]) or wanted in types[node].split(":")

    for (source, target), found in zip(ends, constraints.ruled_out(types, ends, ("x", "y"), directed), strict=True):
        ways = [(source, target)] + [(target, source)] * (not directed)
        for layer, out in zip("xy", found, strict=True):
            own = [row for row in rows if row[0] == layer]
            assert out == (bool(own) and not any(fits(a, row[1]) and fits(b, row[2]) for row in own for a, b in ways))


@pytest.mark.parametrize("regime", ["edges", "links"])
@pytest.mark.slow
def test_a_layer_with_one_label_has_a_wide_interval_and_a_note(regime):
    truth, held = uneven_layers(400, 2, 5), 0
    for seed in range(5):
        rare = np.isin(
            np.arange(len(truth.ends)), np.random.default_rng(seed).choice(len(truth.ends), 10, replace=False)
        )
        member = np.column_stack([truth.member & ~rare[:, None], rare])
        evidence = observe(replace(truth, layers=(*truth.layers, "rare"), member=member), 0.1, regime, seed)
        state = evidence.state.copy()
        state[rare] = -1
        state[rare.argmax()] = [0, 0, 1] if regime == "edges" else [-1, -1, 1]
        found = mux_graphdb.reconstruct(replace(evidence, state=state))
        sizes = found.statistic(lambda network: network.member[:, 2].sum(), samples=60)
        held += sizes["low"].item() <= 10 <= sizes["high"].item() < 100
        assert kinds(found)["rare layers"]["layers"] == ["rare"]
    assert held >= 4


def test_a_large_result_is_sampled_block_by_block_as_a_small_one_is(result, monkeypatch):
    whole = result.fit
    monkeypatch.setattr("mux_graphdb.network.arrays._BLOCK", 5000)
    parts = replace(whole, reliability=whole.reliability.astype(np.float32))
    samples = np.array([parts.draw(np.random.default_rng(seed)) for seed in range(60)])
    assert samples.any(2).all()
    assert np.abs(samples.mean(0) - whole.reliability).mean() < 0.005


@pytest.mark.parametrize("header", ["subject,predicate,object", "head,relation,tail", "Head_ID,rel,Tail_ID"])
def test_triples_are_read_with_no_flag_and_have_a_direction(header, write):
    text = f"{header} b,x,a a,y,b b,,c"
    for source in (frame(text), write("triples.csv", text.replace(" ", "\n"))):
        found = mux_graphdb.reconstruct(source)
        assert found.labels[["source", "target", "layer"]].to_numpy().tolist() == [["a", "b", "y"], ["b", "a", "x"]]
    assert not mux_graphdb.reconstruct(frame(text), directed=False).fit.evidence.directed


def test_types_may_stand_beside_the_links():
    table = frame("source,target,layer,source_type,target_type a,b,x,A,B b,c,y,B,")
    assert mux_graphdb.reconstruct(table).nodes["type"].fillna("").tolist() == ["A", "B", ""]


@pytest.mark.slow
def test_hundreds_of_layers_with_two_labels_each_give_an_edge_few_further_links():
    ends = np.random.default_rng(0).integers(120, size=(2, 1000))
    links = pd.DataFrame({"source": ends[0], "target": ends[1], "layer": [f"k{at % 500}" for at in range(1000)]})
    found = mux_graphdb.reconstruct(links.query("source != target")).fit
    assert found.reliability.sum() < 1.35 * (found.evidence.state == 1).sum()
