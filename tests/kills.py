"""Kill a real command, its server, its connection or its disk at a seeded moment, and check what is left.

python -m tests.kills 100 [SEED]        the longer run, on a private server of its own
"""

import json
import os
import random
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import psutil
import pytest

import mux_graphdb
from mux_graphdb import Database
from mux_graphdb.server import PrivateServer, config
from mux_graphdb.settings import load_settings
from mux_graphdb.store.access import lock
from tests.conftest import QUICK_JAVA, QUICK_NEO4J
from tests.helpers import stored

LINKS = mux_graphdb.generate(nodes=150).links
COMMANDS = {
    "import": lambda db, net: db.import_links(net, LINKS, truth=True),
    "reconstruct": lambda db, net: db.reconstruct(net, "configuration", 1),
    "materialize": lambda db, net: db.materialize(net, 0.2),
    "drop": lambda db, net: db.drop(net),
    "update": lambda db, net: db.reconstruct(net, "configuration", tolerance=0.01),
    "sync": lambda db, net: db.sync(net, annotate=True),
}
# The real command line, with transactions so small that a small network needs many.
LAUNCH = """
import mux_graphdb.api.database, mux_graphdb.cli, mux_graphdb.store.transactions as transactions
transactions.BATCH_ROWS, begin = 30, transactions.Writer.begin
transactions.Writer.begin = lambda *arguments: (print(flush=True), begin(*arguments))
mux_graphdb.cli.main()
"""
RESULT = """MATCH (a:MuxNode {network: $net})-[r]->(b) WHERE NOT type(r) IN ['LINK', 'OBSERVED']
            RETURN a.id, b.id, b.name, type(r), r {.*, mux_run: null} ORDER BY a.id, b.id, b.name, type(r), r.layer"""
ANNOTATED = """MATCH (a:Stop {of: $net})-[r]->(b)
               RETURN a.name, b.name, r {.*, mux_network: 0, mux_run: 0} AS properties
               ORDER BY a.name, b.name, r.mode, r.open"""
UNLINKED = "MATCH (a:MuxNode {network: $net})-[:AGGREGATE]->(b) WHERE NOT (a)-[:RECONSTRUCTED]->(b) RETURN a.id"
FAULTS = {"kill": 10, "interrupt": 5, "connection": 3, "server": 2, "disk": 1}  # how often each is drawn
FENCE, BEGIN, COMMIT = b"n.writes = $writes", b"\xb1\x11", b"\xb0\x12\x00\x00"  # as Bolt sends them
UNDISTURBED = {}  # what each command leaves when nothing goes wrong


def state(db, net):
    status = db.query("MATCH (n:MuxNetwork {name: $net}) RETURN n.status AS status", {"net": net})
    results = [list(db.query(query, {"net": net})) for query in (RESULT, ANNOTATED)]
    return [row["status"] for row in status], stored(db, net), results


def prepare(db, net, command=None):
    if command == "sync":
        rows = LINKS.assign(layer=LINKS["layer"].where(LINKS.index % 3 == 0), late=LINKS.index % 4 == 1)
        make = """UNWIND $rows AS row
                  MERGE (a:Stop {of: $net, name: row.source}) MERGE (b:Stop {of: $net, name: row.target})
                  CREATE (a)-[:HOP {mode: toStringOrNull(row.layer), open: NOT row.late}]->(b)"""
        db.query(make, {"net": net, "rows": json.loads(rows.to_json(orient="records"))}, write=True)
        hops = f"MATCH (a:Stop {{of: '{net}'}})-[r:HOP]->(b)"
        columns = "a.name AS source, b.name AS target, r.mode AS layer, r AS relationship"
        db.import_links(net, cypher=f"{hops} WHERE r.open RETURN {columns}")
        db.reconstruct(net, "configuration")
        db.query(f"{hops} SET r.open = NOT r.open OR a.name < '09'", write=True)
        return
    db.import_links(net, LINKS.iloc[::2], truth=True)
    db.observe(net, 0.3)
    db.reconstruct(net, "configuration")
    db.materialize(net)
    if command == "update":
        db.observe(net, 0.4)


@contextmanager
def relay(port, cuts=None):
    """A port that passes connections on to the server's, and a function that cuts them all.

    With a list of `cuts`, it also cuts a connection whenever the server answers the commit of a writer's batch.
    """
    listener, ends = socket.create_server(("127.0.0.1", 0)), []

    def pump(source, target, sent, to_server):
        with suppress(OSError):
            while data := source.recv(65536):
                if to_server:
                    sent["batch"] = FENCE in data or (sent["batch"] and data[2:4] != BEGIN)
                    sent["commit"] = sent["batch"] and data.endswith(COMMIT)
                elif cuts is not None and sent["commit"]:
                    cuts.append(data)
                    break
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                ends.extend(pair := (listener.accept()[0], socket.create_connection(("127.0.0.1", port))))
                sent = {"batch": False, "commit": False}
                for way in (pair, pair[::-1]):
                    threading.Thread(target=pump, args=(*way, sent, way is pair), daemon=True).start()

    def cut():
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    threading.Thread(target=accept, daemon=True).start()
    try:
        yield listener.getsockname()[1], cut
    finally:
        cut()
        for end in (listener, *ends):
            end.close()


@contextmanager
def second_client(server, net, labels):
    """Another client repeats labels of `net` as its own, and counts on the user's relationships.

    Afterwards all that it was told had been stored must be there. It is then taken out, so that states can be compared.
    """
    over, labelled, counted = threading.Event(), [], []
    label = """MATCH (a:MuxNode {network: $net})-[known:OBSERVED {present: true}]->(b) WHERE $labels
               WITH a, b, known.layer AS layer ORDER BY rand() LIMIT 1
               CREATE (a)-[r:OBSERVED {layer: layer, visitor: randomUUID()}]->(b) RETURN r.visitor AS mark"""
    count = """MATCH (:Stop {of: $net})-[r]->() WITH r ORDER BY rand() LIMIT 3
               SET r.visits = coalesce(r.visits, 0) + 1 RETURN count(r) AS count"""

    def write(db):
        while not over.wait(0.03):
            with suppress(mux_graphdb.MuxError):  # The fault strikes it too.
                labelled.extend(row["mark"] for row in db.connection.write(label, net=net, labels=labels))
                counted.append(db.connection.write(count, net=net)[0]["count"])

    with Database(server.connect()) as db:
        thread = threading.Thread(target=write, args=(db,))
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()
    with Database(server.connect()) as db, lock(db.connection, net):
        take = "MATCH (:MuxNode {network: $net})-[r]->() WHERE r.visitor IS NOT NULL WITH r, r.visitor AS mark DELETE r"
        assert {row["mark"] for row in db.connection.write(f"{take} RETURN mark", net=net)} >= set(labelled)
        take = "MATCH (:Stop {of: $net})-[r]->() WITH r, r.visits AS visits REMOVE r.visits RETURN sum(visits) AS sum"
        assert db.connection.write(take, net=net)[0]["sum"] >= sum(counted)


def trial(server, folder, net, command, fault, delay):
    """Gives what the fault left: the former state, an incomplete one, or the finished one."""
    with Database(server.connect()) as db:
        if command not in UNDISTURBED:
            prepare(db, f"{net}-whole", command)
            COMMANDS[command](db, f"{net}-whole")
            UNDISTURBED[command] = state(db, f"{net}-whole")
        prepare(db, net, command)
        former, expected = state(db, net), UNDISTURBED[command]
    LINKS.to_csv(file := Path(folder, "links.csv"), index=False)
    words = {
        "import": ["import", net, file, "--truth"],
        "reconstruct": ["reconstruct", net, "--model=configuration", "--seed=1"],
        "materialize": ["materialize", net, "--threshold=0.2"],
        "drop": ["drop", net, "--yes"],
        "update": ["reconstruct", net, "--model=configuration", "--tolerance=0.01"],
        "sync": ["sync", net, "--annotate"],
    }
    server_port = int(server.start().uri.rpartition(":")[2])
    with second_client(server, net, labels=command not in ("drop", "materialize")), relay(server_port) as (port, cut):
        environment = os.environ | {"NEO4J_URI": f"bolt://127.0.0.1:{port}", "NEO4J_PASSWORD": server.password}
        process = subprocess.Popen(
            [sys.executable, "-c", LAUNCH, *words[command]],
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore Ctrl-C
        )
        process.stdout.readline()
        time.sleep(delay)
        if fault == "server":
            psutil.Process(server.start().pid).kill()
        elif fault == "disk":  # no file of the server's can grow any more, until it is restarted
            psutil.Process(server.start().pid).rlimit(psutil.RLIMIT_FSIZE, (0, 0))
        elif fault == "connection":
            cut()
        else:
            process.send_signal(signal.SIGKILL if fault == "kill" else signal.SIGINT)
        said = process.communicate(timeout=120)[1].decode()
        assert "Traceback" not in said, said
        if fault == "disk":
            assert "out of service" in said or not process.returncode, said
            server.restart(server.start())

    with Database(server.connect()) as db:
        with lock(db.connection, net):  # which waits for a commit that was on its way
            left = state(db, net)
        # The other client's labels make a result stale, although they only repeat others.
        left = next((one for one in (expected, former) if (left[0], left[1:]) == (["stale"], one[1:])), left)
        if left == expected:
            return "finished"
        # What a sync leaves depends on the other client's labels.
        if left != former and command != "sync":
            assert left[0] == ["incomplete"]
            with pytest.raises(mux_graphdb.StateError, match="incomplete"):
                db.result(net)
        if command == "sync" and left != former and process.returncode and left[0] != ["current"]:
            assert db.show(net)["last_error"]
        if command in ("reconstruct", "update"):
            assert db.connection.read(UNLINKED, net=net) == []  # `db.query` would rightly warn of a stale result.
        assert command in ("drop", "sync") or set(former[1]) <= set(left[1])
        COMMANDS[command](db, net)
        assert state(db, net) == expected
    return "former" if left == former else left[0][0]


if __name__ == "__main__":
    rng, outcomes = random.Random(int(sys.argv[2]) if sys.argv[2:] else 0), Counter()
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    java_options, neo4j_conf = config.java_options, config.neo4j_conf
    config.java_options = lambda heap: java_options(heap) + QUICK_JAVA
    config.neo4j_conf = lambda *ports: neo4j_conf(*ports) + QUICK_NEO4J
    with tempfile.TemporaryDirectory() as home:
        private = PrivateServer(replace(load_settings(), home=Path(home), heap="1g"))
        try:
            for number in range(int(sys.argv[1])):
                command, (fault,) = rng.choice([*COMMANDS]), rng.choices([*FAULTS], FAULTS.values())
                left = trial(private, home, f"net{number}", command, fault, rng.uniform(0, 0.5) ** 1.5)
                outcomes[fault, left] += 1
                print(number, command, fault, left, flush=True)
        finally:
            private.stop()
    print(sorted(outcomes.items()))
