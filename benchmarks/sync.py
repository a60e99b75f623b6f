"""The times of a sync, and what annotating does to an application that writes meanwhile. See docs/updating.md.

python benchmarks/sync.py [ROWS]

It deletes all Account nodes and the network bench-sync, so point MUX_HOME at a scratch folder.
"""

import json
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path

import neo4j
import numpy as np
import pandas as pd
from common import fresh, show
from job import new_rows, problem

import mux_graphdb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.payments import ATTRIBUTES, payments

NAME, PAID = "bench-sync", "MATCH (a:Account)-[r:PAID]->(b)"


def pay(db, table):
    query = """UNWIND $rows AS row MERGE (a:Account {name: row.source}) MERGE (b:Account {name: row.target})
               CREATE (a)-[r:PAID]->(b) SET r = row {.amount, .channel, .hour, layer: nullIf(row.layer, '')}"""
    for at in range(0, len(table), 20_000):
        db.connection.write(query, rows=json.loads(table[at : at + 20_000].to_json(orient="records")))


def load(db, table, attributes):
    db.query("MATCH (n:Account) CALL (n) { DETACH DELETE n } IN TRANSACTIONS", write=True)
    db.query("CREATE INDEX account IF NOT EXISTS FOR (n:Account) ON (n.name)", write=True)
    db.query("CALL db.awaitIndexes()")
    pay(db, table)
    columns = "".join(f", r.{name} AS {name}" for name in ("layer", *attributes))
    query = f"{PAID} RETURN a.name AS source, b.name AS target{columns}, r AS relationship"
    db.import_links(fresh(db, NAME), cypher=query, edge_attributes=attributes, directed=bool(attributes))


def times(db, table, more, attributes, flags):
    """Those of the command, from its start. The machine's speed drifts, so each quick sync has its own first one."""

    def seconds(*quick):
        start = time.perf_counter()
        printed = subprocess.check_output([sys.executable, "-m", "mux_graphdb", "sync", NAME, "--json", *flags, *quick])
        assert json.loads(printed)["run"]["quick"] == bool(quick)
        return time.perf_counter() - start

    rounds = []
    for _ in range(3):
        load(db, table, attributes)
        first = seconds()
        pay(db, more)
        quick = seconds("--quick")
        rounds.append({"first": first, "quick": quick, "ratio": quick / first})
        print(rounds[-1], file=sys.stderr, flush=True)
    return pd.DataFrame(rounds).median()


def deadlocks(db):
    """An application that changes five random payments in each transaction, and adds one, without trying again."""
    ids = [row["id"] for row in db.connection.read(f"{PAID} RETURN elementId(r) AS id")]
    over, outcomes, rng = threading.Event(), [], np.random.default_rng(0)

    def application():
        with db.connection.driver.session() as session:
            while not over.wait(0.005):
                outcomes.append(True)
                with suppress(neo4j.exceptions.TransientError), session.begin_transaction() as tx:
                    for at in rng.integers(len(ids), size=5):
                        tx.run(f"{PAID} WHERE elementId(r) = $id SET r.seen = true", id=ids[at]).consume()
                    tx.run(f"{PAID} WHERE elementId(r) = $id CREATE (b)-[:THANKED]->(a)", id=ids[at]).consume()
                    tx.commit()
                    outcomes[-1] = False

    thread = threading.Thread(target=application)
    thread.start()
    for _ in range(5):
        db.unannotate(NAME)
        db.sync(NAME, annotate=True)
    over.set()
    thread.join()
    print(f"{sum(outcomes)} of the application's {len(outcomes):,} transactions met a deadlock.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    size, found = int(float(sys.argv[1])) if sys.argv[1:] else 100_000, {}
    evidence = problem(size, 2)
    label = np.array([*evidence.layers, ""])[np.where((evidence.state > 0).any(1), evidence.state.argmax(1), -1)]
    plain = evidence.pairs(np.arange(len(label))).assign(layer=label), new_rows(evidence), []
    parallel = payments(size // 3), payments(size // 3, seed=1)[:100], ATTRIBUTES
    with mux_graphdb.connect() as db:
        load(db, payments(1500), ATTRIBUTES)
        deadlocks(db)  # This warms the server up too.
        found["one row per pair"] = times(db, *plain, [])
        found["the same, annotated"] = times(db, *plain, ["--annotate"])
        found["payments, annotated"] = times(db, *parallel, ["--annotate"])
    show(f"Seconds at {size:,} rows, and after 100 new ones", pd.DataFrame(found).T, 2)
