"""The few types that everything passes around."""

from mux_graphdb.model.arrays import Bools, Floats, Ints
from mux_graphdb.model.evidence import ABSENT, PRESENT, UNKNOWN, Evidence
from mux_graphdb.model.fit import FLOOR, Fit, Run
from mux_graphdb.model.graph import Graph, Multiplex

__all__ = [
    "ABSENT",
    "FLOOR",
    "PRESENT",
    "UNKNOWN",
    "Bools",
    "Evidence",
    "Fit",
    "Floats",
    "Graph",
    "Ints",
    "Multiplex",
    "Run",
]
