"""A fitted model predicts, draws and explains, in memory and from the store, with no new fit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import MuxWarning, observe, progress
from mux_graphdb.inference.fit import Fit
from tests.helpers import MODELS, ROOT, all_pairs, refused, tables, uneven_layers

TRUTH = uneven_layers(120, 3, 6)
NEW = TRUTH.nodes[all_pairs(120)[TRUTH.find(*all_pairs(120).T) < 0][::97]].tolist()


def forbid_fits(monkeypatch):
    """From now on, a fit fails the test as soon as it reports its progress."""
    task = progress.task

    def unless_fitting(description, *total):
        assert not description.startswith("Fitting"), "A model was fitted."
        return task(description, *total)

    monkeypatch.setattr(progress, "task", unless_fitting)


@pytest.mark.parametrize("model", MODELS)
def test_a_forbidden_fit_is_noticed(monkeypatch, model):
    forbid_fits(monkeypatch)
    with pytest.raises(AssertionError, match="was fitted"):
        mux_graphdb.reconstruct(observe(TRUTH, 0.3), model=model)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("directed", [False, True])
def test_an_edge_that_is_left_out_is_predicted_as_if_it_were_there(model, directed):
    evidence = observe(uneven_layers(300, 2, 8, directed=directed), 0.3, "edges")
    out = ~evidence.seen.any(1) & (np.arange(len(evidence.ends)) % 25 == 0)
    with_them = mux_graphdb.reconstruct(evidence, model=model).fit.reliability[out].ravel()
    without = mux_graphdb.reconstruct(evidence.part(~out, np.ones(2, bool)), model=model)
    predicted = without.predict(evidence.pairs(np.flatnonzero(out)))["reliability"]
    assert np.corrcoef(predicted, with_them)[0, 1] > 0.9
    assert predicted.mean() == pytest.approx(with_them.mean(), abs=0.02)


def test_a_pair_keeps_its_place_and_does_not_depend_on_the_others():
    result, edge = mux_graphdb.reconstruct(observe(TRUTH, 0.3)), TRUTH.nodes[TRUTH.ends[3]].tolist()
    found = result.predict([NEW[0][::-1], edge[::-1], *NEW])
    assert found.iloc[::3, :2].to_numpy().tolist() == [NEW[0][::-1], edge[::-1], *NEW]
    assert found["reliability"][3:6].tolist() == result.fit.reliability[3].tolist()
    np.testing.assert_allclose(found["reliability"][:3], result.predict(NEW[:1])["reliability"], atol=1e-5)
    assert list(result.predict([]).columns) == list(found.columns) == ["source", "target", "layer", "reliability"]
    for pairs, cause in (
        ([(edge[0], "nobody")], "no node 'nobody'"),
        ([edge[:1] * 2], "itself"),
        (edge, "list of pairs"),
    ):
        with refused(cause):
            result.predict(pairs)


@pytest.mark.parametrize("model", MODELS)
def test_the_stored_model_is_the_fitted_one(db, net, monkeypatch, model):
    aggregate, observations = tables(observe(TRUTH, 0.4, "edges"))
    nodes = pd.DataFrame({"id": TRUTH.nodes, "team": TRUTH.degrees.argmax(1).astype(str)})
    db.import_links(
        net, aggregate.assign(hint=TRUTH.member[:, 0] * 1.0), observations, nodes=nodes, edge_attributes=["hint"]
    )
    known = pd.DataFrame({"node": TRUTH.nodes[:30], "layer": "L1", "degree": TRUTH.degrees[:30, 1]})
    fitted = db.reconstruct(net, model, known_degrees=known)
    forbid_fits(monkeypatch)
    stored, edge = db.result(net), TRUTH.nodes[TRUTH.ends[~fitted.fit.evidence.seen.any(1)][0]]
    assert stored.run == fitted.run
    for ask in (
        lambda r: r.predict(NEW),
        lambda r: r.explain(*edge).reasons,
        lambda r: r.suspects(5),
        lambda r: r.degrees,
    ):
        pd.testing.assert_frame_equal(ask(stored), ask(fitted), atol=0.01, check_dtype=False)
    assert (stored.sample(1).member != fitted.sample(1).member).mean() < 0.002


def test_edges_that_may_be_elsewhere_keep_the_model():
    evidence = observe(TRUTH, 0.3, "edges")
    optional = ~evidence.seen.any(1) & (np.arange(len(evidence.ends)) % 2 == 0)
    result = mux_graphdb.reconstruct(replace(evidence, least=1 - optional, elsewhere=0.4 * optional))
    plain = mux_graphdb.reconstruct(evidence).fit.reliability
    np.testing.assert_allclose(result.fit.reliability, plain * (1 - 0.4 * optional)[:, None], atol=1e-6)
    assert not result.explain(*TRUTH.nodes[TRUTH.ends[optional][0]]).notes


def test_what_was_learned_on_other_weights_is_not_used():
    found = mux_graphdb.reconstruct(observe(TRUTH, 0.3)).fit
    stored, rest = found.to_json(), (found.evidence, found.reliability, found.run)
    assert Fit.load(*rest, stored).parameters is not None
    assert Fit.load(*rest, stored.replace('"network": "', '"network": "other')).parameters is None
    assert Fit.load(*rest, stored.replace('"version": 1', '"version": 99')).parameters is None


def test_the_command_predicts_one_pair_or_a_file(db, mux, net, write, monkeypatch):
    db.import_links(net, *tables(observe(TRUTH, 0.3)))
    expected = db.reconstruct(net).predict(NEW[:2])
    forbid_fits(monkeypatch)
    assert "no edges" in mux("predict", net, *NEW[0]).out
    file = write("pairs.csv", "source,target\n" + "".join(f"{a},{b}\n" for a, b in NEW[:2]))
    pd.testing.assert_frame_equal(
        pd.DataFrame(mux("predict", net, "--pairs", file, "--json").json), expected, atol=1e-4
    )
    assert mux("predict", net, *NEW[0], "--csv").out.startswith("source,target,layer,reliability")
    bad = write("bad.csv", f"source,target\n{NEW[0][0]},{NEW[0][1]}\n{NEW[0][0]},nobody\n")
    assert "bad.csv, line 3: the network has no node 'nobody'" in mux("predict", net, "--pairs", bad, code=2).err
    assert "Name two nodes" in mux("predict", net, NEW[0][0], code=2).err


@pytest.mark.filterwarnings("ignore:.*is stale")
def test_a_result_of_the_former_model_opens_and_is_explained(db, net, monkeypatch, tmp_path):
    db.query((ROOT / "tests" / "store" / "version_2.cypher").read_text("utf-8"), {"net": net}, write=True)
    # The digest is of the server's own numbers for the nodes, which a copy does not keep.
    db.query("MATCH (n:MuxNetwork {name: $net}) REMOVE n.digest", {"net": net}, write=True)
    forbid_fits(monkeypatch)
    result = db.result(net)
    stored = db.query("MATCH (:MuxNode {network: $net})-[r:AGGREGATE]->() RETURN r.reliabilities AS q", {"net": net})
    assert sorted(result.links["reliability"]) == sorted(q for row in stored for q in row["q"])
    spreads = db.query("MATCH (:MuxNode {network: $net})-[r:IN_LAYER]->() RETURN r.degree_sd AS sd", {"net": net})
    assert sorted(result.degrees["degree_sd"]) == pytest.approx(sorted(row["sd"] for row in spreads))
    explained = result.explain("b", "c")
    assert set(explained.reasons["layer"]) == {"x", "y"}
    assert "another release" in explained.notes[0]
    # That release stored only the sentences, so they come back word for word.
    (run,) = db.query("MATCH (r:MuxRun {network: $net}) RETURN r.notes AS notes", {"net": net})
    assert result.notes == run["notes"]
    assert any("--complete-labels" in note for note in result.notes)
    assert 0 < result.expected_edge_error < 0.5
    assert (len(result.suspects(2)), len(result.sample(0).ends)) == (2, 10)
    with pytest.warns(MuxWarning, match="ends alone"):
        assert result.predict([("a", "f")])["reliability"].sum() >= 1
    assert result.report(tmp_path / "report.html").stat().st_size


def test_samples_with_groups_and_an_outcome_are_the_same_from_the_store(db, net):
    rng, (aggregate, observations) = np.random.default_rng(0), tables(observe(TRUTH, 0.4, "edges"))
    income = (TRUTH.degrees[:, 0] + rng.normal(size=120)).round(2)
    nodes = pd.DataFrame({"id": TRUTH.nodes, "ward": rng.choice([*"abc"], 120), "age": rng.integers(18, 60, 120)})
    nodes = nodes.assign(income=income)
    in_memory = mux_graphdb.reconstruct(aggregate, observations, nodes=nodes, group="ward")
    assert "income (an outcome)" in in_memory.run.reason
    db.import_links(net, aggregate, observations, nodes=nodes)
    db.reconstruct(net, group="ward")
    pd.testing.assert_frame_equal(db.result(net).sample(5).links, in_memory.sample(5).links)
