"""The connected components of a network."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mux_graphdb.model.arrays import Ints


def pieces(ends: Ints, size: int) -> Ints:
    """(size,) the number of each node's connected component, whatever the layers and directions."""
    matrix = sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (size, size))
    return np.asarray(connected_components(matrix, directed=False)[1])
