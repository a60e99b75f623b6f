import socket
import subprocess
import sys

import pytest

from tests.helpers import PUBLISHED, needs_published, uneven_layers


@pytest.fixture
def imported(db, mux, net, write):
    mux("import", net, write("links.csv", uneven_layers(80).links.to_csv(index=False)), "--truth")
    return net


def test_the_demo_runs_twice(db, mux, net):
    for _ in range(2):
        assert f"$ mux reconstruct {net}" in mux("demo", "--name", net).out
    shown = mux("show", net, "--json").json
    assert (shown["status"], shown["layers"]) == ("current", ["bus", "metro", "tram"])


def test_the_demo_leaves_a_users_network_alone(mux, imported):
    assert "--name" in mux("demo", "--name", imported, code=2).err


def test_observe_reconstruct_evaluate_query_drop(mux, imported):
    drawn = mux("observe", imported, "--fraction", "L0=0.2,L1=0.5", "--json").json
    assert drawn["by_layer"]["L0"] < drawn["by_layer"]["L1"]
    mux("reconstruct", imported, "--model", "configuration")
    scores = mux("evaluate", imported, "--json").json
    assert scores["cells"] == drawn["cells"] - drawn["observations"]
    assert scores["accuracy"] > scores["baseline"]["accuracy"]
    assert scores["roc"][-1]["true_positive_rate"] == 1
    assert mux("query", "hubs", "-p", f"network={imported}", "--csv").out.startswith("node,label,layer,")
    assert imported in mux("list").out
    assert "--yes" in mux("drop", imported, code=2).err
    mux("drop", imported, "--yes")
    assert "no network" in mux("show", imported, code=2).err


@needs_published
def test_london(db, mux, net):
    said = mux("import", net, PUBLISHED / "london" / "london_transport_multiplex.edges", "--truth").out
    assert "369 nodes, 430 edges, 3 layers" in said


def test_parameters_are_typed_unless_they_stand_for_names(db, mux):
    cypher = "WITH {id: $id} AS node RETURN node.id AS id, $limit AS most, $code AS code, $exact AS exact"
    rows = mux("query", cypher, "-p", "id=7", "-p", "limit=7", "-p", "code=007", "-p", 'exact:="7"', "--json").json
    assert rows == [{"id": "7", "most": 7, "code": "007", "exact": "7"}]


def test_users_text_stays_text_on_the_terminal(db, mux):
    shown = mux("query", "RETURN $text AS text", "-p", "text=[/bold] :smile: \x1b[2J").out
    assert "[/bold] :smile: \\x1b[2J" in shown


def test_a_wrong_password(db, mux, monkeypatch):
    monkeypatch.setenv("NEO4J_PASSWORD", "not-the-password")
    said = mux("list", code=1).err
    assert "NEO4J_PASSWORD" in said
    assert "not-the-password" not in said


def test_a_server_that_is_down(mux):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "cannot be reached" in mux("--uri", f"neo4j://127.0.0.1:{closed.getsockname()[1]}", "list", code=1).err


@pytest.mark.parametrize("uri", ["localhost", "http://127.0.0.1", "bolt://me:secret@127.0.0.1"])
def test_a_uri_that_is_none(mux, uri):
    said = mux("--uri", uri, "list", code=2).err
    assert "NEO4J_URI" in said
    assert "secret" not in said


def test_an_unknown_database(db, mux):
    assert "NEO4J_DATABASE" in mux("--database", "other", "list", code=1).err


def test_a_mistyped_name_gets_a_suggestion(mux, imported):
    assert f"Did you mean '{imported}'" in mux("reconstruct", imported + "x", code=2).err


def test_help_does_not_load_the_numerics():
    code = "import sys, mux_graphdb.cli; print({'numpy', 'pandas', 'neo4j'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b"set()"


def test_a_failure_while_cleaning_up_after_ctrl_c_is_no_traceback(mux, monkeypatch):
    def interrupted(**settings):
        try:
            raise KeyboardInterrupt
        finally:
            raise BufferError

    monkeypatch.setattr("mux_graphdb.api.session.open_connection", interrupted)
    assert mux("list", code=130).err == ""
