"""What users' own servers do differently from the private one."""

import select
import socket
import ssl
import threading
from contextlib import contextmanager, suppress

import pytest
import trustme
from neo4j.exceptions import ClientError

import mux_graphdb
from mux_graphdb import DatabaseError, InputError
from mux_graphdb.store.connection import check_release, translate
from mux_graphdb.store.schema import ensure_schema
from tests.helpers import frame, set_language


@pytest.mark.parametrize("agent", ["Neo4j/5.26.0", "Neo4j/5.27-aura", "Neo4j/2025.01.0", "Neo4j/dev"])
def test_a_recent_server_is_accepted(agent):
    assert check_release(agent) is None


@pytest.mark.parametrize("agent", ["Neo4j/4.4.44", "Neo4j/5.9.0", "Neo4j/5.25.1"])
def test_an_old_server_is_refused(agent):
    with pytest.raises(DatabaseError, match=r"5\.26 or later"):
        check_release(agent)


@pytest.mark.slow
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


@contextmanager
def encrypted(port, authority):
    """Gives a port that speaks TLS with a certificate of `authority`, and passes all on to the server's `port`."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)

    def serve(listener):
        while True:
            try:
                client = listener.accept()[0]
            except OSError:
                return
            with (
                suppress(OSError),
                context.wrap_socket(client, server_side=True) as outer,
                socket.create_connection(("127.0.0.1", port)) as inner,
            ):
                while data := (ready := select.select([outer, inner], [], [])[0][0]).recv(2**16):
                    (inner if ready is outer else outer).sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=(listener,), daemon=True).start()
        yield listener.getsockname()[1]


def test_a_certificate_that_is_not_trusted_is_named_and_the_advice_works(server, monkeypatch):
    authority, login, uri = trustme.CA(), (server.username, server.password), server.start().uri
    with encrypted(int(uri.rpartition(":")[2]), authority) as port, authority.cert_pem.tempfile() as certificate:
        for scheme in ("bolt+s", "neo4j+s"):
            with pytest.raises(DatabaseError, match=r"certificate .* is not trusted.*\+ssc"):
                mux_graphdb.connect(f"{scheme}://127.0.0.1:{port}", *login)
        mux_graphdb.connect(f"bolt+ssc://127.0.0.1:{port}", *login).close()
        monkeypatch.setenv("SSL_CERT_FILE", certificate)
        mux_graphdb.connect(f"bolt+s://127.0.0.1:{port}", *login).close()
    with pytest.raises(DatabaseError, match="encryption"):
        mux_graphdb.connect(uri.replace("bolt", "bolt+s"), *login)


def test_through_routing_a_new_connection_waits_for_the_last_write(db, server, net):
    db.import_links(net, frame("source,target a,b"))
    with mux_graphdb.connect(server.start().uri.replace("bolt", "neo4j")) as fresh:
        bookmarks = fresh.connection.driver.execute_query_bookmark_manager.get_bookmarks()
    assert bookmarks == db.connection.driver.execute_query_bookmark_manager.get_bookmarks() != frozenset()


def test_a_server_at_its_size_limit_gets_no_advice_to_try_again():
    class Refusal(ClientError):  # Only Aura sends this.
        code = "Neo.ClientError.Transaction.TransactionHookFailed"
        message = "The limit is 400000 relationships."

    said = str(translate(Refusal(), "neo4j+s://example.invalid"))
    assert "400000 relationships" in said
    assert "again will not help" in said
