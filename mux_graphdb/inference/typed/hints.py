"""What a run says of layers that have few labels, and of constraints that the labels show but nobody declared."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.labelling import RARE, rare_layers
from mux_graphdb.inference.typed.kinds import Kinds
from mux_graphdb.messages import Remark
from mux_graphdb.model import ABSENT, PRESENT, UNKNOWN
from mux_graphdb.model.evidence import row_counts

_ENOUGH = 20  # labelled links, to show a pattern


def hints(model: FittedModel) -> list[Remark]:
    """For a result of the structured model."""
    evidence, found = model.evidence, list[Remark]()
    present, layers = evidence.state == PRESENT, np.array(evidence.layers, object)
    links, linked, is_open = present.sum(0), row_counts(present), (evidence.settled == UNKNOWN).any(0)
    if (rare := rare_layers(links) & is_open).any():
        found.append({"kind": "rare layers", "links": RARE, "layers": layers[rare].tolist()})
    if model.learned is not None and model.learned.blend.of_kinds and (unrecorded := model.learned.blend.unrecorded):
        count = int(np.count_nonzero(Kinds(evidence).unrecorded(evidence.ends[linked == 0]) > 0.5))
        found += [{"kind": "unrecorded", "edges": count, "layers": layers[list(unrecorded)].tolist()}] * (count > 0)
    # It is worth a word only while the result still expects some edges in two layers.
    extra = model.reliability.sum(dtype=float) / len(linked) - 1
    if linked.max() == 1 and linked.sum() >= 5 * _ENOUGH and extra > 0.02 and evidence.most.max() > 1:
        found.append({"kind": "exclusive", "edges": int(linked.sum())})
    if evidence.directed:
        edge, layer = np.nonzero(present)
        reverse = evidence.reverse[edge]
        one_way = np.bincount(layer, (reverse < 0) | (evidence.state[reverse, layer] == ABSENT), len(links))
        agree = np.bincount(layer, present[reverse, layer], len(links))
        both_ways = (one_way == 0) & (agree >= RARE) & (links >= _ENOUGH)
        both_ways &= agree >= 0.97 * np.bincount(layer, linked[reverse] > 0, len(links))
        both_ways[evidence.symmetric] = False
        if (both_ways & is_open).any():
            found.append({"kind": "symmetric", "layers": layers[both_ways & is_open].tolist()})
    return found
