"""How often the intervals of `mux audit` hold, and how wide they are: the figures of docs/accuracy.md.

python benchmarks/audit.py [--networks london aucs] [--draws 100]

Each list of links is fitted once by each model, and audited many times with the truth's answers. `excess` is an
interval's width over that of the middle nine tenths of the estimates, which no honest interval can beat by much.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import load, need_data, scoring_networks, show, tabulate
from ways import LISTS, labelled

import mux_graphdb
from mux_graphdb.analysis.audit import draw, verdict_on_edges
from mux_graphdb.ingest.conversion import edge_positions

COUNTS = (30, 100, 200)
MOST_CELLS = 25_000


def audits(truth, result, count, draws):
    """The share of `draws` audits whose intervals hold, and their widths."""
    fit, member = result.fit, truth.member
    unlinked = ~(fit.evidence.state == 1).any(1)
    edge_error = 1 - member[np.arange(len(member)), fit.reliability.argmax(1)][unlinked].mean()
    actual = np.array([1 - result.evaluate(truth).overall.accuracy, edge_error, *member.sum(0)])
    figures = []
    for seed in range(draws):
        drawn = draw(fit.evidence, fit.reliability, fit.run, count, seed)
        answers = member[edge_positions(truth, drawn.pairs["source"], drawn.pairs["target"])].astype(np.int8)
        verdict = verdict_on_edges(drawn, answers, answers, np.zeros(len(answers), bool))
        cells = verdict.error, verdict.error_low, verdict.error_high
        edges = verdict.edge_error, verdict.edge_error_low, verdict.edge_error_high
        figures.append(np.array([cells, edges, *verdict.layers[["size", "low", "high"]].to_numpy()], float))
    estimate, low, high = np.moveaxis(np.array(figures), 2, 0)  # Each is (draws, figures).
    held = ((low - 1e-9 <= actual) & (actual <= high + 1e-9)).mean(0)
    width, spread = (high - low).mean(0), np.maximum(np.ptp(np.quantile(estimate, [0.05, 0.95], axis=0), axis=0), 1e-9)
    return {
        "error held": held[0],
        "edge error held": held[1],
        "sizes held": held[2:].mean(),
        "error": actual[0],
        "width": width[0],
        "excess": width[0] / spread[0],
        "excess of sizes": width[2:].sum() / spread[2:].sum(),
    }


def case(path, way, model, draws):
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    truth = load(path)[0]
    result = mux_graphdb.reconstruct(labelled(truth, way, path.stem), model=model)
    return {count: audits(truth, result, count, draws) for count in COUNTS}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--networks", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--draws", type=int, default=100)
    options = parser.parse_args()
    need_data()
    paths = [path for path in scoring_networks(options.networks) if load(path)[0].member.size <= MOST_CELLS]
    cases = list(product(paths, LISTS, ("auto", "configuration"), [options.draws]))
    found = tabulate(case, cases)
    table = pd.DataFrame(
        {"way": way, "model": model, "count": count, **found.at[row, count]}
        for row, (_, way, model, _) in enumerate(cases)
        for count in COUNTS
    ).set_index(["model", "count", "way"])
    summary = {name: "median" if name.startswith("excess") else "mean" for name in table}
    by_way = table.groupby(["model", "count", "way"]).agg(summary)
    show(f"By way, on {len(paths)} networks", by_way)
    show("All ways", table.groupby(["model", "count"]).agg(summary))
    show("The worst way", by_way.filter(like="held").groupby(["model", "count"]).min())


if __name__ == "__main__":
    main()
