"""The few types that everything passes around."""

from mux_graphdb.model.arrays import Bools, Floats, Ints
from mux_graphdb.model.evidence import ABSENT, PRESENT, UNKNOWN, Evidence
from mux_graphdb.model.graph import Graph, Multiplex
from mux_graphdb.model.run import FLOOR, Run

__all__ = [
    "ABSENT",
    "FLOOR",
    "PRESENT",
    "UNKNOWN",
    "Bools",
    "Evidence",
    "Floats",
    "Graph",
    "Ints",
    "Multiplex",
    "Run",
]
