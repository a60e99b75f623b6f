"""Array types, and the helpers on arrays that several packages need."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mux_graphdb.parallel import map_blocks

# With AVX-512, OpenBLAS multiplies five columns of single precision in registers whose spare lanes hold leftovers.
# The product is right, but the leftovers now and then raise this flag.
warnings.filterwarnings("ignore", "invalid value encountered in matmul", RuntimeWarning, r"mux_graphdb\.")

Bools = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Names = NDArray[np.object_]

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
    """Slices of so many `rows`, small enough that temporary arrays of `width` columns do not count."""
    step = max(_BLOCK // max(width, 1), 1)
    return [slice(at, at + step) for at in range(0, max(rows, 1), step)]


def cell_type(shape: tuple[int, ...]) -> type[np.floating[Any]]:
    """The type of a number per cell. A large table has half the precision, and so half the size."""
    return np.float32 if np.prod(shape) > _LARGE else np.float64


def by_blocks(shape: tuple[int, int], rows_of: Callable[[slice], Floats]) -> Floats:
    """A table of cells that is computed by `blocks` of its rows."""
    found = np.empty(shape, cell_type(shape))
    map_blocks(lambda block: np.copyto(found[block], rows_of(block)), blocks(*shape))
    return found
