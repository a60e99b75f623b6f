"""Store what is derived from a result: a `MuxAnalysis`, a `MuxSimulation`, a `MuxAudit`, or a sweep's `MuxCase`.

The first two have an OUTCOME from each node, or predicted links. An audit holds its sample of edges as they were when
drawn. No fit reads any of these, so imports and runs leave them alone, and they make no result stale. Where a function
takes `seen`, that is the network as it was read for the computation.
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.analysis.audit import Draw, Totals
from mux_graphdb.analysis.simulation import Forecast, Simulation
from mux_graphdb.errors import InputError, StateError
from mux_graphdb.network.tables import PAIR
from mux_graphdb.store.changes import create_relationships, property_clauses
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import NODE_BY_ID
from mux_graphdb.store.schema import ensure_schema
from mux_graphdb.store.side_tables import pack, unpack
from mux_graphdb.store.transactions import Writer, batches

_ANALYSIS = "(s:MuxAnalysis {network: $network, name: $name})"
_SIMULATION = "(s:MuxSimulation {network: $network, process: $process, on: $on})"
_AUDITS = "MATCH (a:MuxAudit {network: $network, identity: $identity})"


def write_of_nodes(writer: Writer, seen: StoredNetwork, name: str, table: pd.DataFrame, properties: Row) -> None:
    """Replace the analysis of this `name`. Each row of the `table` is an OUTCOME from its `node`."""
    key = {"network": seen.name, "name": name}
    with _replacing(writer, seen, _ANALYSIS, key, properties):
        _write_outcomes(writer, _ANALYSIS, key, "b:MuxAnalysis AND b.name = $name", table)


def write_of_pairs(writer: Writer, seen: StoredNetwork, name: str, links: pd.DataFrame, properties: Row) -> None:
    """Replace the analysis of this `name`. Each of the `links` is a relationship of that type, in capitals."""
    with _replacing(writer, seen, _ANALYSIS, {"network": seen.name, "name": name}, properties):
        delete_relationships(writer, f"-[r:{name.upper()}]->", "r.mux_rank IS NOT NULL")
        ranked = links.assign(mux_rank=range(1, len(links) + 1))
        writer.add(create_relationships(seen.name, name.upper(), ranked), "Writing links", len(links))


def write_simulation(writer: Writer, simulation: Simulation, seen: StoredNetwork) -> None:
    """Store a `simulation` in place of the former one of its process."""
    for on, forecast in simulation.forecasts.items():
        key = {"network": seen.name, "process": simulation.process, "on": on}
        properties: Row = {
            name: float(value) for name, value in forecast.values.items() if isinstance(value, float) and value == value
        }
        properties |= {"outcome": simulation.outcome, "parameters": json.dumps(simulation.parameters)}
        properties["curve"] = forecast.curve.to_json(orient="records")
        with _replacing(writer, seen, _SIMULATION, key, properties):
            outcomes = forecast.nodes.drop(columns="label", errors="ignore")
            _write_outcomes(writer, _SIMULATION, key, "b.process = $process AND b.on = $on", outcomes)


@contextmanager
def _replacing(writer: Writer, seen: StoredNetwork, pattern: str, key: Row, properties: Row) -> Iterator[None]:
    """Mark the node `s` of this `pattern` and `key` as not `complete` until the context ends.

    It then gets the `properties`, with the revision and the run that it was computed from.
    """
    writer.network.require_inputs()
    if writer.network.identity != seen.identity:
        raise StateError(f"{seen.name!r} was dropped and made anew meanwhile. Run the command again.")
    writer.add([Statement(f"MERGE {pattern} SET s.complete = false", key)])
    yield
    stored = key | properties | {"revision": seen.revision, "complete": True}
    if stored.get("on", "reconstruction") == "reconstruction":
        stored |= {"revision": seen.result_revision, "run": seen.run}
    writer.add([Statement(f"MATCH {pattern} SET s = $stored, s.at = datetime()", key | {"stored": stored})])
    writer.flush()


def _write_outcomes(writer: Writer, pattern: str, key: Row, former: str, outcomes: pd.DataFrame) -> None:
    """Delete each OUTCOME to a `b` that meets the condition `former`, and create one to `s` from each row's `node`."""
    delete_relationships(writer, "-[r:OUTCOME]->", former, key)

    def statement(part: pd.DataFrame) -> Statement:
        properties, _, values = property_clauses(part.drop(columns="node"))
        query = f"""
            MATCH {pattern} UNWIND range(0, size($node) - 1) AS i WITH s, i, $node[i] AS id {NODE_BY_ID}
            CREATE (a)-[:OUTCOME {properties}]->(s)
        """
        return Statement(query, key | values | {"node": part["node"].tolist()}, len(part))

    writer.add(map(statement, batches(outcomes)), "Writing outcomes", len(outcomes))


def read_simulations(connection: Connection, network: StoredNetwork) -> list[Simulation]:
    """The curves of the simulations that were run on the present data and result."""
    query = """
        MATCH (s:MuxSimulation {network: $network, complete: true, revision: $revision})
        WHERE coalesce(s.run, $run) = $run RETURN s {.*, at: null} AS s ORDER BY s.process, s.at DESC
    """
    rows = connection.read(query, network=network.name, revision=network.revision, run=network.run)
    found: dict[tuple[str, str], Simulation] = {}
    for stored in (row["s"] for row in rows):
        blank = Simulation(stored["process"], stored["outcome"], json.loads(stored["parameters"]), {})
        values = {name: value for name, value in stored.items() if isinstance(value, float)}
        curve = pd.DataFrame(json.loads(stored["curve"])).astype({"low": float, "high": float})
        forecast = Forecast(curve, pd.DataFrame(), values)
        found.setdefault((stored["process"], stored["parameters"]), blank).forecasts[stored["on"]] = forecast
    return list(found.values())


def write_audit(writer: Writer, drawn: Draw, seen: StoredNetwork) -> int:
    """Store an audit's sample, unless it equals the latest one, and return its number."""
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
    stored = key | origin | {"number": number, "parquet": pack(edges, as_text=True)}
    stored["sheet"] = pack(drawn.sheet, as_text=True)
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
        edges = unpack(stored["parquet"])
        drawn = Draw(
            totals=Totals(**json.loads(stored["totals"])),
            pairs=edges[[*PAIR, *edges.columns.intersection(["mark"])]],
            state=np.stack(edges["state"]),
            reliability=np.stack(edges["reliability"]),
            least=edges["least"].to_numpy(),
            most=edges["most"].to_numpy(),
            sheet=None if stored["sheet"] is None else unpack(stored["sheet"]),
        )
    except (KeyError, OSError, TypeError, ValueError):
        raise StateError(f"Audit {number} of {network.name!r} was edited, and cannot be read. Draw again.") from None
    return drawn, number


def finished_cases(connection: Connection, sweep: str) -> dict[str, pd.DataFrame]:
    """The rows of each case that succeeded, by its key."""
    ensure_schema(connection)
    query = "MATCH (c:MuxCase {sweep: $sweep}) WHERE c.error IS NULL RETURN c.key AS key, c.rows AS rows"
    return {row["key"]: pd.DataFrame(json.loads(row["rows"])) for row in connection.read(query, sweep=sweep)}


def write_case(connection: Connection, sweep: str, key: str, columns: dict[str, Any], rows: pd.DataFrame) -> None:
    """Store one case of a `sweep`. Each column of its `rows` becomes a property: a list, or one row's value."""
    lists = {str(name): column.tolist() for name, column in rows.items()}
    values = {name: found[0] if len(found) == 1 else found for name, found in lists.items()}
    stored = values | columns | {"sweep": sweep, "key": key, "rows": json.dumps(lists)}
    query = """
        MERGE (c:MuxCase {sweep: $stored.sweep, key: $stored.key}) WITH c, c.files AS files
        SET c = $stored, c.files = files, c.at = datetime()
    """
    connection.write(query, stored=stored)


def keep_cases(connection: Connection, sweep: str, file: str, keys: list[str], networks: list[str]) -> None:
    """Delete the cases that the specification in `file` no longer has, unless they are on these `networks`.

    Each case lists the files that have it. It stays while any does, or while the user has attached a relationship.
    """
    query = """
        MATCH (c:MuxCase {sweep: $sweep}) WHERE c.key IN $keys OR ($file IN c.files AND NOT c.network IN $networks)
        SET c.files = [other IN coalesce(c.files, []) WHERE other <> $file] + [own IN [$file] WHERE c.key IN $keys]
        WITH c WHERE c.files = [] AND NOT EXISTS { (c)--() } DELETE c
    """
    connection.write(query, sweep=sweep, file=file, keys=keys, networks=networks)
