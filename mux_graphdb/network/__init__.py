"""The few types that everything passes around."""

from mux_graphdb.network.arrays import Bools, Floats, Ints
from mux_graphdb.network.evidence import ABSENT, PRESENT, UNKNOWN, Evidence
from mux_graphdb.network.graph import Graph, Multiplex
from mux_graphdb.network.run import FLOOR, Run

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
