"""Random numbers that are tied to names, so that another node or edge changes nobody else's."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mux_graphdb.model.arrays import Floats, Ints, Names

Hashes = NDArray[np.uint64]


def name_hashes(names: Names | tuple[str, ...]) -> Hashes:
    """A hash of each name, the same in every process."""
    return np.asarray(pd.util.hash_array(np.asarray(names, object), categorize=False), np.uint64)


def pair_hashes(nodes: Hashes, ends: Ints, directed: bool) -> Hashes:
    """(edges,) a hash of each pair of nodes, from the (nodes,) hashes of their names."""
    source, target = nodes[ends[:, 0]], nodes[ends[:, 1]]
    return mix(source + (mix(target) if directed else target))


def uniform(hashes: Hashes, stream: int | Hashes) -> Floats:
    """Numbers in (0, 1) that depend on nothing but each hash and the stream. An array of streams is broadcast."""
    bits = mix(hashes ^ mix(np.atleast_1d(np.asarray(stream, np.uint64)))) >> np.uint64(12)
    return np.asarray((bits + 0.5) * 2.0**-52)


def mix(bits: Hashes) -> Hashes:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014), with Stafford's constants."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(bits ^ (bits >> np.uint64(31)))
