"""Stored simulations: a `MuxSimulation` per process and network simulated, with an OUTCOME from each node."""

from __future__ import annotations

import json

import pandas as pd

from mux_graphdb.dynamics.simulation import Forecast, Simulation
from mux_graphdb.errors import StateError
from mux_graphdb.store.access import Writer
from mux_graphdb.store.columns import batches, lists
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.deleting import delete_relationships
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import NODE_BY_ID

_KEY = "(s:MuxSimulation {network: $network, process: $process, on: $on})"


def write_simulation(writer: Writer, simulation: Simulation, seen: StoredNetwork) -> None:
    """Replace those of the same process. Each is `complete` only once all its outcomes are there."""
    if writer.network.identity != seen.identity:
        raise StateError(f"{seen.name!r} was dropped and made anew during the simulation. Run the command again.")
    for on, forecast in simulation.forecasts.items():
        key = {"network": seen.name, "process": simulation.process, "on": on}
        writer.add([Statement(f"MERGE {_KEY} SET s.complete = false", key)])
        delete_relationships(writer, "-[r:OUTCOME]->", "b.process = $process AND b.on = $on", key)
        outcomes = forecast.nodes.drop(columns="label", errors="ignore")
        properties = ", ".join(f"{column}: ${column}[i]" for column in outcomes.columns.drop("node"))
        query = f"""
            MATCH {_KEY} UNWIND range(0, size($node) - 1) AS i WITH s, i, $node[i] AS id {NODE_BY_ID}
            CREATE (a)-[:OUTCOME {{{properties}}}]->(s)
        """
        statements = (Statement(query, key | lists(part), len(part)) for part in batches(outcomes))
        writer.add(statements, "Writing outcomes", len(outcomes))
        values = {
            name: float(value) for name, value in forecast.values.items() if isinstance(value, float) and value == value
        }
        values_and_text = values | {
            "outcome": simulation.outcome,
            "revision": seen.result_revision if on == "reconstruction" else seen.revision,
            "run": seen.run if on == "reconstruction" else None,
            "parameters": json.dumps(simulation.parameters),
            "curve": forecast.curve.to_json(orient="records"),
            "complete": True,
        }
        writer.add(
            [Statement(f"MATCH {_KEY} SET s = $stored, s.at = datetime()", key | {"stored": key | values_and_text})]
        )
    writer.flush()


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
        forecast = Forecast(pd.DataFrame(json.loads(stored["curve"])), pd.DataFrame(), values)
        found.setdefault((stored["process"], stored["parameters"]), blank).forecasts[stored["on"]] = forecast
    return list(found.values())
