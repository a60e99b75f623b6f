"""Mutual components: the largest sets of nodes that each layer connects by itself. Directions are ignored.

All pieces are followed through the cascade. Following only the largest can end with a smaller set, or none.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mux_graphdb.model import UNKNOWN, Bools, Fit, Ints, Multiplex
from mux_graphdb.model.arrays import distinct, locate
from mux_graphdb.model.graph import decode_pairs


@dataclass(frozen=True)
class Components:
    """The links that lie within mutual components. Taking nodes away never brings another link back."""

    nodes: Ints  # the positions of the nodes that still have links
    layers: list[tuple[Ints, Ints]]  # each layer's sources, sorted, and targets, as places in `nodes`
    giant: Ints  # the positions of the largest component's nodes; none if it would be one node alone

    @classmethod
    def of(cls, network: Multiplex) -> Components:
        source, target = np.ascontiguousarray(network.ends.T, np.int32)
        nodes = np.arange(len(network.nodes))
        return cls(nodes, [(source[links], target[links]) for links in network.member.T], nodes).among(
            np.ones(len(nodes), bool)
        )

    def among(self, kept: Bools) -> Components:
        """What is left when only these of the network's nodes are."""
        nodes, layers, alive = self.nodes, list(self.layers), kept[self.nodes]
        settled, turn = 0, 0
        while settled < len(layers):
            if not alive.all():
                place, nodes = (np.cumsum(alive, dtype=np.int32) - 1), nodes[alive]
                inside = [np.flatnonzero(alive.take(source) & alive.take(target)) for source, target in layers]
                layers = [
                    (place.take(a.take(at)), place.take(b.take(at))) for (a, b), at in zip(layers, inside, strict=True)
                ]
            if not len(nodes):
                return Components(nodes, layers, nodes)
            label = _label(*layers[turn], len(nodes))
            sizes = np.bincount(label)
            alive, settled = sizes.take(label) > 1, settled + 1
            for other, (source, target) in enumerate(layers):
                if other != turn and not (within := label.take(source) == label.take(target)).all():
                    layers[other], settled = (source[within], target[within]), 1
            turn = (turn + 1) % len(layers)
        return Components(nodes, layers, nodes[(label == sizes.argmax()) & alive])


def _label(source: Ints, target: Ints, size: int) -> Ints:
    starts = np.zeros(size + 1, np.int32)
    np.cumsum(np.bincount(source, minlength=size), out=starts[1:])
    matrix = sparse.csr_array((np.ones(len(target)), target, starts), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])


def connected_by_reliability(network: Multiplex, fit: Fit) -> Multiplex:
    """The paper's step: add unknown cells, most reliable first, until the mutual component holds all that it can."""
    evidence = fit.evidence
    edge, layer = np.nonzero((evidence.settled == UNKNOWN) & ~network.on(evidence))
    order = np.argsort(-fit.reliability[edge, layer], kind="stable")
    keys = distinct(np.concatenate([network.keys, evidence.keys]))
    at = locate(keys, evidence.keys)

    def with_first(count: int) -> Multiplex:
        member = np.zeros((len(keys), len(network.layers)), bool)
        member[locate(keys, network.keys)] = network.member
        member[at[edge[order[:count]]], layer[order[:count]]] = True
        return replace(network, ends=decode_pairs(keys, len(network.nodes)), member=member)

    low, high = 0, len(order)
    most = len(Components.of(with_first(high)).giant)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if len(Components.of(with_first(middle)).giant) == most else (middle + 1, high)
    return with_first(low)
