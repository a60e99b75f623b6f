"""The figures on edge attributes in docs/accuracy.md.

python benchmarks/attributes.py
"""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
from common import DATA, load, need_data, show, tabulate
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.model_selection import GridSearchCV, KFold
from threadpoolctl import threadpool_limits

import mux_graphdb
from mux_graphdb import observe
from mux_graphdb.inference.evaluation import score
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.network import Multiplex


def sao_paulo():
    truth, given = load("published/gtfs/spo_gtfs.zip", ("hop_seconds", "length", "trips"))
    return truth, given.edge_attributes


def sfhh():
    """The layers are the two days. Times are folded onto one day, since the date would be the answer."""
    rows = pd.read_csv(DATA / "published/SFHH_tij.dat.gz", sep=r"\s+", names=["time", "source", "target"], dtype=str)
    day, second = np.divmod(rows["time"].astype(int), 86_400)
    links = rows[["source", "target"]].assign(layer=day.astype(str))
    whole = mux_graphdb.reconstruct(links.assign(time=second + 10**9 // 86_400 * 86_400), links, complete_labels=True)
    given = whole.fit.evidence
    truth = Multiplex(nodes=given.nodes, layers=given.layers, ends=given.ends, member=given.state == 1)
    return truth, given.edge_attributes


def generated(shape):
    """Each attribute is noisy evidence of the first layer, in some shape, and a tenth of its values are missing."""
    truth, rng = mux_graphdb.generate("degrees", nodes=600, cosine=0.6), np.random.default_rng(0)
    values = rng.normal(size=(len(truth.ends), 20, 3))
    first, second = values[:, :, 0], values[:, :, 1]
    signal = {"threshold": np.sign(first - 0.4), "U": first**2 - 1, "crossed": np.sign(first * second)}[shape]
    fitting = expit(2 * signal * np.where(truth.member[:, :1], 1, -1)) * rng.exponential(size=first.shape) ** -1
    chosen = values[np.arange(len(values)), fitting.argmax(1)]
    return truth, pd.DataFrame(chosen, columns=[*"abc"]).mask(rng.random(chosen.shape) < 0.1)


@cache
def case(name):
    return {"São Paulo": sao_paulo, "SFHH": sfhh}[name]() if name in ("São Paulo", "SFHH") else generated(name)


def boosted(evidence, attributes):
    """A classifier per layer, with its depth and number of trees cross-validated on the labels."""
    labelled, found = evidence.seen[:, 0], np.zeros(evidence.shape)
    for at, labels in enumerate(evidence.state[labelled].T):
        if min(labels.sum(), (1 - labels).sum()) < 5:
            found[:, at] = (labels.sum() + 0.5) / (len(labels) + 1)
            continue
        trees = HistGradientBoostingClassifier(min_samples_leaf=10, l2_regularization=1.0)
        grid = {"max_depth": [2, 4], "max_iter": [25, 80]}
        search = GridSearchCV(trees, grid, scoring="neg_log_loss", cv=KFold(3, shuffle=True, random_state=0))
        found[:, at] = search.fit(attributes[labelled], labels).predict_proba(attributes)[:, 1]
    return found


def measure(name, fraction, seed):
    truth, attributes = case(name)
    evidence = observe(truth, fraction, "edges", seed)
    shuffled = attributes.sample(frac=1, random_state=seed, ignore_index=True)
    offered = {"structure": pd.DataFrame(), "both": attributes, "shuffled": shuffled}
    found = {
        key: fit(replace(evidence, edge_attributes=given), FitOptions()).reliability for key, given in offered.items()
    }
    with threadpool_limits(1):
        found["trees"] = boosted(evidence, attributes)
    scored = evidence.scored
    return {"case": name, "fraction": fraction} | {
        key: score(truth.member[scored], q[scored]).log_loss for key, q in found.items()
    }


if __name__ == "__main__":
    need_data()
    rows = tabulate(measure, list(product(("São Paulo", "SFHH", "threshold", "U", "crossed"), (0.1, 0.25), range(4))))
    show("Log-loss, by the share of the edges checked", rows.groupby(["case", "fraction"]).mean(), 4)
