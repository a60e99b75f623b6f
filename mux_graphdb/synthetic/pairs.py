"""Random pairs of nodes, in time linear in their number."""

from __future__ import annotations

import numpy as np

from mux_graphdb.model import Ints


def pair_count(nodes: int, directed: bool = False) -> int:
    return nodes * (nodes - 1) // (1 if directed else 2)


def random_pairs(nodes: int, count: int, rng: np.random.Generator, directed: bool = False) -> Ints:
    """Distinct pairs, uniformly and in random order, as the numbers of `Graph.keys`."""
    # Number the pairs by one end and the step around a ring to the other; without direction, half the steps suffice.
    step, source = np.divmod(rng.choice(pair_count(nodes, directed), count, replace=False), nodes)
    target = (source + step + 1) % nodes
    if not directed:
        source, target = np.minimum(source, target), np.maximum(source, target)
    return np.asarray(source * nodes + target)
