"""The cost of small things: starting a command, adding rows, the EM, a hub and a clique.

python benchmarks/small.py

It stores networks named bench-*, so point MUX_HOME at a scratch folder.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from common import measure, show
from job import link_rows, problem

import mux_graphdb
from mux_graphdb.analysis.properties import properties
from mux_graphdb.inference import configuration
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.limits import EM_ITERATIONS, EM_TOLERANCE
from mux_graphdb.network import Multiplex


def main():
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.dense_em import dense_em, dense_problem

    evidence = problem(10_000, 2)
    start, dense = configuration.flat_start(evidence), dense_problem(evidence)
    stop = EM_TOLERANCE, EM_ITERATIONS
    ours = measure(lambda: configuration.iterate(configuration.Iteration(evidence), start, None, *stop), 3)[1]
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
    main()
