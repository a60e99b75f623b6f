"""mux missing, forecast, centrality and communities, on a server."""

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.inference import fit
from tests.helpers import frame, refused, tables, uneven_layers

TRUTH = uneven_layers(30, directed=True)
EDGES, LABELS = tables(mux_graphdb.observe(TRUTH, 0.4, "edges"))


@pytest.mark.slow
def test_a_stored_result_allows_for_missing_edges_as_one_in_memory_does(db, mux, net):
    db.import_links(net, EDGES, LABELS, directed=True)
    run = mux("reconstruct", net, "--missing", "20%", "--json").json
    assert (run["missing"], run["missing_edges"]) == (0.2, pytest.approx(len(EDGES) / 4))
    stored, in_memory = db.result(net), mux_graphdb.reconstruct(EDGES, LABELS, directed=True, missing=0.2)
    pd.testing.assert_frame_equal(stored.degrees, in_memory.degrees)
    assert stored.sample(3).links.equals(in_memory.sample(3).links)
    (hub,) = db.query("hubs", {"network": net, "layer": "L1", "direction": "in", "limit": 1})
    first = in_memory.degrees.query("layer == 'L1'").nlargest(1, "in_degree").iloc[0]
    assert [hub["node"], hub["estimated_degree"], hub["degree_sd"]] == first[
        ["node", "in_degree", "in_degree_sd"]
    ].tolist()
    db.reset(net, "missing")
    assert db.reconstruct(net).run.missing is None
    assert np.array_equal(db.result(net).sample(0).ends, stored.fit.evidence.ends)


@pytest.fixture
def survey(db, net):
    """A stored log of two thirds of the edges, with the answers of half of the nodes. Gives the same for memory."""
    log, respondents = EDGES[EDGES.index % 3 > 0], pd.DataFrame({"node": TRUTH.nodes[::2]})
    answers = TRUTH.links[TRUTH.links["source"].isin(respondents["node"])]
    db.import_links(net, log, answers, respondents=respondents, directed=True)
    return lambda: mux_graphdb.reconstruct(log, answers, respondents=respondents, directed=True)


def test_what_respondents_show_to_be_missing_is_allowed_for_with_no_flag(db, mux, net, survey, monkeypatch):
    assert "Degrees and samples hold those too" in mux("reconstruct", net).out
    stored, in_memory = db.result(net), survey()
    assert len(stored.sample(3).ends) > len(stored.fit.evidence.ends)
    assert stored.sample(3).links.equals(in_memory.sample(3).links)
    pd.testing.assert_frame_equal(stored.degrees, in_memory.degrees)
    assert (db.show(net)["settings"], db.reconstruct_all([net], stale=True)) == ({}, {})
    assert db.reconstruct(net).run.missing_edges == in_memory.run.missing_edges

    with monkeypatch.context() as patch:
        patch.setattr(fit, "rank_missed", lambda *_: pytest.fail("The pairs were ranked."))
        db.evaluate(net, folds=2)
        db.indicator(net)
        assert mux("reconstruct", net, "--missing", 0, "--json").json["missing"] == 0
        assert db.reconstruct(net).run.missing_edges == 0
    db.reset(net, "missing")
    assert db.reconstruct(net).run.missing_edges == in_memory.run.missing_edges


def test_a_stored_remark_that_is_no_longer_made_keeps_its_words(db, net):
    db.import_links(net, EDGES, LABELS, directed=True)
    db.reconstruct(net, "configuration")
    remarks = ['{"kind": "lacking by respondents"}']
    db.query(
        "MATCH (r:MuxRun) SET r.remarks = $remarks, r.notes = ['It lacks some.']", {"remarks": remarks}, write=True
    )
    assert db.result(net).notes == ["It lacks some."]


@pytest.mark.slow
def test_answers_to_the_sheet_take_pairs_off_the_list(db, mux, net, write):
    db.import_links(net, EDGES, LABELS, directed=True)
    db.reconstruct(net)
    ranked = mux("missing", net, "--count", 4, "--json", "--write", "--output", "ask.csv")
    assert "no chances" in ranked.err
    assert [link["chance"] for link in ranked.json["links"]] == [None] * 4
    sheet = pd.read_csv("ask.csv", encoding="utf-8-sig")
    assert len(sheet) == 8
    mux("import", net, write("answers.csv", sheet.assign(present=["yes"] + ["no"] * 7).to_csv(index=False)))
    assert [row["current"] for row in db.query("missing", {"network": net})] == [False] * 4
    assert len(db.reconstruct(net).fit.evidence.ends) == len(EDGES) + 1
    assert db.missing(net, 1000, 0.1).links.merge(sheet[["source", "target"]]).empty


@pytest.mark.slow
def test_writing_replaces_only_what_was_ours(db, net):
    db.import_links(net, EDGES, LABELS, directed=True)
    db.reconstruct(net)
    nodes = "MATCH (a:MuxNode {network: $net, id: 'n00001'}), (b:MuxNode {network: $net, id: 'n00002'})"
    db.query(f"{nodes} CREATE (a)-[:MISSING {{mine: true}}]->(b)", {"net": net}, write=True)
    for count in (5, 3):
        found = db.missing(net, count, 0.1, write=True)
    stored = db.query("missing", {"network": net}).to_frame()
    columns = ["source", "target", "chance", "layer"]
    assert stored[columns].to_numpy().tolist() == found.links[columns].to_numpy().tolist()
    for measure in ("in", "pagerank", "in"):
        db.centrality(net, measure, samples=3, write=True)
    assert len(db.query("central", {"network": net, "measure": "pagerank", "limit": 99})) == len(db.result(net).nodes)
    assert db.show(net)["status"] == "current"
    with refused("of your own", mux_graphdb.StateError):
        db.drop(net)
    assert db.query("MATCH ()-[r:MISSING {mine: true}]->() DELETE r RETURN count(r) AS n", write=True) == [{"n": 1}]
    db.drop(net)
    assert db.query("MATCH (n {network: $net}) RETURN n", {"net": net}) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*No such analysis is stored")
def test_a_forecast_is_stored_drawn_and_outlasts_the_loss_of_its_nodes(db, mux, net, tmp_path):
    rng = np.random.default_rng(0)
    days = [EDGES[rng.random(len(EDGES)) < 0.5].assign(time=f"2026-03-0{day}") for day in range(1, 6)]
    db.import_links(net, pd.concat(days), window="1d", known=True, directed=True)
    db.reconstruct(net)
    assert "2026-03-05" in mux("forecast", net, "--plot", "next.svg").out
    assert "90% range" in (tmp_path / "next.svg").read_text("utf-8")
    found = mux("forecast", net, "--count", 6, "--write", "--json").json
    assert [row["right"] is not None for row in found["windows"]] == [False, False, True, True, True]
    stored = db.query("forecast", {"network": net})
    assert [{key: row[key] for key in ("source", "target", "chance", "new")} for row in stored] == found["links"]
    db.import_links(net, frame("source,target,time x,y,2026-03-06"), keep_last=1)
    assert db.show(net)["nodes"] == 2
    assert db.query("forecast", {"network": net}) == []


@pytest.mark.slow
def test_a_truth_has_centralities_and_communities_without_a_fit(db, mux, net, tmp_path):
    db.import_links(net, TRUTH.links, truth=True, directed=True)
    rows = mux("centrality", net, "--measure", "out", "--layer", "L0", "--limit", 0, "--json", "--plot", "c.png").json
    assert list(rows[0]) == ["node", "layer", "value", "low", "high", "chance_top"]
    assert {row["node"]: row["value"] for row in rows if row["value"]} == dict(
        TRUTH.links.query("layer == 'L0'")["source"].value_counts()
    )
    assert "(all)" in mux("centrality", net).out
    found = mux("communities", net, "--samples", 3, "--json", "--write", "--plot", "m.png").json
    assert (tmp_path / "c.png").exists()
    assert (tmp_path / "m.png").exists()
    stored = db.query("communities", {"network": net, "layer": "L1"})
    assert sum(row["nodes"] for row in stored) == found["layers"][2]["nodes"]
    assert "mux reconstruct" in mux("missing", net, code=1).err
    assert "mux centrality" in mux("query", "central", "-p", f"network={net}").err
