"""Find the first label or edge that violates `--allowed`, `--symmetric` or `--exclusive`."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mux_graphdb.model.arrays import Bools
from mux_graphdb.model.evidence import ABSENT, PRESENT, Evidence, row_counts


class _Violation(NamedTuple):
    edge: int
    layer: int | None  # if one cell is at fault
    words: str  # They name the edge, the cause, and what to do.


def first_violation(evidence: Evidence) -> _Violation | None:
    """The first edge that breaks one of the constraints of `evidence`, if any does."""
    if not evidence.constraints:
        return None
    layers, settled, symmetric, reverse = evidence.layers, evidence.settled, evidence.symmetric, evidence.reverse
    links, one_way = settled == PRESENT, np.zeros(evidence.shape, bool)
    one_way[:, symmetric] = (settled[:, symmetric][reverse] == ABSENT) | (reverse < 0)[:, None]
    forbidden = evidence.constraints.ruled_out(evidence.types, evidence.ends, layers, evidence.directed)

    def found(wrong: Bools, layer: int | None, cause: str) -> _Violation:
        others = f" The same goes for {wrong.sum() - 1:,} more." if wrong.sum() > 1 else ""
        return _Violation(int(wrong.argmax()), layer, f"{evidence.pair_name(int(wrong.argmax()))} {cause}.{others}")

    if (wrong := (links & forbidden).any(1)).any():
        layer = int((links & forbidden)[wrong.argmax()].argmax())
        first, second = evidence.types.fillna("any type").iloc[evidence.ends[wrong.argmax()]]
        cause = f"is in {layers[layer]!r}, which by --allowed does not join {first!r} and {second!r}"
        return found(wrong, layer, f"{cause}. Correct the label or the nodes' types, or allow it")
    if (wrong := (links & one_way).any(1)).any():
        layer = int((links & one_way)[wrong.argmax()].argmax())
        other = "is no edge" if reverse[wrong.argmax()] < 0 else "cannot be in it"
        cause = f"is in {layers[layer]!r}, which is --symmetric, but the other direction {other}"
        return found(wrong, layer, f"{cause}. Correct one of the two")
    if (wrong := (row_counts(links) > 1) & evidence.constraints.exclusive).any():
        first, second = (layers[at] for at in np.flatnonzero(links[wrong.argmax()])[:2])
        return found(wrong, None, f"is in {first!r} and in {second!r}, but the layers are --exclusive. Keep one label")
    too_few = row_counts(settled != ABSENT) < evidence.least
    if (wrong := too_few & (row_counts(evidence.state != ABSENT) >= evidence.least)).any():
        cause = "is an edge, but --allowed, --symmetric and its labels leave it too few layers"
        return found(wrong, None, f"{cause}. Allow more, or add a layer for the rest with --layers")
    return None
