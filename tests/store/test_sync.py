"""Following the user's own graph."""

import pandas as pd
import pytest

from mux_graphdb import InputError, QuestionError
from mux_graphdb.store import queries
from mux_graphdb.store.transactions import Writer
from tests.helpers import frame

PEOPLE = """
    CREATE (a:Person {of: $net, no: 1, team: 'x'}), (b:Person {of: $net, no: 2, team: 'x'}),
           (c:Person {of: $net, no: 3, team: 'y'}), (d:Person {of: $net, no: 4}),
           (a)-[:KNOWS {kind: 'work'}]->(b), (c)-[:KNOWS]->(b), (c)-[:KNOWS {kind: 'sport'}]->(d), (a)-[:KNOWS]->(d)
"""


@pytest.fixture
def change(db, net):
    db.query(PEOPLE, {"net": net}, write=True)
    knows = f"MATCH (a:Person {{of: '{net}'}})-[r:KNOWS]->(b)"
    db.import_links(
        net,
        cypher=f"{knows} RETURN a.no AS source, b.no AS target, r.kind AS layer, r AS relationship",
        nodes_cypher=f"MATCH (p:Person {{of: '{net}'}}) RETURN p.no AS id, p.team AS team",
    )
    return lambda cypher: db.query(f"{knows} {cypher}", write=True)


def labels(result):
    return [tuple(row) for row in result.labels[["source", "target", "layer", "present"]].to_numpy()]


def test_additions_changes_and_deletions_are_followed(db, mux, net, change):
    assert mux("sync", net, "--json").json["reconstructed"]
    again = mux("sync", net, "--json").json
    assert (again["changed"], again["reconstructed"], again["status"]) == (False, False, "current")

    change("WHERE a.no = 1 AND b.no = 2 SET r.kind = 'family', a.team = null")
    change("WHERE a.no = 1 AND b.no = 4 CREATE (a)-[:KNOWS {kind: 'sport'}]->(:Person {of: a.of, no: 5, team: 'z'})")
    change("WHERE a.no = 3 AND b.no = 4 DETACH DELETE b")
    result = db.sync(net).result
    assert labels(result) == [("1", "2", "family", True), ("1", "5", "sport", True)]
    assert result.layers == ["family", "sport"]
    assert result.nodes.fillna("").to_numpy().tolist() == [["1", ""], ["2", "x"], ["3", "y"], ["5", "z"]]
    assert db.show(net)["edges"] == 3


def test_labels_from_sheets_and_cypher_survive(db, net, change):
    db.import_links(net, frame("source,target,layer,present 1,2,, 2,3,work,yes 3,4,sport,no 3,4,work,yes"))
    pair = "MATCH (a:MuxNode {network: $net, id: '1'}), (b:MuxNode {network: $net, id: $id})"
    db.query(f"{pair} CREATE (b)-[:OBSERVED {{layer: 'sport'}}]->(a)", {"net": net, "id": "4"}, write=True)
    db.query(f"{pair} MATCH (a)-[r:OBSERVED]-(b) SET r.present = false", {"net": net, "id": "2"}, write=True)
    change("WHERE a.no = 3 AND b.no = 2 SET r.kind = 'sport'")
    assert labels(db.sync(net).result) == [
        ("1", "2", "work", False),
        ("1", "4", "sport", True),
        ("2", "3", "sport", True),
        ("2", "3", "work", True),
        ("3", "4", "sport", False),
        ("3", "4", "work", True),
    ]


def test_annotations_come_only_when_asked_and_can_be_taken_off(db, mux, net, change):
    def annotated():
        return change("WHERE r.mux_layer IS NOT NULL RETURN a.no AS a, b.no AS b, properties(r) AS r ORDER BY a, b")

    mux("sync", net)
    assert annotated() == []
    assert db.sync(net, annotate=True).annotated == 4
    assert db.sync(net, annotate=True).annotated == 0
    row, result = annotated()[2], db.result(net)
    expected = result.links.query("source == '2' and target == '3'").set_index("layer")["reliability"]
    assert (row["a"], row["b"]) == (3, 2)
    assert row["r"] == {
        "mux_layer": expected.idxmax(),
        "mux_reliability": expected.max(),
        "mux_layers": result.layers,
        "mux_reliabilities": expected.tolist(),
        "mux_network": net,
        "mux_run": 1,
    }
    mux("sync", net, "--unannotate")
    assert change("RETURN collect(DISTINCT keys(r)) AS keys")[0]["keys"] in ([["kind"], []], [[], ["kind"]])


def test_an_empty_answer_deletes_nothing(db, net, change):
    change("DELETE r")
    with pytest.raises(InputError, match="no rows"):
        db.sync(net)
    assert db.show(net)["edges"] == 4


def test_what_sync_needs_is_named(db, mux, net):
    db.import_links(net, frame("source,target a,b"), layers=["x", "y"])
    assert "--cypher" in mux("sync", net, code=2).err
    db.import_links(net, cypher="RETURN 'b' AS source, 'c' AS target, 'x' AS relationship")
    assert "AS relationship" in mux("sync", net, "--annotate", code=2).err
    assert db.sync(net).result.layers == ["x", "y"]
    assert db.show(net)["edges"] == 2


def test_a_layer_that_is_the_whole_aggregate_is_asked_about(db, net):
    rows = """UNWIND range(1, 20) AS i UNWIND CASE i % 5 WHEN 0 THEN ['KNOWS', 'WORKS'] ELSE ['KNOWS'] END AS type
              RETURN i AS source, i + 1 AS target, type AS layer"""
    with pytest.raises(QuestionError, match="'KNOWS' holds every edge"):
        db.import_links(net, cypher=rows)
    db.import_links(net, cypher=rows, layers=["KNOWS"])
    assert any("whole aggregate" in note for note in db.reconstruct(net).notes)


def test_a_label_written_between_the_read_and_the_write_stays(db, net, change, monkeypatch):
    db.sync(net)
    change("WHERE a.no = 1 AND b.no = 2 SET r.kind = null")
    change("WHERE a.no = 1 AND b.no = 4 SET r.kind = 'work'")
    begin = Writer.begin

    def after_another_client(writer, command):
        pair = "MATCH (a:MuxNode {network: $net, id: '1'}), (b:MuxNode {network: $net, id: '2'})"
        if command == "import":
            db.connection.write(f"{pair} CREATE (a)-[:OBSERVED {{layer: 'work'}}]->(b)", net=net)
        begin(writer, command)

    with monkeypatch.context() as patch:
        patch.setattr(Writer, "begin", after_another_client)
        db.sync(net)
    assert db.show(net)["status"] == "stale"
    assert ("1", "2", "work", True) in labels(db.sync(net).result)


def test_a_node_that_the_user_holds_on_to_leaves_the_result_current(db, net, change):
    db.query("MATCH (n:MuxNode {network: $net, id: '4'}) CREATE (n)<-[:ABOUT]-(:Note)", {"net": net}, write=True)
    change("WHERE b.no = 4 CREATE (a)-[:KNOWS {kind: 'sport'}]->(:Person {of: a.of, no: 5 + a.no}) DETACH DELETE b")
    assert "4" in set(db.sync(net, max_removed=1).result.nodes["id"])
    assert db.show(net)["status"] == "current"


@pytest.mark.parametrize("ending", ["", ";", " // the end"])
def test_any_query_gives_the_same_rows_and_relationships(db, net, change, ending, monkeypatch):
    cypher = f"MATCH (a {{of: '{net}'}})-[r]->(b) RETURN a.no AS `a b`, [b.no] AS b, date() AS c, r AS relationship"
    fast = queries.read_rows(db.connection, cypher + ending)
    monkeypatch.setattr(queries, "MOST_COLLECTED", 2)
    for one, other in zip(fast, queries.read_rows(db.connection, cypher), strict=True):
        assert len(one) == 4
        pd.testing.assert_frame_equal(one, other)
