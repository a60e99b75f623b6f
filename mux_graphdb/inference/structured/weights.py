"""The shipped weights. They carry the names of their inputs, and what the trained network made of one small case."""

import hashlib
import io
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from mux_graphdb.inference.structured.network import Network, Operations
from mux_graphdb.model import Floats

FILE = "trained.npz"


@cache
def shipped() -> tuple[Network, Floats, str]:
    """The network, the scores that it gave to a probe in training, and a fingerprint of its weights."""
    data = resources.files(__package__).joinpath(FILE).read_bytes()
    return *read(data), hashlib.sha256(data).hexdigest()[:12]


def read(data: bytes) -> tuple[Network, Floats]:
    """The network and its scores of the probe, from the bytes of a file that training wrote."""
    parts: dict[str, dict[str, Any]] = {}
    for key, values in np.load(io.BytesIO(data)).items():
        part, name = key.split(": ")
        parts.setdefault(part, {})[name] = values
    names = {kind: found.tolist() for kind, found in parts["inputs"].items()}
    rounds = [parts[part] for part in sorted(parts) if part.startswith("round")]
    return Network(names, parts["first"], rounds, parts["last"], Operations()), parts["probe"]["scores"]
