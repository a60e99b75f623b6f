"""What any client writes in Cypher means what it would in a file."""

import neo4j
import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import InputError, StaleWarning
from mux_graphdb.store import checking, migrations
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import find_network
from mux_graphdb.store.transactions import Writer
from tests.helpers import frame

ROWS = "source,target,layer,present a,b,x, b,c,, c,d,y, a,d,, b,d,x,no b,d,,"
NODES = frame("id,team a,red b,red c,blue d,blue")


@pytest.fixture
def unwatched(monkeypatch):
    """As on a user's own server. The watcher takes every transaction for one of ours."""
    unit_of_work = neo4j.unit_of_work
    monkeypatch.setattr(Connection, "watch", lambda _: None)
    monkeypatch.setattr(neo4j, "unit_of_work", lambda metadata: unit_of_work({"mux_own": True}))


@pytest.fixture(params=["watched", "unwatched"])
def _either_server(request):
    if request.param == "unwatched":
        request.getfixturevalue("unwatched")


def stored_status(db, net):
    return db.connection.read("MATCH (n:MuxNetwork {name: $net}) RETURN n.status AS status", net=net)[0]["status"]


def edit(db, net, cypher):
    """As another client would, with a variable for each node."""
    nodes = ", ".join(f"({name}:MuxNode {{network: $net, id: '{name}'}})" for name in "abcd")
    db.connection.write(f"MATCH {nodes} {cypher}", net=net)


@pytest.fixture
def current(db, net):
    db.import_links(net, frame(ROWS), nodes=NODES)
    db.reconstruct(net, "configuration")
    assert db.show(net)["status"] == "current"
    return net


@pytest.mark.parametrize(
    ("cypher", "added", "removed"),
    [
        ("CREATE (c)-[:OBSERVED {layer: 'x', present: true}]->(b)", "c,b,x,", ""),
        ("CREATE (b)-[:OBSERVED {layer: 'y'}]->(c), (c)-[:OBSERVED {layer: 'y'}]->(b)", "b,c,y,", ""),
        ("CREATE (b)-[:OBSERVED {layer: 2020, present: 'yes'}]->(c)", "b,c,2020,", ""),
        ("CREATE (c)-[:OBSERVED {layer: 'x'}]->(a)", "a,c,x,", ""),
        ("CREATE (c)-[:AGGREGATE]->(a), (d)-[:AGGREGATE]->(a), (a)-[:AGGREGATE]->(a)", "a,c,,", ""),
        ("MATCH (a)-[r:OBSERVED]-(b) DELETE r", "", "a,b,x,"),
        ("MATCH (b)-[r:AGGREGATE]-(c) DELETE r", "", "b,c,,"),
        ("MATCH (b)-[r:OBSERVED]-(d) SET r.present = true", "b,d,x,", "b,d,x,no"),
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("_either_server")
def test_an_edit_is_noticed_and_gives_what_a_file_would(db, mux, current, cypher, added, removed):
    edit(db, current, cypher)
    assert mux("show", current, "--json").json["status"] == "stale"
    mux("reconstruct", current, "--stale", "--model", "configuration")
    rows = frame(" ".join(row for row in [*ROWS.split(), added] if row != removed))
    labels = rows[rows["layer"] != ""]
    expected = mux_graphdb.reconstruct(rows[rows["present"] != "no"], labels, model="configuration").links
    pd.testing.assert_frame_equal(db.result(current).links, expected)
    links = "MATCH (:MuxNode {network: $net})-[r:RECONSTRUCTED]->() RETURN count(r) AS count"
    assert db.query(links, {"net": current})[0]["count"] == (expected["reliability"] >= 0.01).sum()
    assert db.show(current)["status"] == "current"


@pytest.mark.parametrize(
    "cypher",
    [
        "MATCH (a)-[r:AGGREGATE]-(d) SET r.weight = 2.5",
        "MATCH (a)-[r:OBSERVED]-(b) SET r.layer = 'y'",
        "SET a.team = 'blue'",
        "SET a.id = 'z'",
        "DETACH DELETE c",
        "REMOVE c:MuxNode",
        "SET c.network = 'elsewhere'",
        "CREATE (:MuxNode {network: $net, id: 'e'})",
        "MATCH (n:MuxNetwork {name: $net}) SET n.directed = true",
        "MATCH (l:MuxLayer {network: $net, name: 'y'}) CREATE (a)-[:SURVEYED_IN]->(l), (d)-[:SURVEYED_IN]->(l)",
    ],
)
def test_the_private_server_marks_an_edit_for_every_client(db, current, cypher, searched):
    edit(db, current, cypher)
    assert stored_status(db, current) == "stale"
    assert db.list_networks()["status"].tolist() == ["stale"]
    with pytest.warns(StaleWarning):
        db.query("hubs", {"network": current})
    assert not searched
    db.reconstruct(current, "configuration")
    assert db.show(current)["status"] == "current"


@pytest.mark.slow
@pytest.mark.usefixtures("unwatched")
def test_values_that_only_change_places_are_an_edit(db, net):
    rng, hour = np.random.default_rng(0), 3_600_000_000
    star = pd.DataFrame({"source": "hub", "target": [*"0123456"], "time": pd.Timestamp("2026-03-02")})
    rows = pd.concat([star.assign(layer=[*"xyyxxxy"]), star.assign(layer="", time=star["time"] + pd.Timedelta("1D"))])
    db.import_links(net, rows)
    db.reconstruct(net, "configuration")
    assign = "MATCH (a:MuxNode {network: $net})-[r:$($type)]->() SET r[$name] = $values[toInteger(a.id)]"
    for kind, name, values in (
        ("OBSERVED", "layer", [*"xyyxxxy"]),
        ("AGGREGATE", "weight", [1e-12 * at for at in range(1, 8)]),
        ("AGGREGATE", "event_times", [[8 * at * hour] for at in range(7)]),
    ):
        digests = {}
        for _ in range(10):
            shuffled = rng.permutation(values).tolist()
            db.connection.write(assign, net=net, type=kind, name=name, values=shuffled)
            digests[repr(shuffled)] = checking.present_digest(db.connection, find_network(db.connection, net))
        assert len(set(digests.values())) == len(digests) > 5
    assert db.show(net)["status"] == "stale"


@pytest.mark.usefixtures("_either_server")
def test_the_users_own_properties_and_relationships_are_no_edit(db, current):
    edit(db, current, "SET a.colour = 'red' CREATE (a)-[:LIKES]->(b), (a)-[:OBSERVED]->(:Bird)")
    assert db.show(current)["status"] == "current"


@pytest.mark.usefixtures("_either_server")
def test_a_writing_query_marks_the_result_at_once(db, mux, current):
    mux("query", "MATCH (n:MuxNode {network: $net, id: 'c'}) DETACH DELETE n", "-p", f"net={current}", "--write")
    assert stored_status(db, current) == "stale"


@pytest.fixture
def searched(monkeypatch):
    """The networks that are searched for edits from now on."""
    names, search = [], checking.present_digest
    monkeypatch.setattr(checking, "present_digest", lambda *given: names.append(given[1].name) or search(*given))
    return names


def test_on_the_private_server_nothing_is_searched(db, mux, current, searched):
    edit(db, current, "SET a.colour = 'red', a.team = a.team CREATE (:Unrelated), (a)-[:LAYER_MINE]->(b)")
    assert [(row["status"], row["checked"]) for row in mux("list", "--json").json] == [("current", True)]
    assert mux("query", "hubs", "-p", f"network={current}").err == ""
    assert (db.show(current)["status"], db.result(current).status, searched) == ("current", "current", [])


@pytest.mark.usefixtures("unwatched")
def test_on_another_server_only_what_promises_currency_searches(db, mux, current, searched):
    assert [row["status"] for row in mux("list", "--check", "--json").json] == ["current"]
    searched.clear()
    edit(db, current, "MATCH (a)-[r:OBSERVED]-(b) SET r.layer = 'y'")
    assert [(row["status"], row["checked"]) for row in mux("list", "--json").json] == [("unchecked", False)]
    assert "From run 1 of" in mux("query", "hubs", "-p", f"network={current}").err
    assert not searched
    assert (db.show(current)["status"], stored_status(db, current)) == ("stale", "stale")


@pytest.mark.usefixtures("unwatched")
def test_on_another_server_a_reader_of_the_whole_result_notices_an_edit(db, current):
    edit(db, current, "SET a.team = 'blue'")
    with pytest.warns(StaleWarning):
        assert db.result(current).status == "stale"
    assert stored_status(db, current) == "stale"


def test_a_network_from_before_the_watch_is_searched_once(db, current, searched):
    edit(db, current, "MATCH (n:MuxNetwork {name: $net}) SET n.watch = 'of another server'")
    assert db.list_networks()["status"].tolist() == ["unchecked"]
    assert [db.show(current)["status"] for _ in range(2)] == ["current", "current"]
    assert (db.list_networks()["status"].tolist(), searched) == (["current"], [current])


def test_an_edit_during_a_run_leaves_its_result_stale(db, current, monkeypatch):
    def after_an_edit(*given):
        edit(db, current, "SET a.team = 'green'")
        begin(*given)

    begin = Writer.begin
    db.import_links(current, frame("source,target a,c"))
    with monkeypatch.context() as patch:  # The inputs have been read and fitted, and nothing is written yet.
        patch.setattr(Writer, "begin", after_an_edit)
        db.reconstruct(current)
    assert (stored_status(db, current), db.show(current)["status"]) == ("stale", "stale")
    db.reconstruct(current)
    assert (stored_status(db, current), db.connection.read("MATCH (e:MuxEdit) RETURN e")) == ("current", [])


@pytest.mark.parametrize("sparse", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "cypher",
    [
        "MATCH (a)-[r:AGGREGATE]->(d) DELETE r CREATE (a)-[:AGGREGATE {declared: true}]->(d)",
        "MATCH (a)-[r:RECONSTRUCTED]->(d) DELETE r",
        "MATCH (a)-[r:RECONSTRUCTED {layer: 'x'}]->(b) SET r.reliability = 0.3",
        "MATCH (c)-[r:RECONSTRUCTED {layer: 'y'}]->(d) SET r.layer = 'z'",
        "MATCH (a)-[r {observed: true}]->(b) CREATE (a)-[s:RECONSTRUCTED]->(c) SET s = properties(r) DELETE r",
        "MATCH (a)-[r:AGGREGATE]->(d) SET r.reliabilities = 'high', r.mux_reliabilities = 3",
        "MATCH (a)-[r:IN_LAYER]->() DELETE r",
        "MATCH (a)-[r:LAYER_X]->(b) DELETE r",
        "MATCH (r:MuxRun {network: $net}) DELETE r",
    ],
)
@pytest.mark.slow
@pytest.mark.usefixtures("_either_server")
def test_a_damaged_result_is_stale_and_the_next_run_mends_it(db, net, cypher, sparse):
    def result():
        query = "MATCH (a:MuxNode {network: $net})-[r]->(b) RETURN a.id, b.id, b.name, type(r), r {.*, mux_run: 0}"
        return sorted(map(str, db.query(query, {"net": net})))

    db.import_links(net, frame(ROWS))
    db.reconstruct(net, "configuration", sparse=sparse)
    db.materialize(net)
    whole = db.export(net, "whole.csv", 0)[0].read_text("utf-8"), len(result())
    assert db.show(net)["status"] == "current"
    edit(db, net, cypher)
    assert db.show(net)["status"] == "stale"
    db.reconstruct(net, "configuration")
    assert (db.export(net, "mended.csv", 0)[0].read_text("utf-8"), len(result())) == whole
    assert db.show(net)["status"] == "current"


@pytest.mark.slow
@pytest.mark.parametrize("value", ["datetime()", "[datetime()]", "'noon'", "[1, 2, 3]", "[0.5]"])
@pytest.mark.usefixtures("unwatched")
def test_malformed_events_are_named_and_do_not_break_the_list(db, mux, current, value):
    db.import_links("timed", frame("source,target,layer,time a,b,,60 a,b,,120 c,d,x, a,c,y,"))
    db.reconstruct("timed", "configuration")
    edit(db, "timed", f"MATCH (a)-[r:AGGREGATE]->(b) SET r.event_times = {value}")
    listed = mux("list", "--check", "--json")
    assert [row["status"] for row in listed.json] == ["current", "stale"]
    assert "({id: 'a'})-[:AGGREGATE]-({id: 'b'}) has event_" in listed.err
    assert "event_times" in mux("reconstruct", "timed", "--json", code=2).json["error"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("label", "name"),
    [("MuxNetwork", name) for name in ("aggregation", "schema_version", "queries", "identity", "writes", "max_error")]
    + [("MuxRun", "layers"), ("MuxRun", "stored_degrees"), ("MuxLayer", "name")],
)
@pytest.mark.usefixtures("unwatched")
def test_malformed_bookkeeping_does_not_break_the_list(db, mux, current, label, name):
    db.connection.write(f"MATCH (n:{label}) WITH n LIMIT 1 SET n.{name} = [datetime()]")
    listed = mux("list", "--check", "--json")
    (row,) = listed.json
    assert (row["status"], row["checked"]) == (("unchecked", False) if label == "MuxNetwork" else ("stale", True))
    assert label == "MuxRun" or f"has {name} = [" in listed.err


@pytest.mark.parametrize(("cypher", "status"), [("RETURN 1", "current"), ("SET a.team = 'green'", "stale")])
@pytest.mark.usefixtures("unwatched")
def test_the_digest_of_version_2_is_checked_once_and_replaced(db, current, cypher, status):
    former = migrations.digest_of_version_2(db.connection, find_network(db.connection, current))
    edit(db, current, f"MATCH (n:MuxNetwork {{name: $net}}) SET n.schema_version = 2, n.digest = '{former}' {cypher}")
    assert [db.show(current)["status"] for _ in range(2)] == [status, status]
    assert find_network(db.connection, current).digest != former


@pytest.mark.parametrize(
    ("cypher", "cause"),
    [
        ("CREATE (b)-[:OBSERVED {present: true}]->(c)", r"id: 'b'.*OBSERVED.*id: 'c'.* has no layer"),
        ("CREATE (b)-[:OBSERVED {layer: 'x', present: 'maybe'}]->(c)", r"layer: 'x'.*present = 'maybe'"),
        ("CREATE (b)-[:OBSERVED {layer: ['x', 'y']}]->(c)", "must be text"),
        (
            "CREATE (b)-[:OBSERVED {layer: 'x', present: false}]->(a)-[:OBSERVED {layer: 'x'}]->(b)",
            r"id: 'a'.*id: 'b'.*contradicted",
        ),
        ("MATCH (b)-[r:AGGREGATE]-(c) SET r.weight = 'heavy'", "AGGREGATE.*weight = 'heavy'"),
        ("SET a.id = 7", "id = 7"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot be read, so its result")
@pytest.mark.usefixtures("_either_server")
def test_what_is_malformed_is_refused_by_name(db, current, cypher, cause):
    edit(db, current, cypher)
    with pytest.raises(InputError, match=cause):
        db.reconstruct(current)
    assert db.show(current)["status"] == "stale"


def test_an_import_corrects_an_observation_against_the_arrow(db, current):
    edit(db, current, "CREATE (c)-[:OBSERVED {layer: 'x'}]->(b)")
    assert db.import_links(current, frame("source,target,layer,present b,c,x,no"), lasting=True).corrected == 1
    labels = db.reconstruct(current, "configuration").labels.query("source == 'b' and target == 'c'")
    assert labels["present"].tolist() == [False]
