"""What the benchmarks share. Real networks are read from MUX_DATA (default: ../shared/data), and none is shipped."""

import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

import mux_graphdb
from mux_graphdb.formats.reading import read_source
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.conversion import to_evidence, to_truth
from mux_graphdb.ingest.merge import merge
from mux_graphdb.network.tables import Contents, Rules
from mux_graphdb.parallel import core_count
from mux_graphdb.request import Request

DATA = Path(os.environ.get("MUX_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
NETWORKS = ("auger6", "celegans", "college4", "euair3", "euair37", "london", "sacchpomb", "sfhh")


def need_data():
    if not DATA.is_dir():
        print(f"Skipped: the real networks are not in {DATA}. Set MUX_DATA.")
        sys.exit(0)


def load(path, edge_attributes=(), **rules):
    """The truth in a file, and its aggregate with the weights and attributes that the file gives."""
    found = Rules(**rules)
    links = read_source(DATA / path, Request(edge_attributes=edge_attributes, directed=found.directed))
    contents = merge(Contents(found), prepare(links, found, Request(truth=True))).contents
    return to_truth(contents), to_evidence(contents)


def network(name):
    return load(f"networks/{name}.csv")[0]


def scoring_networks(names=()):
    """The files of the networks that no model was trained on, or of those among them with these names."""
    found = {
        path.stem: path for folder in ("networks", "corpus/test") for path in DATA.resolve().glob(f"{folder}/*.csv")
    }
    if unknown := set(names) - set(found):
        sys.exit(f"There is no network {min(unknown)!r} in {DATA}. It has: {', '.join(sorted(found))}.")
    return [found[name] for name in sorted(names or found)]


def tabulate(function, cases):
    """A row per case, computed on all cores, or on MUX_WORKERS of them."""
    with ProcessPoolExecutor(core_count(None)) as pool:
        return pd.DataFrame(pool.map(function, *zip(*cases, strict=True)))


def show(title, frame, digits=3):
    print(f"\n{title}\n{frame.round(digits).to_string()}", flush=True)


def measure(work, repeats=1):
    """The outcome, the best seconds, and the process's peak memory in MB."""
    process, done, peak = psutil.Process(), threading.Event(), [0]

    def watch():
        while True:
            peak[0] = max(peak[0], process.memory_info().rss)
            if done.wait(0.02):
                return

    threading.Thread(target=watch, daemon=True).start()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        outcome = work()
        times.append(time.perf_counter() - start)
    done.set()
    return outcome, min(times), peak[0] / 1e6


def fresh(db, name):
    with suppress(mux_graphdb.InputError):
        db.drop(name)
    return name
