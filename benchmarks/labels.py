"""The default model on labels as they arise (see ways.py): figures of docs/accuracy.md.

python benchmarks/labels.py lists      lists of links, on the networks of up to 25,000 cells
python benchmarks/labels.py checked    the ways of fieldwork, on all networks
python benchmarks/labels.py layers     labels that were sought out by layer, and sources with regions of their own
python benchmarks/labels.py trust      steadiness, the samples' intervals and suspects, below 3,000 edges

`held` is how often the run's range holds the error, and `sure` the share of links among the inferred cells above 0.9.
`size` is how far the worst layer's size is off, as a share of it, and `sizes held` how often a size's range holds.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from common import load, need_data, scoring_networks, show, tabulate
from ways import BY_LAYER, CHECKED, LISTS, labelled

import mux_graphdb

MOST_CELLS_OF_LISTS, MOST_EDGES_OF_TRUST = 25_000, 2_999
FEWEST_SURE_CELLS = 20
WAYS = {"lists": LISTS, "checked": CHECKED, "layers": BY_LAYER}
SAMPLES = 39  # A fortieth draw falls outside the second lowest and the second highest one time in ten.


def start(path, way, seed):
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    truth = load(path)[0]
    return truth, labelled(truth, way, path.stem, seed)


def reliabilities(result, truth):
    """(edges, layers) on the truth's edges."""
    joined = result.join(truth.pairs(np.arange(len(truth.ends))))
    return joined[[f"reliability_{layer}" for layer in truth.layers]].to_numpy()


def accuracy(path, way, seed):
    truth, evidence = start(path, way, seed)
    result = mux_graphdb.reconstruct(evidence)
    scores, q = result.evaluate(truth).overall, reliabilities(result, truth)
    error, (low, high) = 1 - scores.accuracy, result.expected_error_range
    sure = truth.member[~evidence.seen & (q > 0.9) & (q < 1)]
    off = np.abs(q.sum(0) - truth.member.sum(0))
    return {
        "network": path.stem,
        "way": way,
        "error": error,
        "expected": result.expected_error,
        "log-loss": scores.log_loss,
        "calibration": scores.ece,
        "held": float(low <= error <= high),
        "width": high - low,
        "size": (off / truth.member.sum(0)).max(),
        "sizes held": np.mean(off <= 1.645 * np.array(result.run.share_sd) * len(q) + 0.5),
        "sure": sure.mean() if len(sure) >= FEWEST_SURE_CELLS else np.nan,
    }


def steadiness(path, seed):
    """The share of the unobserved cells that cross 0.5 with one unrelated edge more, and with another seed."""
    truth, evidence = start(path, "random", seed)
    edges, cells = truth.pairs(np.arange(len(truth.ends))), np.nonzero(evidence.seen)
    labels = evidence.pairs(*cells).assign(present=evidence.state[cells] == 1)

    def sides(aggregate, seed=0):
        result = mux_graphdb.reconstruct(aggregate, labels, list(truth.layers), seed=seed)
        return reliabilities(result, truth)[~evidence.seen] > 0.5

    first, stranger = sides(edges), pd.DataFrame({"source": ["!one"], "target": ["!another"]})
    return {
        "network": path.stem,
        "an edge more": np.mean(sides(pd.concat([stranger, edges], ignore_index=True)) != first),
        "another seed": np.mean(sides(edges, 1) != first),
    }


def links_and_triangles(network):
    """(2, layers)"""
    matrices = [network.adjacency(layer) for layer in network.layers]
    return np.array([network.member.sum(0), [(matrix @ matrix).multiply(matrix).sum() / 6 for matrix in matrices]])


def intervals(path, way, seed):
    """The share of the layers whose counts lie within the middle nine tenths of the samples'."""
    truth, evidence = start(path, way, seed)
    result, actual = mux_graphdb.reconstruct(evidence), links_and_triangles(truth)
    ordered = np.sort([links_and_triangles(result.sample(draw)) for draw in range(SAMPLES)], axis=0)
    links, triangles = ((ordered[1] <= actual) & (actual <= ordered[-2])).mean(1)
    width = np.mean((ordered[-2, 0] - ordered[1, 0]) / actual[0])
    return {"network": path.stem, "way": way, "links held": links, "triangles held": triangles, "width": width}


def suspects(path, seed):
    """The share of the mislabelled edges that is among as many suspects."""
    truth, evidence = start(path, "mislabelled", seed)
    spoiled = truth.pairs(np.flatnonzero((evidence.seen & (evidence.state != truth.member)).any(1)))
    named = mux_graphdb.reconstruct(evidence).suspects(len(spoiled))
    return {
        "network": path.stem,
        "found": len(spoiled.merge(named)) / len(spoiled),
        "by chance": len(spoiled) / evidence.seen.any(1).sum(),
    }


def show_means(title, table, by):
    means = table.groupby(by, sort=False).mean(numeric_only=True)
    means.loc["all"] = table.mean(numeric_only=True)
    show(title, means, 4 if "another seed" in table else 3)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["lists", "checked", "layers", "trust"])
    parser.add_argument("--networks", nargs="+", default=[], metavar="NAME")
    parser.add_argument("--seed", type=int, default=0, help="of the labels")
    options = parser.parse_args()
    need_data()
    paths, seed = scoring_networks(options.networks), [options.seed]
    if options.part in ("lists", "layers"):
        paths = [path for path in paths if load(path)[0].member.size <= MOST_CELLS_OF_LISTS]
    elif options.part == "trust":
        paths = [path for path in paths if len(load(path)[0].ends) <= MOST_EDGES_OF_TRUST]
    if not paths:
        parser.error("these networks are too large for this part")
    if options.part == "trust":
        show_means("Cells that change sides", tabulate(steadiness, product(paths, seed)), "network")
        show_means("Intervals of samples", tabulate(intervals, product(paths, ("random", "respondents"), seed)), "way")
        show_means("Suspects", tabulate(suspects, product(paths, seed)), "network")
    else:
        table = tabulate(accuracy, product(paths, WAYS[options.part], seed))
        show_means("By network", table, "network")
        show_means(f"By way, on {len(paths)} networks", table, "way")


if __name__ == "__main__":
    main()
