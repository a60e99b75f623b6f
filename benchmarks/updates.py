"""How far a stored model is from a new fit after some edges were added. `steady_share` rests on this.

python benchmarks/updates.py
"""

from dataclasses import replace

import numpy as np
from common import show, tabulate

import mux_graphdb
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.incremental import is_steady, rescored
from mux_graphdb.network.arrays import locate


def grown(evidence, count, rng):
    """With more edges at nodes that are chosen by their degrees. Each has the labels of a random edge."""
    ends = np.sort(rng.choice(evidence.ends.ravel(), (count, 2)))
    keys = np.setdiff1d(ends[ends[:, 0] != ends[:, 1]] @ [len(evidence.nodes), 1], evidence.keys)
    more = evidence.with_pairs(keys, as_edges=True)
    state = more.state.copy()
    state[locate(more.keys, keys)] = rng.choice(evidence.state, len(keys))
    return replace(more, state=state)


def gaps(nodes, layers, regime, seed):
    evidence = mux_graphdb.observe(mux_graphdb.generate("degrees", nodes, 4, layers=layers, seed=seed), 0.25, regime)
    former, found = fit(evidence, FitOptions()), {}
    for share in (0.0001, 0.0005, 0.002):
        more = grown(evidence, round(share * len(evidence.ends)), np.random.default_rng(seed))
        model = replace(former, evidence=more)
        if is_steady(model, FitOptions()) and (updated := rescored(model, 0.01)):
            found[share] = np.abs(updated.reliability - fit(more, FitOptions()).reliability).max()
    return found


if __name__ == "__main__":
    sizes = ((8000, 2), (20_000, 2), (5000, 3), (3000, 5))
    cases = [(*size, regime, seed) for size in sizes for regime in ("cells", "edges", "links") for seed in range(2)]
    table = tabulate(gaps, cases)
    show("The largest gap of any cell, by the share of the edges that is new", table.agg(["count", "median", "max"]), 4)
