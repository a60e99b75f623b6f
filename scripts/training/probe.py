"""The case whose scores are shipped with the weights. A test holds the package's network to them."""

import numpy as np

from mux_graphdb.inference.structured.label_features import LabelFeatures
from mux_graphdb.inference.structured.topology import Topology
from mux_graphdb.network import UNKNOWN, Evidence
from mux_graphdb.network.arrays import name_hashes, pair_hashes, uniform


def probe():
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
    return LabelFeatures(Topology(evidence), evidence, np.array([0.4, np.nan, np.nan]))
