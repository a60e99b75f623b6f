"""How often the samples' intervals hold on training cases. The sampler's constants are chosen by this.

    uv run python scripts/training/intervals.py FOLDER

Each is meant to hold nine times in ten. Its score (Gneiting and Raftery 2007) is its width plus 20 times its miss, here
as a share of the true number.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from labels import training_case
from networks import training_network
from threadpoolctl import threadpool_limits

from mux_graphdb.analysis.centrality import pagerank
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.structured.topology import Neighbourhoods

REAL = 0.6  # the share of the networks that are cut from real ones
SAMPLES = 39  # A fortieth draw falls outside the second lowest and the second highest one time in ten.


def fitted_case(paths, seed):
    threadpool_limits(1)
    rng = np.random.default_rng([seed, 2**20])
    while True:
        truth, ordered = training_network(rng, paths, REAL)
        common = Neighbourhoods(truth).pairs(truth.ends).common
        case = training_case(rng, truth, ordered, common, lambda some: fit(some, FitOptions()).reliability)
        if (case.evidence.state == 1).sum() > 10 and (case.evidence.settled == -1).sum() > 300:
            return case, fit(case.evidence, FitOptions())


def numbers(case, member):
    """Those of the three largest layers, by name."""
    evidence, member = case.evidence, member[:, np.argsort(-case.truth.sum(0), kind="stable")]
    degrees, matrices = evidence.at_sides(member[:, :3] * 1.0), [evidence.matrix(links) for links in member.T[:3]]
    linked = evidence.per_node(evidence.at_sides(case.truth * 1.0))[:, case.truth.sum(0).argmax()] > 0
    return {
        "links": member[:, :3].sum(0),
        "overlap": [(member[:, 0] & member[:, 1]).sum() / max((member[:, 0] | member[:, 1]).sum(), 1)],
        "several layers": [np.mean(member.sum(1) > 1)],
        "variance of degrees": degrees.var(0),
        "triangles": [(matrix @ matrix).multiply(matrix).sum() for matrix in matrices],
        "PageRank": pagerank(matrices[0])[linked],
    }


def coverage(case, found):
    threadpool_limits(1)
    drawn = [numbers(case, found.draw(np.random.default_rng(seed))) for seed in range(SAMPLES)]
    intervals = {
        name: (np.array(true), *np.sort([one[name] for one in drawn], 0)[[1, -2]])
        for name, true in numbers(case, case.truth).items()
    }
    error = ((found.reliability > 0.5) != case.truth)[case.evidence.scored].mean()
    intervals["error"] = error, found.run.expected_error_low, found.run.expected_error_high
    way = "at random" if case.way in ("edge shared checked", "cell apart checked") else case.way.split()[2]
    way = "sought" if case.way.startswith("sought") else "own regions" if case.way.startswith("region apart") else way
    rows = []
    for name, (true, low, high) in intervals.items():
        miss = np.maximum(np.maximum(low - true, true - high), 0)
        score = np.minimum((high - low + 20 * miss) / (true + (high + low) / 2 + 1e-9) * 2, 5)
        rows.append((way, name, np.mean(miss < 1e-9), np.mean(score)))
    return pd.DataFrame(rows, columns=["labels", "number", "held", "score"])


def report(tables):
    table = pd.concat(tables)
    for column in ("held", "score"):
        print(table.pivot_table(column, "labels", "number", margins=True).round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, default=600)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        cases = pool.map(partial(fitted_case, sorted(options.folder.glob("*.csv"))), range(options.cases))
        report(pool.map(coverage, *zip(*cases, strict=True)))
