"""The time of `changes`, and the growth of a store under daily updates.

python benchmarks/changes.py

It stores networks named bench-*, and measures the size of the whole private database, so give it an empty MUX_HOME.
"""

import warnings

import numpy as np
import pandas as pd
from common import fresh, measure, show

import mux_graphdb
from mux_graphdb.server import PrivateServer
from mux_graphdb.settings import load_settings

RNG, START = np.random.default_rng(0), pd.Timestamp("2026-01-05")


def day(number, links, nodes):
    rows = pd.DataFrame(RNG.integers(nodes, size=(links, 2)), columns=["source", "target"])
    return rows.assign(time=START + pd.Timedelta(days=number))


def sizes():
    """Stopping the server makes it write all out."""
    with mux_graphdb.connect() as db:
        (found,) = db.query(
            """RETURN COUNT { ()-[]->() } AS relationships, COUNT { () } AS nodes,
               COUNT { MATCH (c:MuxChanges) UNWIND c.layer AS link RETURN link } AS history"""
        )
    settings = load_settings()
    PrivateServer(settings).stop()
    files = [file for file in (settings.home / "neo4j/data/databases/neo4j").rglob("*") if file.is_file()]
    return found | {"MB": sum(file.stat().st_size for file in files) / 1e6}


def growth():
    """10,000 links in two kinds, and then each day 100 new events and as many that are retired."""

    def kinds(number):
        return day(number, 100, 2000).assign(layer=RNG.choice(["call", "sms"], 100))

    with mux_graphdb.connect() as db:
        db.import_links(fresh(db, "bench-stream"), pd.concat(map(kinds, range(100))), known=True)
        db.reconstruct("bench-stream")
    found = {"at first": sizes()}
    with mux_graphdb.connect() as db:
        for number in range(100, 200):
            db.import_links("bench-stream", kinds(number), keep="100d")
            db.reconstruct("bench-stream")
    show("The store", pd.DataFrame(found | {"after 100 days": sizes()}).T, 1)


def speed():
    first, found = day(0, 100_000, 20_000), {}
    rows = pd.concat([first, first[:50_000].assign(time=START + pd.Timedelta(days=1)), day(1, 50_000, 20_000)])
    with mux_graphdb.connect() as db:
        for case, known in (("known", True), ("inferred", False)):
            name = fresh(db, f"bench-{case}")
            db.import_links(name, rows, window="1d", known=known)
            db.reconstruct(name)

            def changes(name=name):
                return len(db.changes(name, "2026-01-05", "2026-01-06").links)

            pull = measure(lambda name=name: db.evidence(name).shape, 3)[1]
            found[case] = {"a pull, s": pull, "changes, in pulls": measure(changes, 3)[1] / pull}
    show("Two windows of 10^5 links", pd.DataFrame(found).T, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    growth()
    speed()
