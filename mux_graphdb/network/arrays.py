"""Array types and helpers: searching sorted keys, working in blocks, and hashing names.

A random choice about a node or an edge is derived from a hash of its name, so that adding others does not change it.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mux_graphdb.parallel import map_blocks

# With AVX-512, OpenBLAS multiplies five columns of single precision in registers whose spare lanes hold leftovers.
# The product is right, but the leftovers now and then raise this flag.
warnings.filterwarnings("ignore", "invalid value encountered in matmul", RuntimeWarning, r"mux_graphdb\.")

Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Names = NDArray[np.object_]
Hashes = NDArray[np.uint64]
F32 = np.float32

_BLOCK, _LARGE = 500_000, 10_000_000  # cells


def locate(keys: Ints, wanted: Ints) -> Ints:
    """The position of each wanted value in the sorted `keys`, or -1."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)


def distinct(values: Ints) -> Ints:
    """The sorted distinct values. Sorting is several times as fast as `np.unique` on large keys."""
    ordered = np.sort(values, axis=None)
    return np.asarray(ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0])


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """`range(start, start + length)` for each pair, end to end."""
    offsets = np.cumsum(lengths) - lengths
    return np.asarray(np.arange(int(lengths.sum())) + np.repeat(starts - offsets, lengths))


def blocks(rows: int, width: int) -> list[slice]:
    """Slices that cut so many `rows` into blocks, for which temporary arrays of `width` columns stay small."""
    step = max(_BLOCK // max(width, 1), 1)
    return [slice(at, at + step) for at in range(0, max(rows, 1), step)]


def cell_type(shape: tuple[int, ...]) -> type[np.floating[Any]]:
    """The float type for an array of this `shape`: single precision if it is large, to halve its size."""
    return np.float32 if np.prod(shape) > _LARGE else np.float64


def by_blocks(shape: tuple[int, int], rows_of: Callable[[slice], Floats]) -> Floats:
    """An array of this `shape`, filled in parallel with what `rows_of` gives for each of its `blocks`."""
    found = np.empty(shape, cell_type(shape))
    map_blocks(lambda block: np.copyto(found[block], rows_of(block)), blocks(*shape))
    return found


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


def cap_within(counts: Ints, budget: int) -> int:
    """The largest cap on each count that keeps their sum within the `budget`, and 3 at least."""
    totals = np.cumsum(np.cumsum(np.bincount(counts)[::-1])[::-1][1:])
    if not len(totals) or totals[-1] <= budget:
        return budget
    return max(int(np.searchsorted(totals, budget, side="right")), 3)
