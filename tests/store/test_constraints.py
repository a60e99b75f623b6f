"""Constraints and sparse results in Neo4j."""

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import MuxWarning
from tests.helpers import frame, refused, stored
from tests.typed import ALLOWED, families, partly

FLOOR = 0.01  # docs/cypher.md promises a relationship from this reliability on
LINKS, NODES = families(18)
GIVEN = partly(LINKS, 0.5)


@pytest.fixture
def graph(db, net):
    db.import_links(net, GIVEN, nodes=NODES, directed=True)
    return net


def rows(db, net, pattern, values):
    return db.query(f"MATCH (a:MuxNode {{network: $net}})-{pattern}->(b) RETURN {values}", {"net": net}).to_frame()


def check_stored(db, net, result, sparse):
    """The relationships are those of the result, whichever way it is stored."""
    links = rows(db, net, "[r:RECONSTRUCTED]", "a.id AS source, b.id AS target, r.layer AS layer, r.reliability AS q")
    both = links.merge(result.to_pandas(FLOOR), how="outer")
    assert len(both) == len(links)
    assert (both["q"] == both["reliability"]).all()
    degrees = rows(db, net, "[r:IN_LAYER]", "a.id AS node, b.name AS layer, r.estimated_degree AS k")
    both = degrees.merge(result.degrees.query(f"estimated_degree >= {FLOOR * sparse}"), how="outer")
    assert len(both) == len(degrees)
    assert (both["k"] == both["estimated_degree"]).all()
    lists = rows(db, net, "[r:AGGREGATE]", "r.reliabilities AS dense, r.mux_reliabilities AS sparse")
    assert lists["sparse" if sparse else "dense"].notna().all()
    assert lists["dense" if sparse else "sparse"].isna().all()


@pytest.mark.slow
def test_constraints_are_remembered_shown_and_withdrawn(db, mux, write, graph):
    allowed = write("allowed.csv", ALLOWED.to_csv(index=False))
    db.reconstruct(graph)
    mux("import", graph, "--allowed", allowed, "--symmetric", "married", "--exclusive")
    shown = mux("show", graph, "--json").json
    assert (shown["status"], shown["symmetric"], shown["exclusive"]) == ("stale", ["married"], True)
    assert sorted(shown["allowed"]) == sorted(ALLOWED.to_numpy().tolist())
    declared = {"allowed": ALLOWED, "symmetric": ["married"], "exclusive": True}
    in_memory = mux_graphdb.reconstruct(GIVEN, nodes=NODES, directed=True, **declared)
    db.reconstruct(graph)
    pd.testing.assert_frame_equal(db.result(graph).links, in_memory.links)
    assert shown["observations"] == (GIVEN["layer"] != "").sum()
    assert "ruled out" in mux("explain", graph, "p0-o0", "p0-y0").out
    mux("import", graph, "--remove", "--exclusive", "--symmetric", "married")
    shown = db.show(graph)
    assert (len(shown["allowed"]), shown["symmetric"], shown["exclusive"]) == (len(ALLOWED), [], False)


def test_what_breaks_a_stored_constraint_is_refused_and_nothing_changes(db, mux, write, graph):
    db.import_links(graph, allowed=ALLOWED, exclusive=True)
    before, (source, target, _) = stored(db, graph), GIVEN[GIVEN["layer"] == "parent"].iloc[0]
    for flags, text, words in (
        ([], "source,target,layer\np0-o0,p1-o0,\np0-o0,town0,married\n", "new.csv, line 3: 'p0-o0' -> 'town0' is in"),
        ([], f"source,target,layer\n{source},{target},married\n", "the layers are --exclusive"),
        (["--nodes"], f"id,type\n{source},town\n", "which by --allowed does not join"),
        (["--truth"], "source,target,layer\ntown0,town1,married\n", "new.csv, line 2"),
    ):
        assert words in " ".join(mux("import", graph, *flags, write("new.csv", text), code=2).err.split())
    assert stored(db, graph) == before
    db.query(
        "MATCH (a:MuxNode {network: $net, id: 'town0'}), (b:MuxNode {network: $net, id: 'town1'}) "
        "CREATE (a)-[:OBSERVED {layer: 'married'}]->(b)",
        {"net": graph},
        write=True,
    )
    with refused("'town0' -> 'town1' is in 'married'"):
        db.reconstruct(graph)


def test_the_reverse_edge_of_a_symmetric_link_comes_and_goes_with_it(db, net):
    db.import_links(net, frame("source,target,layer a,b,x b,c,y"), directed=True)
    with pytest.warns(MuxWarning, match="no reverse edge"):
        db.import_links(net, symmetric=["x"])
    assert db.reconstruct(net).predict([("b", "a")])["reliability"][0] == 1
    assert db.show(net)["edges"] == 3
    db.import_links(net, frame("source,target,layer a,b,x"), remove=True)
    assert db.show(net)["edges"] == 1


def test_labels_in_cypher_are_types(db, net):
    db.query("CREATE (:Person:Actor {name: 'a'})-[:IN]->(:Town {name: 'b'})-[:NEAR]->(:Town {name: 'c'})", write=True)
    links = "MATCH (a)-[r:IN|NEAR]->(b) RETURN a.name AS source, b.name AS target, type(r) AS layer"
    nodes = "MATCH (n:Person|Town) RETURN n.name AS id, labels(n) AS type"
    allowed = frame("layer,source_type,target_type IN,Person,Town")
    beside = f"{links}, labels(a) AS source_type, labels(b) AS target_type"
    for name, queries in ((net, {"cypher": links, "nodes_cypher": nodes}), (f"{net}2", {"cypher": beside})):
        db.import_links(name, directed=True, allowed=allowed, **queries)
        result = db.sync(name).result
        assert result.nodes["type"].tolist() == ["Actor:Person", "Town", "Town"]
        assert result.predict([("b", "c")])["reliability"].tolist() == [0, 1]


@pytest.mark.slow
def test_a_sparse_result_is_remembered_updated_and_undone(db, graph):
    check_stored(db, graph, db.reconstruct(graph), sparse=False)
    db.materialize(graph, 0.5)
    check_stored(db, graph, db.reconstruct(graph, sparse=True), sparse=True)
    assert db.reconstruct(graph)
    assert db.show(graph)["run"]["written_edges"] == 0
    db.import_links(graph, partly(LINKS, 0.2, 1), frame("source,target,layer p0-o0,stranger,knows"))
    check_stored(db, graph, db.reconstruct(graph), sparse=True)
    db.import_links(graph, partly(LINKS, 0.2, 2))
    check_stored(db, graph, result := db.reconstruct(graph), sparse=True)
    copies = rows(db, graph, "[r]", "r.mux_run IS NOT NULL AS copy")["copy"].sum()
    assert db.show(graph)["sparse"]
    assert copies == len(result.to_pandas(0.5))
    check_stored(db, graph, db.reconstruct(graph, sparse=False), sparse=False)


@pytest.mark.slow
def test_a_sparse_result_answers_as_a_whole_one_does(db, graph, tmp_path):
    def answers():
        found = {name: db.query(name, {"network": graph, "limit": 3}).to_frame() for name in names}
        db.export(graph, tmp_path / "links.csv")
        db.report(graph, tmp_path / "report.html")
        return found, (tmp_path / "links.csv").read_text("utf-8"), db.result(graph)

    names = {"hubs": "node", "bridges": "node", "uncertain_edges": "source", "suspects": "source"}
    db.reconstruct(graph)
    whole, exported, result = answers()
    db.reconstruct(graph, sparse=True)
    sparse, again, read = answers()
    assert exported == again
    for name, column in names.items():
        assert whole[name][column][0] == sparse[name][column][0], name
    assert np.abs(read.fit.reliability - result.fit.reliability).max() < FLOOR
    assert all(read.sample(seed).member.shape == result.fit.reliability.shape for seed in range(20))
    pd.testing.assert_frame_equal(read.suspects(1), result.suspects(1))


def test_a_result_is_sparse_where_that_pays_unless_told_otherwise(db, graph, monkeypatch):
    def stored():
        lists = "MATCH (:MuxNode {network: $net})-[r:AGGREGATE]->() RETURN count(r.reliabilities), count(r.mux_layers)"
        return db.show(graph)["sparse"], *map(bool, db.query(lists, {"net": graph})[0].values())

    db.import_links(graph, layers=[f"unused {letter}" for letter in "abcdefghijklmnopqrst"], exclusive=True)
    db.reconstruct(graph)
    assert stored() == (False, True, False)
    monkeypatch.setattr("mux_graphdb.store.write_back.EXACT_CELLS", 100)
    db.reconstruct(graph)
    assert stored() == (True, False, True)
    db.reconstruct(graph, sparse=False)
    db.reconstruct(graph)
    assert (stored(), db.show(graph)["settings"]) == ((False, True, False), {"sparse": False})
    db.reset(graph, "sparse")
    db.reconstruct(graph)
    assert stored() == (True, False, True)


def test_a_result_past_the_limit_is_refused_before_it_is_written(db, graph, monkeypatch):
    monkeypatch.setattr("mux_graphdb.limits.RESULT_RELATIONSHIPS", 50)
    with pytest.raises(mux_graphdb.InputError, match="the limit is 50"):
        db.reconstruct(graph)
    assert db.show(graph)["status"] == "new"
