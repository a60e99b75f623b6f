"""Stored audits: a `MuxAudit` per draw, which holds the drawn edges as they stood then.

It is joined to nothing and no fit reads it, so imports and runs leave it alone, and it makes no result stale.
"""

from __future__ import annotations

import base64
import io
import json
from dataclasses import asdict

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, StateError
from mux_graphdb.model.tables import PAIR
from mux_graphdb.planning.audit import Draw, Totals
from mux_graphdb.store.access import Writer
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.networks import StoredNetwork

_AUDITS = "MATCH (a:MuxAudit {network: $network, identity: $identity})"


def write_audit(writer: Writer, drawn: Draw, seen: StoredNetwork) -> int:
    """Store a draw from the network as it was `seen`, unless it repeats the latest, and give its number."""
    if writer.network.identity != seen.identity:
        raise StateError(f"{seen.name!r} was dropped and made anew during the draw. Run the command again.")
    key = {"network": seen.name, "identity": seen.identity}
    totals = json.dumps(asdict(drawn.totals))
    origin = {"run": seen.run, "revision": seen.revision, "edges": len(drawn.pairs), "totals": totals}
    query = f"{_AUDITS} RETURN a.number AS number, a {{.run, .revision, .edges, .totals}} AS origin"
    latest = writer.connection.read(f"{query} ORDER BY number DESC LIMIT 1", **key)
    if latest and latest[0]["origin"] == origin:
        return int(latest[0]["number"])
    number = int(latest[0]["number"]) + 1 if latest else 1
    edges = drawn.pairs.assign(
        state=list(drawn.state), reliability=list(drawn.reliability), least=drawn.least, most=drawn.most
    )
    stored = key | origin | {"number": number, "parquet": _packed(edges)}
    stored |= {} if drawn.sheet is None else {"sheet": _packed(drawn.sheet)}
    writer.add([Statement("CREATE (a:MuxAudit) SET a = $stored, a.at = datetime()", {"stored": stored})])
    writer.flush()
    return number


def latest_audit(connection: Connection, network: StoredNetwork) -> pd.DataFrame | None:
    """The `Draw.pairs` of the latest draw, if there is one that can be read."""
    try:
        return read_audit(connection, network, None)[0].pairs
    except StateError:
        return None


def read_audit(connection: Connection, network: StoredNetwork, number: int | None) -> tuple[Draw, int]:
    """The draw of this `number`, or else the latest, with its number."""
    key = {"network": network.name, "identity": network.identity}
    numbers = [row["number"] for row in connection.read(f"{_AUDITS} RETURN a.number AS number", **key)]
    if not numbers:
        raise StateError(
            f"No edges of {network.name!r} have been drawn for an audit. Run: mux audit {network.name} --count 100"
        )
    if number is not None and number not in numbers:
        raise InputError(f"{network.name!r} has no audit {number!r}. Its latest has the number {max(numbers)}.")
    number = int(number or max(numbers))
    query = f"{_AUDITS} WHERE a.number = $number RETURN a.totals AS totals, a.parquet AS parquet, a.sheet AS sheet"
    stored = connection.read(query, number=number, **key)[0]
    try:
        edges = _unpacked(stored["parquet"])
        drawn = Draw(
            totals=Totals(**json.loads(stored["totals"])),
            pairs=edges[[*PAIR, *edges.columns.intersection(["mark"])]],
            state=np.stack(edges["state"]),
            reliability=np.stack(edges["reliability"]),
            least=edges["least"].to_numpy(),
            most=edges["most"].to_numpy(),
            sheet=None if stored["sheet"] is None else _unpacked(stored["sheet"]),
        )
    except (KeyError, OSError, TypeError, ValueError):
        raise StateError(f"Audit {number} of {network.name!r} was edited, and cannot be read. Draw again.") from None
    return drawn, number


def _packed(frame: pd.DataFrame) -> str:
    return base64.b64encode(frame.to_parquet(index=False, compression="zstd")).decode()


def _unpacked(text: str) -> pd.DataFrame:
    return pd.read_parquet(io.BytesIO(base64.b64decode(text)))
