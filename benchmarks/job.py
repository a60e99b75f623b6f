"""The whole job from the command line, beside a script that only writes: the figures of docs/production.md.

python benchmarks/job.py                          10^6 edges in 2 layers
python benchmarks/job.py --layers 30 --alone      without the plain script, the update and the later queries
python benchmarks/job.py --edges 1e7 --alone

It stores networks named bench-*, so point MUX_HOME at a scratch folder. A small job warms the server up first.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import uuid
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import mux_graphdb

MUX = [sys.executable, "-m", "mux_graphdb"]


def problem(edges, layers):
    """Heavy tails and a mean degree of 10. A quarter is observed: of the cells or, with many layers, of the links."""
    truth = mux_graphdb.generate("degrees", edges // 5, 10 / layers, layers=layers)
    used, ends = np.unique(truth.ends, return_inverse=True)  # A file has no nodes without edges.
    truth = replace(truth, nodes=truth.nodes[used], ends=ends)
    return mux_graphdb.observe(truth, 0.25, "cells" if layers == 2 else "links")


def link_rows(evidence):
    edge, layer = np.nonzero(evidence.seen)
    observed = evidence.pairs(edge, layer).assign(present=evidence.state[edge, layer] > 0)
    return pd.concat([evidence.pairs(np.arange(len(evidence.ends))).assign(layer="", present=True), observed])


def new_rows(evidence, count=100):
    """New edges between stored nodes, a quarter of them with a label."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.choice(evidence.nodes, (count, 2)), columns=["source", "target"])
    return rows.assign(layer=np.where(rng.random(count) < 0.25, rng.choice(evidence.layers, count), ""))


def write_files(edges, layers, folder):
    link_rows(problem(100_000, 2)).to_csv(folder / "small.csv", index=False)
    link_rows(evidence := problem(edges, layers)).to_csv(folder / "links.csv", index=False)
    new_rows(evidence).to_csv(folder / "new.csv", index=False)


def timed(what, *words):
    """The seconds of a command. They are printed with its peak memory."""
    start, process = time.perf_counter(), subprocess.Popen(words, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    seconds, own = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    print(
        f"{what}: {seconds:.1f} s ({own:.0f} s of its own processor time), {usage.ru_maxrss / 1e6:.1f} GB", flush=True
    )
    return seconds


def measure(folder, alone):
    name = f"bench-{uuid.uuid4().hex[:8]}"
    hubs = [*MUX, "query", "hubs", "-p", f"network={name}"]
    for words in (["import", f"{name}-small", folder / "small.csv"], ["reconstruct", f"{name}-small"]):
        subprocess.run([*MUX, *words], check=True, capture_output=True)
    imported = timed("import", *MUX, "import", name, folder / "links.csv")
    first, asked = timed("reconstruct", *MUX, "reconstruct", name), timed("the first query", *hubs)
    if alone:
        return
    ratios = {"the first query, over a repeated one": asked / (repeated := timed("a repeated query", *hubs))}
    with mux_graphdb.connect() as db:
        db.connection.write("CREATE (:Unrelated)")
    ratios["a query after another client's write"] = timed("a query after another write", *hubs) / repeated
    run = json.loads(subprocess.check_output([*MUX, "show", name, "--json"]))["run"]
    timed("import of 100 rows", *MUX, "import", name, folder / "new.csv")
    ratios["an update, over the first reconstruct"] = timed("update", *MUX, "reconstruct", name) / first
    script = [sys.executable, Path(__file__).with_name("plain.py"), f"{name}-plain", folder / "links.csv"]
    plain = timed("the plain script", *script, str(run["stored_links"]))
    ratios["the whole job, over the plain script"] = (imported + first + asked) / plain
    print(pd.Series(ratios).round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=float, default=1e6)
    parser.add_argument("--layers", type=int, default=2)
    parser.add_argument("--alone", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        with ProcessPoolExecutor(1) as pool:  # Its memory is free again before the job begins.
            pool.submit(write_files, int(options.edges), options.layers, Path(scratch)).result()
        measure(Path(scratch), options.alone)
