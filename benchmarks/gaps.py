"""Missing edges, forecasts and centralities: the figures of docs/accuracy.md.

python benchmarks/gaps.py missing       a fifth of the edges is lost, and a quarter of the others is labelled
python benchmarks/gaps.py forecast      each of the last three windows of the timed networks
python benchmarks/gaps.py survey        the law firm, with its respondents and with others drawn anew
python benchmarks/gaps.py centrality    how often the intervals hold, with a quarter of the edges labelled
python benchmarks/gaps.py speed         against a fit, at --edges (default 10^6)
"""

import argparse
import resource
import time
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import DATA, load, need_data, scoring_networks, show, tabulate

import mux_graphdb
from mux_graphdb.analysis.centrality import centrality

warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
SAMPLES = 100


def held(result, truth):
    """The shares of the layers' sizes, and of the degrees (in-degrees, if directed), within the samples' intervals."""

    def measure(network):
        degrees = np.array([network.adjacency(layer).sum(0) for layer in truth.layers])
        return np.column_stack([degrees.sum(1), degrees])

    low, high = np.quantile([measure(result.sample(seed)) for seed in range(SAMPLES)], [0.05, 0.95], axis=0)
    inside, active = (low <= measure(truth)) & (measure(truth) <= high), (high > 0) | (measure(truth) > 0)
    return {"sizes held": inside[:, 0].mean(), "degrees held": inside[:, 1:][active[:, 1:]].mean()}


def missing(path):
    truth = load(path)[0]
    lost = np.random.default_rng(0).random(len(truth.ends)) < 0.2
    rest = replace(truth, ends=truth.ends[~lost], member=truth.member[~lost])
    result = mux_graphdb.reconstruct(mux_graphdb.observe(rest, 0.25, "edges"), missing=0.2)
    found = result.missing(int(lost.sum()))
    right = len(found.merge(truth.pairs(np.flatnonzero(lost)))) / len(found)
    return {"network": path.stem, "right": right, "miss": abs(found["chance"].mean() - right), **held(result, truth)}


def forecast(path):
    tried = mux_graphdb.reconstruct(path, known=True).prediction("forecast").windows.dropna()
    tried["size held"] = tried["links"].between(tried["low"], tried["high"])
    return {"network": path.stem, **tried[["right", "expected_right", "right_by_recency", "size held"]].mean()}


def survey(given, share, seed):
    """With a seed of 0 the files are as they are. Otherwise who answers, and what the log has, are drawn anew."""
    folder, truth = DATA / "survey", load("survey/truth.csv", directed=True)[0]
    log, respondents, rng = pd.read_csv(folder / "log.csv"), pd.read_csv(folder / "respondents.csv"), None
    if seed:
        rng = np.random.default_rng(seed)
        log = truth.pairs(np.flatnonzero(rng.random(len(truth.ends)) < 0.7))
        respondents = pd.DataFrame({"node": rng.permutation(truth.nodes)[: len(respondents)]})
    answers = truth.links[truth.links["source"].isin(respondents["node"])]
    tables = (log, answers) if given == "log and answers" else (answers,)
    result = mux_graphdb.reconstruct(
        *tables, respondents=respondents, nodes=folder / "people.csv", directed=True, missing=share
    )
    return {"given": given, "missing": str(share), "files": "drawn anew" if seed else "as is", **held(result, truth)}


def intervals(path, measure):
    """Of the nodes that have a link in a layer, and of each layer's ten highest by the result."""
    truth = load(path)[0]
    table = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.25, "edges")).centrality(measure).table
    true = centrality(truth, measure, None, 10, 1, 0).table[["node", "layer", "value", "chance_top"]]
    degree = centrality(truth, "degree", None, 10, 1, 0).table[["node", "layer", "value"]]
    table = table.merge(true, on=["node", "layer"], suffixes=("", " true")).dropna(subset="layer")
    table["held"] = table["value true"].between(table["low"] * (1 - 1e-6), table["high"] * (1 + 1e-6))
    linked, top = table.merge(degree[degree["value"] > 0], on=["node", "layer"]), table.groupby("layer").head(10)
    found = {"all": table["held"].mean(), "linked": linked["held"].mean(), "ten highest": top["held"].mean()}
    found |= {"chance of the top": top["chance_top"].mean(), "in the top": top["chance_top true"].mean()}
    return {"network": path.stem, "measure": measure, **found}


def speed(edges):
    truth = mux_graphdb.generate("degrees", nodes=int(edges / 5), mean_degree=5.2)
    evidence, rows, results = mux_graphdb.observe(truth, 0.25), [], []

    def fit():
        results.append(mux_graphdb.reconstruct(evidence))
        return results[0].degrees

    steps = {
        "fit": fit,
        "PageRank, 20 samples": lambda: results[0].centrality("pagerank", samples=20),
        "missing": lambda: results[0].missing(100, 0.2),
        "fit with --missing": lambda: mux_graphdb.reconstruct(evidence, missing=0.2).degrees,
    }
    for name, step in steps.items():
        start = time.perf_counter()
        step()
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        rows.append({"what": name, "seconds": time.perf_counter() - start, "peak GB so far": peak})
        print(rows[-1], flush=True)
    table = pd.DataFrame(rows).set_index("what")
    show(f"{len(evidence.ends):,} edges", table.assign(fits=table["seconds"] / table["seconds"].iloc[0]), 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["missing", "forecast", "survey", "centrality", "speed"])
    parser.add_argument("--networks", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--edges", type=float, default=1e6)
    options = parser.parse_args()
    if options.part == "speed":
        return speed(options.edges)
    need_data()
    paths, by = scoring_networks(options.networks), []
    if options.part == "missing":
        table = tabulate(missing, product(paths))
    elif options.part == "forecast":
        table = tabulate(forecast, product(sorted(DATA.glob("timed/*.csv"))))
    elif options.part == "survey":
        ways = [("log and answers", 0), ("log and answers", 0.3), ("log and answers", None), ("answers", None)]
        table, by = (
            tabulate(survey, [(*way, seed) for way in ways for seed in range(21)]),
            ["given", "missing", "files"],
        )
    else:
        table, by = tabulate(intervals, product(paths, ("degree", "pagerank", "betweenness"))), ["measure"]
    if options.part != "survey":
        show("Each", table)
    return show("Means", (table.groupby(by) if by else table).mean(numeric_only=True))


if __name__ == "__main__":
    main()
