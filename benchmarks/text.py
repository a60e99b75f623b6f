"""The time and memory of a fit on many rows with a sentence each: the figures of docs/production.md.

python benchmarks/text.py [ROWS]
"""

import resource
import sys
import time

import numpy as np
import pandas as pd

import mux_graphdb

KINDS, WORDS, LENGTH = 4, 30_000, 20


def table_of(rows):
    """Three rows to a pair on average, a fifth of them labelled. Every fifth word of a sentence depends on the kind."""
    rng = np.random.default_rng(0)
    ends = rng.integers(rows // 20, size=(rows // 3, 2))[rng.integers(rows // 3, size=rows)]
    kind = rng.integers(KINDS, size=rows)
    words = pd.array(["".join(rng.choice([*"abcdefghijklmnop"], rng.integers(2, 10))) for _ in range(WORDS)], "str")
    sentence = pd.Series("", range(rows), "str")
    for at in range(LENGTH):
        chosen = (WORDS ** rng.random(rows)).astype(int) + (at % 5 == 0) * 50 * kind
        sentence += words.take(chosen % WORDS) + " "
    table = pd.DataFrame({"source": ends[:, 0], "target": rows + ends[:, 1], "sentence": sentence})
    return table.assign(layer=pd.Series(kind).map("kind {}".format).where(rng.random(rows) < 0.2)), kind


if __name__ == "__main__":
    table, kind = table_of(int(sys.argv[1]) if sys.argv[1:] else 1_000_000)
    start = time.perf_counter()
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["sentence"])
    seconds, said = time.perf_counter() - start, result.join(table)["likeliest_layer"].str[-1].astype(int)
    error, peak = (said != kind)[table["layer"].isna()].mean(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{seconds:.0f} s, {peak / 1e6:.2f} GB, {error:.3f} wrong, {result.run.expected_unit_error:.3f} expected")
