"""Downloading jars from a repository on loopback."""

import hashlib
import http.server
import socket
import ssl
import threading
from contextlib import contextmanager
from dataclasses import replace

import pytest
import trustme

from mux_graphdb import DatabaseError
from mux_graphdb.server import jars
from mux_graphdb.server.jars import Jar, ensure_jars

JAR = Jar("org.example", "tiny", "1.0", "", hashlib.sha256(b"right").hexdigest(), 5)


@contextmanager
def mirror(*answers, authority=None):
    """Gives its address and the requests so far. An answer is a status or a body, and the last one is repeated."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            answer = answers[min(len(asked), len(answers) - 1)]
            asked.append(self.path)
            self.send_response(answer if isinstance(answer, int) else 200)
            self.send_header("Content-Length", "0" if isinstance(answer, int) else "5")
            self.end_headers()
            self.wfile.write(b"" if isinstance(answer, int) else answer)

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as served:
        if authority:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            authority.issue_cert("127.0.0.1").configure_cert(context)
            served.socket = context.wrap_socket(served.socket, server_side=True)
        threading.Thread(target=served.serve_forever, args=(0.01,)).start()
        try:
            yield f"http{'s' if authority else ''}://me:secret@127.0.0.1:{served.server_port}/maven/", asked
        finally:
            served.shutdown()


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(jars, "RETRY_SECONDS", 0)


@pytest.mark.parametrize("content", [b"wrong", b"ri"])  # A killed download leaves a part.
def test_a_damaged_jar_is_downloaded_again(write, tmp_path, content):
    write(f"jars/{JAR.filename}", content)
    with mirror(b"right") as (address, asked):
        assert ensure_jars([JAR], tmp_path, address)[0].read_bytes() == b"right"
    assert asked == ["/maven/org/example/tiny/1.0/tiny-1.0.jar"]


def test_a_download_with_the_wrong_checksum_is_not_kept(tmp_path):
    with mirror(b"wrong") as (address, _), pytest.raises(DatabaseError, match="checksum"):
        ensure_jars([JAR], tmp_path, address)
    assert not list(tmp_path.rglob("*.jar"))


def test_a_busy_repository_and_a_broken_transfer_are_tried_again(tmp_path):
    with mirror(503, b"ri", 502, b"right") as (address, _):
        assert ensure_jars([JAR], tmp_path, address)[0].read_bytes() == b"right"


@pytest.mark.parametrize(
    ("status", "words", "tries"),
    [
        (401, "401 Unauthorized.*login", 1),
        (404, "404 Not Found.*root of", 1),
        (503, "503 Service Unavailable.*later", 4),
    ],
)
def test_a_refusal_is_named(tmp_path, status, words, tries):
    with mirror(status) as (address, asked), pytest.raises(DatabaseError, match=words) as refusal:
        ensure_jars([JAR], tmp_path, address)
    assert len(asked) == tries
    assert "secret" not in str(refusal.value)


def test_a_certificate_that_is_not_trusted_is_named_and_the_advice_works(tmp_path, monkeypatch):
    authority = trustme.CA()
    with mirror(b"right", authority=authority) as (address, _), authority.cert_pem.tempfile() as certificate:
        with pytest.raises(DatabaseError, match=r"certificate is not trusted.*REQUESTS_CA_BUNDLE"):
            ensure_jars([JAR], tmp_path, address)
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", certificate)
        assert ensure_jars([JAR], tmp_path, address)[0].read_bytes() == b"right"


def test_no_network_at_the_first_start(mux, monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MUX_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("MUX_MAVEN_MIRROR", f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}")
        said = mux("list", code=1).err
    assert "needs the network" in said
    assert "secret" not in said


def test_a_socks_proxy_is_tried_and_not_called_malformed(tmp_path, monkeypatch):
    with socket.socket() as closed, mirror(b"right") as (address, _):
        closed.bind(("127.0.0.1", 0))
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", f"socks5://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(DatabaseError, match="check it and any proxy"):
            ensure_jars([JAR], tmp_path, address)


def test_a_disk_without_room_for_the_jars_is_named(tmp_path):
    with pytest.raises(DatabaseError, match="MUX_CACHE"):
        ensure_jars([replace(JAR, size=10**18)], tmp_path)
