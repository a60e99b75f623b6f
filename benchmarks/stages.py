"""Time and peak memory of each stage, beside its floor in the same run: the figures of docs/performance.md.

python benchmarks/stages.py                                    10^4, 10^5 and 10^6 edges, at 2 and 30 layers
python benchmarks/stages.py --edges 1e7 --layers 2 --no-floors
python benchmarks/stages.py --extras                           small ratios, a hub and a clique, and adding rows

It stores networks named bench-*, so point MUX_HOME at a scratch folder.
"""

import argparse
import multiprocessing
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import floors
import numpy as np
import pandas as pd
import psutil
from common import show

import mux_graphdb
from mux_graphdb.api.listing import statuses
from mux_graphdb.dynamics.properties import properties
from mux_graphdb.formats.export import write_table
from mux_graphdb.formats.reading import read_source
from mux_graphdb.inference import configuration
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.limits import EM_TOLERANCE
from mux_graphdb.model import Multiplex
from mux_graphdb.request import Request
from mux_graphdb.store.access import open_network, open_writer
from mux_graphdb.store.checking import notice_edits
from mux_graphdb.store.former import read_former
from mux_graphdb.store.write_back import write_result


def assessed(evidence):
    """A default fit, with the doubt that it works out only on demand."""
    found = fit(evidence, FitOptions())
    found.degree_columns()
    return found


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


def problem(edges, layers):
    """Heavy tails and a mean degree of 10. A quarter is observed: of the cells or, with many layers, of the links."""
    truth = mux_graphdb.generate("degrees", edges // 5, 10 / layers, layers=layers)
    used, ends = np.unique(truth.ends, return_inverse=True)  # a file has no nodes without edges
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


def fresh(db, name):
    with suppress(mux_graphdb.InputError):
        db.drop(name)
    return name


def stages(edges, layers, database, with_floors, updates):
    evidence, rows = problem(edges, layers), []

    def stage(name, work, floor=None, repeats=1):
        outcome, seconds, memory = measure(work, repeats)
        least = floor if isinstance(floor, float) else measure(floor, repeats)[1] if floor and with_floors else np.nan
        rows.append(
            {
                "edges": edges,
                "layers": layers,
                "stage": name,
                "seconds": seconds,
                "floor": least,
                "ratio": seconds / least,
                "MB": memory,
            }
        )
        print(rows[-1], file=sys.stderr, flush=True)
        return outcome

    step, start = configuration.Iteration(evidence), configuration.flat_start(evidence)
    stage("one EM iteration", lambda: step(start), floors.em_iteration(evidence, start), 5)
    step = None
    with tempfile.TemporaryDirectory() as folder:
        file = write_table(link_rows(evidence), Path(folder, "links.csv"))
        stage("read", lambda: len(read_source(file, Request()).rows), lambda: len(pd.read_csv(file, dtype=str)))
        if edges * layers <= 10**7:
            stage("fit: configuration", lambda: fit(evidence, FitOptions("configuration", restarts=1)).degree)
        found = stage("fit: auto", lambda: assessed(evidence))
        if database:
            with mux_graphdb.connect() as db:
                name, plain = (
                    fresh(db, f"bench-{edges}-{layers}"),
                    floors.PlainBolt(db, fresh(db, f"bench-plain-{edges}-{layers}"), evidence),
                )
                stage("import, with read", lambda: db.import_links(name, file), plain.load)
                stage("pull", lambda: db.evidence(name).shape, plain.pull, 2)

                def write_back():
                    with open_writer(db.connection, name) as writer:
                        former = read_former(db.connection, writer.network, found.evidence)
                        write_result(writer, found, former, {}, None)
                        writer.finish("reconstruct")

                stage("write-back", write_back, lambda: plain.write(found))
                if updates:
                    seconds = {row["stage"]: row["seconds"] for row in rows}
                    first = seconds["pull"] + seconds["fit: auto"] + seconds["write-back"]
                    db.import_links(name, new_rows(evidence))
                    stage("update, against the first run", lambda: db.reconstruct(name), first)
                    print("Edges written:", db.show(name)["run"]["written_edges"], file=sys.stderr)
                    network = open_network(db.connection, name)
                    db.list_networks()
                    db.connection.write("CREATE (:Unrelated)")
                    stage("list after another write", db.list_networks, seconds["pull"])
                    stage(
                        "looking for edits, against a pull",
                        lambda: notice_edits(db.connection, network),
                        seconds["pull"],
                    )
                    stage("no change, against a pull", lambda: statuses(db.connection), seconds["pull"], 3)
    return rows


def extras():
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.dense_em import dense_em, dense_problem

    evidence = problem(10_000, 2)
    start, dense = configuration.flat_start(evidence), dense_problem(evidence)
    ours = measure(lambda: configuration.iterate(configuration.Iteration(evidence), start), 3)[1]
    rows = {"EM at 2,000 nodes / dense": (ours, measure(lambda: dense_em(*dense, start.T, EM_TOLERANCE))[1])}
    commands = ([sys.executable, "-m", "mux_graphdb", "--help"], [sys.executable, "-c", "import typer, rich.console"])
    rows["mux --help / imports"] = [
        measure(lambda run=run: subprocess.run(run, capture_output=True, check=True), 10)[1] for run in commands
    ]
    with mux_graphdb.connect() as db:
        db.generate("bench-small")
        db.observe("bench-small", 0.25)
        db.reconstruct("bench-small")
        bare = measure(lambda: subprocess.run([sys.executable, "-c", "import neo4j"], check=True), 10)[1]
        for words in (["query", "hubs", "-p", "network=bench-small"], ["list"]):
            run = [sys.executable, "-m", "mux_graphdb", *words]
            seconds = measure(lambda run=run: subprocess.run(run, capture_output=True, check=True), 10)[1]
            rows[f"mux {words[0]} / import neo4j"] = seconds, bare
        seconds, stored = [], set(db.list_networks()["name"])
        for edges in (10**6, 10**4):
            name, rng = f"bench-{edges}-2", np.random.default_rng()
            if name not in stored:
                db.import_links(name, link_rows(problem(edges, 2)))
            ids = pd.Series(range(edges // 5)).astype(str).str.zfill(len(str(edges // 5 - 1))).to_numpy()
            new = [
                pd.DataFrame(rng.choice(ids, (1000, 2)), columns=["source", "target"]).assign(layer="layer1")
                for _ in range(7)
            ]
            seconds.append(
                np.median([measure(lambda name=name, part=part: db.import_links(name, part))[1] for part in new])
            )
        rows["1,000 rows into 10^6 edges / into 10^4"] = seconds
    found = pd.DataFrame(rows, ["seconds", "against"]).T
    show("Ratios", found.assign(ratio=found["seconds"] / found["against"]), 4)

    hub = np.column_stack([np.zeros(100_000, int), np.arange(1, 100_001)])
    shapes = {}
    for name, ends in (
        ("hub of 100,000", hub),
        ("clique of 2,000", np.argwhere(np.triu(np.ones((2000, 2000), bool), 1))),
    ):
        member = np.eye(2, dtype=bool)[np.random.default_rng(0).integers(2, size=len(ends))]
        truth = Multiplex(
            nodes=np.arange(ends.max() + 1).astype(str).astype(object), layers=("a", "b"), ends=ends, member=member
        )
        shapes[name, "fit: auto"] = measure(lambda truth=truth: fit(mux_graphdb.observe(truth, 0.25), FitOptions()))[1:]
        shapes[name, "properties"] = measure(lambda truth=truth: properties({"truth": truth}))[1:]
    show("Awkward shapes", pd.DataFrame(shapes, ["seconds", "MB"]).T, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--edges", type=float, nargs="*", default=[1e4, 1e5, 1e6])
    parser.add_argument("--layers", type=int, nargs="*", default=[2, 30])
    for flag in ("--no-database", "--no-floors", "--no-updates", "--extras"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    if options.extras:
        sys.exit(extras())
    # A process per size, so that each peak is its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        flags = not options.no_database, not options.no_floors, not options.no_updates
        jobs = [pool.submit(stages, int(edges), layers, *flags) for layers in options.layers for edges in options.edges]
        show("Stages", pd.DataFrame([row for job in jobs for row in job.result()]))
