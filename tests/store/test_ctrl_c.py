"""Ctrl-C ends a command that is waiting for the server, and the server drops its work."""

import signal
import subprocess
import sys
import time

import pytest

from mux_graphdb.store.access import open_writer
from tests.helpers import frame

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")

RUNNING = """SHOW TRANSACTIONS YIELD currentQuery AS query, parameters, status
             WHERE parameters.name = $net AND query STARTS WITH $start AND (status STARTS WITH $status) RETURN query"""
ENDLESS = "UNWIND range(1, 1000000) AS i UNWIND range(1, 1000000) AS j WITH max(i % j) AS most"


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def interrupt(arguments, is_at_work):
    with subprocess.Popen(
        [sys.executable, "-m", "mux_graphdb", *arguments],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore Ctrl-C
    ) as process:
        try:
            until(is_at_work)
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
    until(lambda: not is_at_work())


def test_waiting_for_the_lock(db, net):
    db.import_links(net, frame("source,target,layer a,b,x"))
    blocked = {"net": net, "start": "CREATE (:MuxLock", "status": "Blocked"}
    with open_writer(db.connection, net):
        interrupt(["drop", net, "--yes"], lambda: db.query(RUNNING, blocked))
    assert db.show(net)["edges"] == 1


@pytest.mark.parametrize(("end", "flags"), [("RETURN $name", []), ("CREATE (:Late {name: $name})", ["--write"])])
def test_a_long_query(db, net, end, flags):
    running = {"net": net, "start": "UNWIND", "status": "Running"}
    interrupt(["query", f"{ENDLESS} {end}", "--param", f"name={net}", *flags], lambda: db.query(RUNNING, running))
    assert db.query("MATCH (n:Late {name: $net}) RETURN n", {"net": net}) == []
