"""What users' own servers do differently from the private one."""

import pytest

import mux_graphdb
from mux_graphdb import DatabaseError, InputError
from mux_graphdb.store.connection import check_release
from mux_graphdb.store.schema import ensure_schema
from tests.helpers import frame, set_language


@pytest.mark.parametrize("agent", ["Neo4j/5.26.0", "Neo4j/5.27-aura", "Neo4j/2025.01.0", "Neo4j/dev"])
def test_a_recent_server_is_accepted(agent):
    assert check_release(agent) is None


@pytest.mark.parametrize("agent", ["Neo4j/4.4.44", "Neo4j/5.9.0", "Neo4j/5.25.1"])
def test_an_old_server_is_refused(agent):
    with pytest.raises(DatabaseError, match=r"5\.26 or later"):
        check_release(agent)


def test_the_whole_job_runs_where_cypher_25_is_the_default(db, server, mux, net):
    if server.version.startswith("5."):
        pytest.skip("Neo4j 5 has only Cypher 5")
    (former,) = db.query("SHOW DATABASE neo4j YIELD defaultLanguage")
    set_language(db, 25)
    try:
        assert db.query("LET a = 1 RETURN a") == [{"a": 1}]
        assert "How does one cross the city" in mux("demo", "--name", net).out
        assert len(db.materialize(net)) == 3
        db.drop(net)
    finally:
        set_language(db, former["defaultLanguage"].split()[-1])


def test_a_failed_index_of_the_users_does_not_keep_ours_from_being_made(db, net):
    db.import_links(net, frame("source,target a,b"))
    db.query("CREATE (:Essay {text: $text})", {"text": "a" * 20_000}, write=True)  # too long to index
    db.query("CREATE INDEX essays FOR (n:Essay) ON (n.text)", write=True)
    db.query("DROP INDEX mux_run_network", write=True)
    try:
        ensure_schema(db.connection)
        assert db.query("SHOW INDEXES YIELD name, state WHERE name = 'mux_run_network'")[0]["state"] == "ONLINE"
        with pytest.raises(mux_graphdb.MuxError, match="essays"):
            db.query("CALL db.awaitIndexes(30)")
    finally:
        db.query("DROP INDEX essays", write=True)


def test_a_wrong_database_or_port_names_the_setting(server):
    running = server.start()
    with pytest.raises(DatabaseError, match="NEO4J_DATABASE"):
        mux_graphdb.connect(running.uri, server.username, server.password, "other")
    with pytest.raises(DatabaseError, match="NEO4J_URI"):
        mux_graphdb.connect(running.browser.replace("http", "bolt").removesuffix("/browser/"))


@pytest.mark.parametrize("value", [2**63, [[-(2**70)]], {1: 2}, Ellipsis, "\ud800"], ids=ascii)
def test_a_parameter_that_bolt_cannot_carry_is_refused(db, value):
    with pytest.raises(InputError, match="parameter"):
        db.query("RETURN $x", {"x": value})
    assert db.query("RETURN 1 AS one") == [{"one": 1}]
