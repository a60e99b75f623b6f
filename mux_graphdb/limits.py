"""What input may be: its limits, and the values that parameters and flags can take.

The limits are far above real use. Past one, the refusal comes before the memory is spent.
"""

from __future__ import annotations

from typing import Literal

NAME_BYTES = 4_000  # Neo4j indexes about 8 KB, and a key holds the network's name too
TEXT_BYTES = 200_000  # of an attribute's value, such as a vector of 8,000 numbers
NETWORK_NAME_CHARACTERS = 200
LINE_CHARACTERS = 1_000_000
COLUMNS = 20_000
JSON_DEPTH = 500  # Python's parser gives up somewhat beyond it
ATTRIBUTES = 500  # of nodes, and of edges; each is a clause of one query
LAYERS = 5_000
CELLS = 500_000_000  # edges times layers
# A fit is refused if the machine has less than so many bytes: per cell and per degree, per cell that the pretrained
# network sees, and per cell in the EM.
FIT_BYTES_PER_CELL, FIT_BYTES_PER_DEGREE, NETWORK_BYTES_PER_CELL, EM_BYTES_PER_CELL = 20, 70, 120, 100
RESULT_RELATIONSHIPS = 250_000_000  # They take about an hour to write.
ROW_CELLS = 40_000_000  # parallel rows times layers; past it, each row gets a guess from its pair
ORDERED_ROWS = 2_000_000  # whose order a network remembers, since each import of rows reads all of it
PAIRS_UNDER_AND = 5_000_000  # that are listed in one layer
BOUND_DEGREES, BOUND_LAYERS = 5_000, 6  # of the Cramér-Rao bound, whose matrix is dense in nodes times layers
SAMPLES = 100_000
STACKED_VALUES = 50_000_000  # rows times columns of a table of samples, which is held whole
CASES = 1_000_000  # of a sweep
UNPACKED_BYTES = 4 * 2**30
PACKING_RATIO = 200  # tables pack about 10 to 1; checked only beyond PACKING_GRACE_BYTES
PACKING_GRACE_BYTES = 64 * 2**20

# Where the EM stops by default: at this mean change of an expected degree, or after so many iterations.
EM_TOLERANCE = 1e-4
EM_ITERATIONS = 1000
Aggregation = Literal["or", "sum", "and"]
Blank = Literal["unknown", "yes", "no"]
ChangedRows = Literal["add", "correct"]
Component = Literal["mutual", "any"]
Conflicts = Literal["refuse", "skip", "vote"]
End = Literal["source", "target", "node"]
OfResult = Literal["reconstruction", "degrees", "rows", "samples", "node-samples"]
Exportable = Literal[OfResult, "truth", "observations", "aggregate", "surveyed", "respondents"]
Fewest = Literal["changes", "hops"]
Kind = Literal["er", "degrees"]
LayerBy = Literal["file", "mode", "route", "agency"]
Lists = Literal["split", "keep"]
Measure = Literal["degree", "in", "out", "pagerank", "betweenness"]
MissingEnds = Literal["drop", "keep"]
Model = Literal["auto", "configuration"]
On = Literal["truth", "reconstruction", "aggregate"]
PointZero = Literal["drop", "keep"]
RatioForm = Literal["power", "mean-field"]
Regime = Literal["cells", "nodes", "edges", "links"]
Removal = Literal["random", "degree"]
Status = Literal["new", "current", "stale", "incomplete"]
Unit = Literal["rows", "edges", "cells", "nodes"]
ZeroWeight = Literal["absent", "link"]
