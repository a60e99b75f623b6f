"""Reconstruct the layers of a multiplex network from its aggregate and a few observations.

`reconstruct` works on tables and graphs, and needs no database. `connect` opens Neo4j, where each `mux` command is a
method.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mux_graphdb.errors import (
    ConvergenceWarning,
    DatabaseError,
    InputError,
    MuxError,
    MuxWarning,
    Question,
    QuestionError,
    StaleWarning,
    StateError,
    UnknownNetworkError,
)

if TYPE_CHECKING:
    from mux_graphdb.api.auditing import Audit
    from mux_graphdb.api.database import Database, connect
    from mux_graphdb.api.explanation import Explanation
    from mux_graphdb.api.memory import reconstruct
    from mux_graphdb.api.querying import Rows
    from mux_graphdb.api.records import GenerationSummary, NetworkInfo, ObservationSummary, RunSummary
    from mux_graphdb.api.result import Result
    from mux_graphdb.api.syncing import SyncSummary
    from mux_graphdb.batch.spec import Spec
    from mux_graphdb.dynamics.centrality import Centrality
    from mux_graphdb.dynamics.change import Changes
    from mux_graphdb.dynamics.closure import Closure, CriticalStations
    from mux_graphdb.dynamics.communities import Communities
    from mux_graphdb.dynamics.percolation import Percolation
    from mux_graphdb.dynamics.properties import Properties
    from mux_graphdb.dynamics.simulation import Forecast, Simulation
    from mux_graphdb.dynamics.spread import Spread
    from mux_graphdb.dynamics.walk import Walk
    from mux_graphdb.inference.scores import Evaluation, Scores
    from mux_graphdb.ingest.summary import ImportSummary
    from mux_graphdb.model import Evidence, Multiplex, Run
    from mux_graphdb.planning.audit import Verdict
    from mux_graphdb.planning.budget import Budget, Target
    from mux_graphdb.planning.indicator import Indicator, indicator
    from mux_graphdb.planning.prediction import Prediction
    from mux_graphdb.request import ReadOptions
    from mux_graphdb.synthetic.generators import generate
    from mux_graphdb.synthetic.observe import observe

# Each name is loaded from its module on first use, so that `mux --help` does not wait for pandas.
_MODULES = {
    "api.auditing": ["Audit"],
    "api.database": ["Database", "connect"],
    "api.explanation": ["Explanation"],
    "api.memory": ["reconstruct"],
    "api.querying": ["Rows"],
    "api.records": ["GenerationSummary", "NetworkInfo", "ObservationSummary", "RunSummary"],
    "api.result": ["Result"],
    "api.syncing": ["SyncSummary"],
    "batch.spec": ["Spec"],
    "dynamics.centrality": ["Centrality"],
    "dynamics.change": ["Changes"],
    "dynamics.closure": ["Closure", "CriticalStations"],
    "dynamics.communities": ["Communities"],
    "dynamics.percolation": ["Percolation"],
    "dynamics.properties": ["Properties"],
    "dynamics.simulation": ["Forecast", "Simulation"],
    "dynamics.spread": ["Spread"],
    "dynamics.walk": ["Walk"],
    "request": ["ReadOptions"],
    "inference.scores": ["Evaluation", "Scores"],
    "ingest.summary": ["ImportSummary"],
    "model": ["Evidence", "Multiplex", "Run"],
    "planning.audit": ["Verdict"],
    "planning.budget": ["Budget", "Target"],
    "planning.indicator": ["Indicator", "indicator"],
    "planning.prediction": ["Prediction"],
    "synthetic.generators": ["generate"],
    "synthetic.observe": ["observe"],
}

__all__ = [
    "Audit",
    "Budget",
    "Centrality",
    "Changes",
    "Closure",
    "Communities",
    "ConvergenceWarning",
    "CriticalStations",
    "Database",
    "DatabaseError",
    "Evaluation",
    "Evidence",
    "Explanation",
    "Forecast",
    "GenerationSummary",
    "ImportSummary",
    "Indicator",
    "InputError",
    "Multiplex",
    "MuxError",
    "MuxWarning",
    "NetworkInfo",
    "ObservationSummary",
    "Percolation",
    "Prediction",
    "Properties",
    "Question",
    "QuestionError",
    "ReadOptions",
    "Result",
    "Rows",
    "Run",
    "RunSummary",
    "Scores",
    "Simulation",
    "Spec",
    "Spread",
    "StaleWarning",
    "StateError",
    "SyncSummary",
    "Target",
    "UnknownNetworkError",
    "Verdict",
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
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
