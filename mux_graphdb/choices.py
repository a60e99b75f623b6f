"""The values that parameters and flags can take."""

from __future__ import annotations

from typing import Literal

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
