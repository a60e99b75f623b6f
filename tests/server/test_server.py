import hashlib
import http.server
import os
import socket
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial

import psutil
import pytest

from mux_graphdb.errors import DatabaseError, InputError
from mux_graphdb.server import PrivateServer, config, host
from mux_graphdb.server.jars import Jar, ensure_jars
from mux_graphdb.settings import load_settings

JAR = Jar("org.example", "tiny", "1.0", "", hashlib.sha256(b"right").hexdigest(), 5)
JAR_PATH = "mirror/org/example/tiny/1.0/tiny-1.0.jar"


@pytest.fixture
def mirror(tmp_path):
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "mirror")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as served:
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{served.server_port}"
        served.shutdown()


def test_a_damaged_jar_is_downloaded_again(mirror, write, tmp_path):
    write(JAR_PATH, b"right")
    write(f"cache/partial/{JAR_PATH.removeprefix('mirror/')}", b"ri")  # as a killed download leaves it
    write(f"cache/jars/{JAR.filename}", b"wrong")
    assert ensure_jars([JAR], tmp_path / "cache", mirror)[0].read_bytes() == b"right"


def test_a_download_with_the_wrong_checksum_is_not_kept(mirror, write, tmp_path):
    write(JAR_PATH, b"wrong")
    with pytest.raises(DatabaseError, match="checksum"):
        ensure_jars([JAR], tmp_path / "cache", mirror)
    assert not list((tmp_path / "cache").rglob("*.jar"))


def test_no_network_at_the_first_start(mux, monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MUX_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("MUX_MAVEN_MIRROR", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        said = mux("list", code=1).err
    assert "needs the network" in said
    assert "secret" not in said


def test_the_server_listens_on_loopback_alone_and_keeps_its_password_private(server):
    process = psutil.Process(server.start().pid)
    addresses = [link.laddr.ip for link in process.net_connections("inet")]
    assert addresses
    assert all(address.endswith("127.0.0.1") for address in addresses)
    assert server.password not in " ".join(process.cmdline()) + server.log.read_text()
    assert sys.platform == "win32" or server.password_file.stat().st_mode & 0o077 == 0


@pytest.mark.restarts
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
    assert "bolt.listen_address" in (private.folder / "conf" / "neo4j.conf").read_text()


def test_a_full_disk_is_named_before_a_download_or_a_start(tmp_path, monkeypatch):
    with pytest.raises(DatabaseError, match="MUX_CACHE"):
        ensure_jars([replace(JAR, size=10**18)], tmp_path / "cache")
    monkeypatch.setattr(host, "LEAST_FREE_MB", 10**12)
    with pytest.raises(DatabaseError, match="is full"):
        PrivateServer(load_settings()).start()
