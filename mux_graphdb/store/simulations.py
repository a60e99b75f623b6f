"""Stored simulations: a `MuxSimulation` per process and network simulated, with an OUTCOME from each node."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from mux_graphdb.dynamics.simulation import Forecast, Simulation
from mux_graphdb.errors import StateError
from mux_graphdb.store.access import Writer
from mux_graphdb.store.columns import batches, lists
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import NODE_BY_ID

_KEY = "(s:MuxSimulation {network: $network, process: $process, on: $on})"


def write_simulation(writer: Writer, simulation: Simulation, seen: StoredNetwork) -> None:
    """Replace those of the same process."""
    for on, forecast in simulation.forecasts.items():
        key = {"network": seen.name, "process": simulation.process, "on": on}
        properties: Row = {
            name: float(value) for name, value in forecast.values.items() if isinstance(value, float) and value == value
        }
        properties |= {"outcome": simulation.outcome, "parameters": json.dumps(simulation.parameters)}
        with replacing(writer, seen, _KEY, key, properties | {"curve": forecast.curve.to_json(orient="records")}):
            outcomes = forecast.nodes.drop(columns="label", errors="ignore")
            write_outcomes(writer, _KEY, key, "b.process = $process AND b.on = $on", outcomes)


@contextmanager
def replacing(writer: Writer, seen: StoredNetwork, pattern: str, key: Row, properties: Row) -> Iterator[None]:
    """The node `s` of this `pattern` and `key` is not `complete` until the context ends, and then has the `properties`.

    It says which revision and run it is of, by the network as it was `seen`.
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


def write_outcomes(writer: Writer, pattern: str, key: Row, former: str, outcomes: pd.DataFrame) -> None:
    """An OUTCOME to `s` from the `node` of each row, in place of those to a `b` that meets the condition `former`."""
    delete_relationships(writer, "-[r:OUTCOME]->", former, key)

    def statement(part: pd.DataFrame) -> Statement:
        values = {column: found for column, found in lists(part).items() if found is not None}
        properties = ", ".join(f"{column}: ${column}[i]" for column in values if column != "node")
        query = f"""
            MATCH {pattern} UNWIND range(0, size($node) - 1) AS i WITH s, i, $node[i] AS id {NODE_BY_ID}
            CREATE (a)-[:OUTCOME {{{properties}}}]->(s)
        """
        return Statement(query, key | values, len(part))

    writer.add(map(statement, batches(outcomes)), "Writing outcomes", len(outcomes))


def read_simulations(connection: Connection, network: StoredNetwork) -> list[Simulation]:
    """The curves of those that saw the present data and result."""
    rows = connection.read(
        """MATCH (s:MuxSimulation {network: $network, complete: true, revision: $revision})
           WHERE coalesce(s.run, $run) = $run RETURN s {.*, at: null} AS s ORDER BY s.process, s.at DESC""",
        network=network.name,
        revision=network.revision,
        run=network.run,
    )
    found: dict[tuple[str, str], Simulation] = {}
    for stored in (row["s"] for row in rows):
        blank = Simulation(stored["process"], stored["outcome"], json.loads(stored["parameters"]), {})
        values = {name: value for name, value in stored.items() if isinstance(value, float)}
        curve = pd.DataFrame(json.loads(stored["curve"])).astype({"low": float, "high": float})
        forecast = Forecast(curve, pd.DataFrame(), values)
        found.setdefault((stored["process"], stored["parameters"]), blank).forecasts[stored["on"]] = forecast
    return list(found.values())
