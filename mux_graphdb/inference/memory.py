"""Refusing a fit before it runs out of memory."""

from mux_graphdb import limits
from mux_graphdb.errors import InputError
from mux_graphdb.machine import memory_mb
from mux_graphdb.model import Evidence


def check_memory(evidence: Evidence, per_cell: int = limits.FIT_BYTES_PER_CELL, groups: int = 0) -> None:
    """For a fit with these bytes `per_cell`, in which the pretrained network sees so many `groups` of layers."""
    edges, layers = evidence.shape
    needed = edges * (layers * per_cell + groups * limits.NETWORK_BYTES_PER_CELL)
    needed += evidence.n_sides * layers * limits.FIT_BYTES_PER_DEGREE
    if needed / 2**20 > memory_mb():
        raise InputError(
            f"{edges * layers:,} cells need at least {needed / 2**30:.0f} GB, "
            f"and this machine has {memory_mb() / 1024:.0f}. "
            "Use fewer layers (a longer --window), or a part of the network (mux subset)."
        )
