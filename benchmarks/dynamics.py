"""The figures of docs/accuracy.md and docs/production.md.

python benchmarks/dynamics.py [paper] [bands] [speed]
"""

import random
import sys
import time
from dataclasses import replace
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
from common import load, need_data, network, scoring_networks, show, tabulate

from mux_graphdb import Percolation, Spread, Walk, generate, observe
from mux_graphdb.analysis.simulation import simulate
from mux_graphdb.inference.fitting import FitOptions, fit

EXPERIMENTS = {"percolation": Percolation(runs=6, component="mutual"), "walk": Walk(runs=30), "spread": Spread(runs=20)}


def paper_case(name, seed):
    process = EXPERIMENTS[name]
    truth = (
        load("published/SFHH_tij.dat.gz", window="1h")[0]
        if name == "spread"
        else network("london" if name == "walk" else "celegans")
    )

    def curve(of, stream=0):
        found = simulate(process, {"": of}, 16, 2 * seed + stream)[""].curve
        return found[found["step"] == found["step"].max()] if name == "spread" else found

    actual = curve(truth)["mean"]

    def row(what, fraction, found):
        covered = ((found["low"] <= actual) & (actual <= found["high"])).mean()
        return {
            "process": name,
            "what": what,
            "fraction": fraction,
            "gap": (found["mean"] - actual).abs().mean(),
            "covered": covered,
        }

    rows = [row("aggregate", 0, curve(observe(truth, 0))), row("truth again", 1, curve(truth, 1))]
    for fraction, model in product((0.05, 0.25, 0.5), ("auto", "configuration")):
        evidence = replace(observe(truth, fraction, seed=seed), ordered=name == "spread")
        rows.append(row(model, fraction, curve(fit(evidence, FitOptions(model)))))
    return {"rows": rows}


def paper():
    need_data()
    rows = pd.DataFrame(list(tabulate(paper_case, list(product(EXPERIMENTS, range(4))))["rows"].explode()))
    gap = rows.pivot_table("gap", ["what", "fraction"], "process")
    show("Mean absolute gap to the truth", gap, 4)
    show("Over the aggregate's", gap / gap.loc["aggregate", 0])
    show("Share of the truth's points within the band", rows.pivot_table("covered", ["what", "fraction"], "process"))


def percolation_case(path):
    """Of the points at which the truth or the band is above 0, the share that the band holds."""
    truth = load(path)[0]
    process = Percolation(runs=20).suited(truth)
    found = simulate(process, {"": fit(observe(truth, 0.25, "edges"), FitOptions()), "truth": truth})
    band, actual = found[""].curve, found["truth"].curve["mean"]
    held = ((band["low"] <= actual) & (actual <= band["high"]))[band["high"] + actual > 0]
    return {"network": path.stem, "component": process.component, "held": held.mean()}


def bands():
    need_data()
    table = tabulate(percolation_case, product(scoring_networks())).set_index("network")
    show("Percolation, with a quarter of the edges checked", table)
    show("By component", table.groupby("component")["held"].agg(["size", "mean", "min"]))


def plain_percolation(layers, size):
    for share in np.arange(1, 21) / 20:
        kept, before = set(random.sample(range(size), int(share * size))), None
        while len(kept) != before:
            before = len(kept)
            for layer in layers:
                kept = max(nx.connected_components(layer.subgraph(kept)), key=len, default=set())


def plain_walk(layers, size):
    visited = {}
    for _ in range(size // 10):
        node, layer = random.randrange(size), random.randrange(2)
        for step in range(300):
            if random.random() < 0.2:
                layer = 1 - layer
            elif neighbours := list(layers[layer][node]):
                node = random.choice(neighbours)
            visited[node] = min(visited.get(node, step), step)


def plain_spread(layers, size):
    for _ in range(10):
        infected = set(random.sample(range(size), size // 20))
        for layer in layers * 5:
            infected |= {b for a in infected for b in layer[a] if b not in infected and random.random() < 0.2}


def speed():
    def seconds(work, *arguments):
        start = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - start

    rows = {}
    for size in (10_000, 100_000):
        truth = generate(nodes=size)
        for process in (
            Percolation(runs=1, component="mutual"),
            Walk(walkers=size // 10, runs=1),
            Spread((0.2,), cycles=5, runs=10),
        ):
            best = min(seconds(process.run, truth, truth, np.random.default_rng(seed)) for seed in range(3))
            rows.setdefault(process.name, {})[size] = best
    layers = [nx.from_scipy_sparse_array(truth.adjacency(name)) for name in truth.layers]
    for name, plain in zip(rows, (plain_percolation, plain_walk, plain_spread), strict=True):
        rows[name]["plain"] = seconds(plain, layers, size)
    found = pd.DataFrame(rows).T
    show("Seconds on one core", found.assign(speed_up=found["plain"] / found[size], growth=found[size] / found[10_000]))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("paper", "bands", "speed"):
        {"paper": paper, "bands": bands, "speed": speed}[part]()
