import json
import os
import socket
import subprocess
import sys

import psutil
import pytest

from mux_graphdb import DatabaseError, InputError
from mux_graphdb.server import PrivateServer, config, host
from mux_graphdb.settings import load_settings


def test_the_server_listens_on_loopback_alone_and_keeps_its_password_private(server):
    process = psutil.Process(server.start().pid)
    addresses = [link.laddr.ip for link in process.net_connections("inet")]
    assert addresses
    assert all(address.endswith("127.0.0.1") for address in addresses)
    assert server.password not in " ".join(process.cmdline()) + server.log.read_text("utf-8")
    assert sys.platform == "win32" or server.password_file.stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_two_racing_commands_start_one_server_despite_a_stale_state_and_a_taken_port(mux, write, server):
    private = PrivateServer(load_settings())
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        write("home/neo4j/state.json", f'{{"pid": {os.getpid()}, "ready": true, "bolt": {port}, "http": {port}}}')
        assert mux("db", "status", "--json").json["running"] is False
        command = [sys.executable, "-m", "mux_graphdb", "db", "start", "--json"]
        try:
            racers = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
            first, second = (racer.communicate()[0] for racer in racers)
            assert first == second
            assert not mux("db", "status", "--json").json["uri"].endswith(f":{port}")
            assert mux("list", "--json").json == []
            shown = mux("db", "browser", "--no-open").out
            assert "/browser/" in shown
            assert private.password not in shown
            assert "Stopped" in mux("db", "stop").out
            assert private.status() is None
        finally:
            private.stop()


def test_a_heap_size_must_be_one():
    with pytest.raises(InputError, match="MUX_HEAP"):
        config.java_options("lots")


@pytest.mark.parametrize(
    "state", ["", "[1]", '{"version": "new"}', '{"ready": true, "pid": 1}', '{"bolt": "x", "http": 1e9, "pid": []}']
)
def test_a_damaged_state_file_is_taken_for_none(write, state):
    write("home/neo4j/state.json", state)
    write("home/neo4j/password", "secret")
    write("home/neo4j/data/databases/system/neostore", "")
    private = PrivateServer(load_settings())
    assert private.status() is None
    private.prepare()
    assert "bolt.listen_address" in (private.folder / "conf" / "neo4j.conf").read_text("utf-8")


def test_a_full_disk_is_named_before_a_start_and_blamed_only_when_it_is_full(write, monkeypatch):
    trace = "java.lang.RuntimeException: outer\n\tat a.b(C.java:1)\nCaused by: org.neo4j.StoreException: too old.\n"
    for entry in (trace, json.dumps({"stacktrace": trace})):
        write("home/neo4j/logs/debug.log", entry)
        assert PrivateServer(load_settings()).fault().startswith("Neo4j says: too old. The next")
    monkeypatch.setattr(host, "LEAST_FREE_MB", 10**12)
    assert "is full" in PrivateServer(load_settings()).fault()
    with pytest.raises(DatabaseError, match="is full"):
        PrivateServer(load_settings()).start()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such locale")
def test_it_starts_in_a_folder_that_the_locale_cannot_spell(tmp_path, server):
    environment = os.environ | {"LC_ALL": "C", "MUX_HOME": str(tmp_path / "hömé東")}

    def run(*arguments):
        return subprocess.run([sys.executable, "-m", "mux_graphdb", *arguments], env=environment, capture_output=True)

    try:
        assert json.loads(run("query", "RETURN 1 AS one", "--json").stdout) == [{"one": 1}]
    finally:
        run("db", "stop")
