"""The shipped weights. They carry the names of their inputs, and what the trained network made of one small case."""

from __future__ import annotations

import hashlib
import io
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from mux_graphdb.inference.structured.inputs import Labels
from mux_graphdb.inference.structured.network import Network, Operations
from mux_graphdb.inference.structured.shape import Shape
from mux_graphdb.model import UNKNOWN, Evidence, Floats
from mux_graphdb.model.hashing import name_hashes, pair_hashes, uniform

FILE = "trained.npz"


@cache
def shipped() -> tuple[Network, Floats, str]:
    """The network, the scores that it gave to `probe` in training, and a fingerprint of its weights."""
    data = resources.files(__package__).joinpath(FILE).read_bytes()
    return *read(data), hashlib.sha256(data).hexdigest()[:12]


def read(data: bytes) -> tuple[Network, Floats]:
    """The network and its scores of `probe`, from the bytes of a file that training wrote."""
    parts: dict[str, dict[str, Any]] = {}
    for key, values in np.load(io.BytesIO(data)).items():
        part, name = key.split(": ")
        parts.setdefault(part, {})[name] = values
    names = {kind: found.tolist() for kind, found in parts["inputs"].items()}
    rounds = [parts[part] for part in sorted(parts) if part.startswith("round")]
    return Network(names, parts["first"], rounds, parts["last"], Operations()), parts["probe"]["scores"]


def probe() -> Labels:
    """A small case on which no input is idle. It comes from hashes, so no library's generator can change it."""
    nodes = np.array([f"{at:02}" for at in range(48)], object)
    ends = np.argwhere(~np.eye(len(nodes), dtype=bool))
    lots = uniform(pair_hashes(name_hashes(nodes), ends, True)[:, None], np.arange(7, dtype=np.uint64))
    kept = lots[:, 6] < 1.5 / (2 + np.abs(ends[:, 0] - ends[:, 1]))
    ends, lots = ends[kept], lots[kept]
    member = lots[:, :3] < np.where(ends[:, :1] % 3 == np.arange(3), 0.9, 0.25)
    member[:, 0] |= ~member.any(1)
    seen, counted = (lots[:, 3:6] < 0.4) & (member | (np.arange(3) > 0)) | (ends[:, :1] < 4), ends[:, 1] % 4 == 0
    evidence = Evidence(
        nodes=nodes,
        layers=("a", "b", "c"),
        ends=ends,
        directed=True,
        state=np.where(seen, member, UNKNOWN).astype(np.int8),
        least=np.where(counted, member.sum(1), 1),
        most=np.where(counted, member.sum(1), 3),
        ordered=True,
    )
    return Labels(Shape(evidence), evidence, np.array([0.4, np.nan, np.nan]))
