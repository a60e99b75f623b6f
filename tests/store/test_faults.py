import sys

import pytest

import mux_graphdb
from mux_graphdb import StateError
from mux_graphdb.store import migrations, transactions
from tests.helpers import ROOT, frame, refused, uneven_layers
from tests.kills import relay, state, trial

pytestmark = pytest.mark.filterwarnings("ignore:.*stored by a newer")

LINKS = uneven_layers().links


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it sends signals, and sets another process's limits")
@pytest.mark.parametrize(
    ("command", "fault", "delay"),
    [
        ("import", "kill", 0.15),
        ("materialize", "interrupt", 0.15),
        ("drop", "connection", 0.15),
        ("reconstruct", "server", 0.15),
        ("reconstruct", "kill", 0),
        ("import", "disk", 0.15),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is incomplete")
def test_a_real_fault_loses_nothing(server, tmp_path, net, command, fault, delay):
    assert trial(server, tmp_path, net, command, fault, delay) in ("former", "incomplete", "finished")


@pytest.mark.slow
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
    with refused("--force", StateError):
        db.drop(net)
    assert db.query(theirs, {"net": net}) == before
    assert db.query("MATCH (a:MuxNode {network: $net, note: 'mine'}) RETURN a.id", {"net": net}) == [{"a.id": "a"}]
    db.drop(net, force=True)
    assert len(db.query(theirs, {"net": net})) == 2


@pytest.fixture
def version_1(db, net):
    db.query((ROOT / "tests" / "store" / "version_1.cypher").read_text("utf-8"), {"net": net}, write=True)
    return net


@pytest.mark.filterwarnings("ignore:.*is stale")
def test_a_network_stored_as_version_1_opens_whole(db, version_1):
    result = db.result(version_1)
    assert result.links["reliability"].tolist() == [1, 0.25, 0.5, 0.75]
    assert (result.layers, result.expected_error, result.nodes["size"][0]) == (["1970-01-01", "1970-01-02"], 0.3, 3)
    assert len(db.truth(version_1).links) == 2
    assert not db.import_links(version_1, frame("source,target,time a,b,60")).changed
    assert db.import_links(version_1, frame("source,target,time a,b,61")).updated == {"observations": 1}
    assert db.reconstruct(version_1).changes is not None


def test_a_migration_runs_once_when_the_network_is_opened(db, version_1, monkeypatch):
    db.connection.write("MATCH (n:MuxNetwork) SET n.schema_version = 1")
    migrated, migrate = [], migrations.migrate
    monkeypatch.setattr(migrations, "migrate", lambda *given: migrated.append(migrate(*given)))
    assert [db.show(version_1)["schema_version"] for _ in range(2)] == [4, 4]
    assert len(migrated) == 1


def test_a_newer_version_is_refused(db, version_1):
    db.query("MATCH (n:MuxNetwork {name: $net}) SET n.schema_version = 99", {"net": version_1}, write=True)
    for command in (db.show, db.reconstruct, db.drop):
        with pytest.raises(StateError, match="Upgrade"):
            command(version_1)


def whole_job(db, name):
    """What an import, a draw and a reconstruction leave, before the network is dropped."""
    db.import_links(name, LINKS, truth=True)
    db.observe(name, 0.3)
    db.reconstruct(name, "configuration", restarts=1)
    left = state(db, name), len(db.query("runs", {"network": name}))
    db.drop(name)
    assert db.query("MATCH (n) WHERE n.network = $name OR n.name = $name RETURN n", {"name": name}) == []
    return left


@pytest.mark.slow
def test_a_transaction_whose_connection_is_cut_after_its_commit_is_not_run_twice(db, server, net, monkeypatch):
    monkeypatch.setattr(transactions, "BATCH_ROWS", 40)  # The links and the result then go over several lanes.
    expected, cuts = whole_job(db, f"{net}-undisturbed"), []
    with (
        relay(int(server.start().uri.rpartition(":")[2]), cuts) as (port, _),
        mux_graphdb.connect(f"bolt://127.0.0.1:{port}") as relayed,
    ):
        assert whole_job(relayed, net) == expected
    assert len(cuts) > 20


@pytest.mark.slow
def test_a_write_that_finds_no_memory_is_finished_in_smaller_batches(db, net, monkeypatch):
    expected, commit = whole_job(db, f"{net}-undisturbed"), db.connection.commit

    def cramped(statements, *more):
        if sum(statement.rows for statement in statements) > 100:
            db.connection.read("UNWIND range(1, 2000000000) AS at RETURN size(collect([at, toString(at)]))")
        commit(statements, *more)

    for name, value in (("BATCH_ROWS", 200), ("FEWEST_ROWS", 10), ("LANES", 2)):
        monkeypatch.setattr(transactions, name, value)
    monkeypatch.setattr(db.connection, "commit", cramped)
    assert whole_job(db, net) == expected
    assert transactions.BATCH_ROWS <= 100
    assert transactions.LANES == 1
