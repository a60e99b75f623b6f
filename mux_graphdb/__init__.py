"""Reconstruct the layers of a multiplex network from its aggregate and a few observations.

`reconstruct` works on DataFrames and needs no database. `connect` opens Neo4j, where each `mux` command is a method.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mux_graphdb.errors import DatabaseError, InputError, MuxError, MuxWarning, StaleWarning, StateError

if TYPE_CHECKING:
    from mux_graphdb.api.database import Database, connect
    from mux_graphdb.api.memory import reconstruct
    from mux_graphdb.api.result import Result
    from mux_graphdb.dynamics.closure import Closure, CriticalStations
    from mux_graphdb.dynamics.percolation import Percolation
    from mux_graphdb.dynamics.spread import Spread
    from mux_graphdb.dynamics.walk import Walk
    from mux_graphdb.formats.options import ReadOptions
    from mux_graphdb.planning.indicator import indicator
    from mux_graphdb.synthetic.generators import generate
    from mux_graphdb.synthetic.observe import observe

# Loaded on first use, so that `mux --help` does not wait for pandas.
_HOMES = {
    "Database": "api.database",
    "connect": "api.database",
    "reconstruct": "api.memory",
    "Result": "api.result",
    "Closure": "dynamics.closure",
    "CriticalStations": "dynamics.closure",
    "Percolation": "dynamics.percolation",
    "Walk": "dynamics.walk",
    "Spread": "dynamics.spread",
    "ReadOptions": "formats.options",
    "indicator": "planning.indicator",
    "generate": "synthetic.generators",
    "observe": "synthetic.observe",
}

__all__ = [
    "Closure",
    "CriticalStations",
    "Database",
    "DatabaseError",
    "InputError",
    "MuxError",
    "MuxWarning",
    "Percolation",
    "ReadOptions",
    "Result",
    "Spread",
    "StaleWarning",
    "StateError",
    "Walk",
    "connect",
    "generate",
    "indicator",
    "observe",
    "reconstruct",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("mux-graphdb")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
