import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mux_graphdb import MuxError, StateError
from mux_graphdb.store import schema
from mux_graphdb.store.writing import writing
from tests.helpers import ROOT, frame, stored, uneven_layers
from tests.kills import trial

LINKS = uneven_layers().links


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize(
    ("command", "fault"),
    [("import", "kill"), ("materialize", "interrupt"), ("drop", "connection"), ("reconstruct", "server")],
)
def test_a_real_fault_loses_nothing(server, tmp_path, net, command, fault):
    assert trial(server, tmp_path, net, command, fault, 0.15) in ("former", "incomplete", "finished")


def test_writers_of_one_network_queue_and_others_go_ahead(db, net):
    db.import_links(net, LINKS.head(40), complete_labels=True)
    with ThreadPoolExecutor(3) as threads:
        with writing(db.connection, net):
            waiting = [threads.submit(db.import_links, net, part) for part in (LINKS.iloc[40:90], LINKS.iloc[70:])]
            waiting.append(threads.submit(db.reconstruct, net))
            assert db.import_links(f"{net}-other", LINKS).changed
            time.sleep(0.5)
            assert not any(future.done() for future in waiting)
        *_, result = (future.result() for future in waiting)
    shown = db.show(net)
    assert shown["edges"] == len(LINKS[["source", "target"]].drop_duplicates())
    assert (shown["status"] == "current") == (result.fit.evidence.seen.sum() == shown["observations"])


def test_a_writer_that_lost_its_lock_writes_nothing(db, net):
    db.import_links(net, LINKS)
    with writing(db.connection, net) as writer:
        (held,) = db.query(
            "SHOW TRANSACTIONS YIELD transactionId AS id, activeLockCount AS locks, "
            "currentQuery AS q WHERE locks > 0 AND q = ''"
        )
        db.query("TERMINATE TRANSACTIONS $id", held, write=True)
        writer.begin("observe")
        with pytest.raises(MuxError, match="lock"):
            writer.flush()
    assert db.show(net)["status"] == "new"


def test_the_users_own_graph_is_left_alone(db, net):
    db.import_links(net, frame("source,target,layer a,b,x b,c,y c,d,old"), truth=True)
    db.query(
        """MATCH (a:MuxNode {network: $net, id: 'a'}), (b:MuxNode {network: $net, id: 'b'}),
                 (d:MuxNode {network: $net, id: 'd'}), (old:MuxLayer {network: $net, name: 'old'})
           CREATE (own:Node {network: $net, id: 'b', of: $net}), (layer:Layer {network: $net, name: 'x', of: $net}),
                  (own)-[:ABOUT {of: $net}]->(d), (own)-[:ABOUT {of: $net}]->(old), (a)-[:LAYER_X {of: $net}]->(b),
                  (a)-[:AGGREGATE {of: $net}]->(own), (a)-[:RECONSTRUCTED {of: $net}]->(own),
                  (a)-[:IN_LAYER {of: $net}]->(layer)
           SET a.note = 'mine'""",
        {"net": net},
        write=True,
    )
    theirs = "MATCH (n {of: $net}) RETURN n UNION ALL MATCH ()-[n {of: $net}]->() RETURN n"
    before = db.query(theirs, {"net": net})
    for snapshot in ("a,b,x b,c,y c,d,old", "a,b,x a,c,y"):
        db.import_links(
            net, frame(f"source,target,layer {snapshot}"), truth=True, replace=True, nodes=frame("id,size a,1")
        )
        db.observe(net, 0.5)
        db.reconstruct(net)
        db.materialize(net)
    assert (db.show(net)["edges"], db.show(net)["layers"]) == (2, ["x", "y"])
    with pytest.raises(StateError, match="--force"):
        db.drop(net)
    assert db.query(theirs, {"net": net}) == before
    assert db.query("MATCH (a:MuxNode {network: $net, note: 'mine'}) RETURN a.id", {"net": net}) == [{"a.id": "a"}]
    db.drop(net, force=True)
    assert len(db.query(theirs, {"net": net})) == 2


@pytest.fixture
def version_1(db, net):
    db.query((ROOT / "tests" / "store" / "version_1.cypher").read_text("utf-8"), {"net": net}, write=True)
    return net


def test_a_network_stored_as_version_1_opens_whole(db, version_1):
    result = db.result(version_1)
    assert result.links["reliability"].tolist() == [1, 0.25, 0.5, 0.75]
    assert (result.layers, result.expected_error, result.nodes["size"][0]) == (["1970-01-01", "1970-01-02"], 0.3, 3)
    assert len(db.truth(version_1).links) == 2
    assert not db.import_links(version_1, frame("source,target,time a,b,60")).changed
    assert db.import_links(version_1, frame("source,target,time a,b,61")).updated == {"observations": 1}
    assert db.reconstruct(version_1).changes is not None


def test_a_migration_runs_once_when_the_network_is_opened(db, version_1, monkeypatch):
    migrated, before = [], stored(db, version_1)
    monkeypatch.setattr(schema, "SCHEMA_VERSION", 2)
    monkeypatch.setitem(schema.MIGRATIONS, 1, lambda connection, name: migrated.append(name))
    assert [db.show(version_1)["schema_version"] for _ in range(2)] == [2, 2]
    assert (migrated, stored(db, version_1)) == ([version_1], before)


def test_a_newer_version_is_refused(db, version_1):
    db.query("MATCH (n:MuxNetwork {name: $net}) SET n.schema_version = 99", {"net": version_1}, write=True)
    for command in (db.show, db.reconstruct, db.drop):
        with pytest.raises(StateError, match="Upgrade"):
            command(version_1)
