"""The inputs that come from the aggregate alone, by name. They stay the same whichever labels are hidden."""

from __future__ import annotations

import numpy as np

from mux_graphdb.inference.aggregation import BLOCK_CELLS
from mux_graphdb.inference.structured.surroundings import F32, Pairs, Surroundings
from mux_graphdb.model import Floats, Graph, Ints
from mux_graphdb.parallel import map_blocks

Named = dict[str, Floats]


class Shape:
    """All edges in blocks, and the place of any pair in the aggregate."""

    def __init__(self, graph: Graph, block_cells: int = BLOCK_CELLS) -> None:
        self.graph, self.around = graph, Surroundings(graph)
        self._step = max(block_cells // len(graph.layers), 32)
        self.blocks = self.in_blocks(graph.ends)
        degree = np.maximum(self.around.degree, 1)
        common = np.concatenate([block.common for block in self.blocks])
        closed = np.bincount(graph.ends.ravel(), np.repeat(common, 2), len(degree))
        self._clustering = np.sqrt(np.minimum(closed / np.maximum(degree * (degree - 1), 1), 1)).astype(F32)
        self._around = (self.around.walk @ np.log(degree) / 2).astype(F32)
        raw = np.hstack(map_blocks(lambda block: np.stack(list(self._raw(block).values())), self.blocks))
        self._mean, self._spread = raw.mean(1, dtype=float).astype(F32), raw.std(1, dtype=float).astype(F32) + F32(0.02)
        names = list(self._raw(self.blocks[0]))
        self.of_network = {f"mean {name}": value for name, value in zip(names, self._mean, strict=True)}
        self.of_network |= {f"spread of {name}": value for name, value in zip(names, self._spread, strict=True)}

    def in_blocks(self, ends: Ints) -> list[Pairs]:
        """Describe the (pairs, 2) `ends`, a block at a time."""
        return map_blocks(lambda at: self.around.pairs(ends[at : at + self._step]), range(0, len(ends), self._step))

    def of_pairs(self, pairs: Pairs) -> tuple[Named, Named]:
        """(pairs,) each pair's place as it is, and in standard deviations among this network's edges."""
        raw = self._raw(pairs)
        scaled = np.clip((np.stack(list(raw.values())) - self._mean[:, None]) / self._spread[:, None], -4, 4)
        return raw, {f"relative {name}": values for name, values in zip(raw, scaled, strict=True)}

    def of_ends(self, pairs: Pairs) -> Named:
        """(2, pairs) the place of each end."""
        return {
            "degree": np.log(self._degree(pairs)) / 2,
            "side degree": np.log1p(pairs.others) / 2,
            "clustering": self._clustering[pairs.ends],
            "degrees around": self._around[pairs.ends],
            "direction": np.array([[1], [-1]], F32) * self.graph.directed,
        }

    def _degree(self, pairs: Pairs) -> Floats:
        return np.asarray((self.around.degree[pairs.ends] + (pairs.edge < 0)).astype(F32))

    def _raw(self, pairs: Pairs) -> Named:
        degree, common = self._degree(pairs), pairs.common
        found = {
            "common": np.log1p(common) / 2,
            "jaccard": np.sqrt(common / np.maximum(degree.sum(0) - common, common + 1)),
            "contained": common / np.maximum(degree.min(0) - 1, np.maximum(common, 1)),
            "likeness": pairs.likeness,
            "mutual": (pairs.reverse >= 0).astype(F32),
        }
        ends = self.of_ends(pairs)
        for name in ("side degree", "clustering", "degrees around"):
            # The ends of an undirected pair have no order, so the smaller value comes first.
            first, second = ends[name] if self.graph.directed else (ends[name].min(0), ends[name].max(0))
            found |= {f"first {name}": first, f"second {name}": second}
        return found
