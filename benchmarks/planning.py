"""The figures of docs/accuracy.md.

python benchmarks/planning.py [suggest] [indicator]
"""

import sys
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import need_data, network, show, tabulate

from mux_graphdb import generate, observe
from mux_graphdb.analysis.design import ObservationTrials, layer_pairs
from mux_graphdb.analysis.suggest import suggest
from mux_graphdb.inference.fitting import FitOptions, fit


def follow(truth, way, seed):
    """From 5% of the edges to 25% in four rounds."""
    evidence, rng = observe(truth, 0.05, "edges", seed), np.random.default_rng([seed, 1])
    step = round(0.05 * len(truth.ends))
    for _ in range(4):
        if way == "random":
            chosen = rng.permutation(np.flatnonzero(~evidence.seen.any(1)))[:step]
        elif way == "least certain":
            chosen = np.argsort(-(0.5 - np.abs(fit(evidence, FitOptions()).reliability - 0.5)).sum(1))[:step]
        else:
            chosen = suggest(fit(evidence, FitOptions()), step)[0]
        state = evidence.state.copy()
        state[chosen] = truth.member[chosen]
        evidence = replace(evidence, state=state)
    found = fit(evidence, FitOptions())
    wrong, run = ((found.reliability > 0.5) != truth.member).sum(), found.run
    error = wrong / evidence.scored.sum()
    return {
        "wrong": wrong,
        "error": error,
        "expected": run.expected_error,
        "covered": run.expected_error_low <= error <= run.expected_error_high,
    }


def suggest_case(name, way, seed):
    return {"network": name, "way": way} | follow(network(name), way, seed)


def suggestions():
    small = list(product(("london", "euair3", "celegans"), ("random", "least certain", "suggest"), range(6)))
    rows = tabulate(
        suggest_case, small + list(product(("sfhh", "sacchpomb"), ("random", "least certain", "suggest"), range(2)))
    )
    wrong = rows.pivot_table("wrong", "network", "way")
    ratio = wrong.div(wrong["random"], axis=0)
    ratio.loc["geometric mean"] = np.exp(np.log(ratio).mean())
    show("Wrong cells, over those of choosing at random", ratio)
    show(
        "After suggestions", rows[rows["way"] == "suggest"].groupby("network")[["error", "expected", "covered"]].mean()
    )


def indicator_case(kind, name):
    truth = network(name) if kind == "real" else generate(nodes=1000, **name)
    (pair,) = layer_pairs(truth)
    measured = ObservationTrials(truth, model="configuration", repeats=2).by_fraction((0.05, 0.1, 0.25, 0.5, 0.75, 0.9))
    fractions, fitted = measured["fraction"], pair.fit_exponent(measured["fraction"], measured["accuracy"])
    curves = {"cosine": pair.curve(fractions)["indicator"], "fitted": pair.curve(fractions, fitted)["indicator"]}
    return {"kind": kind, "accuracy": list(measured["accuracy"])} | {key: list(curve) for key, curve in curves.items()}


def indicators():
    made = [{"ratio": ratio, "overlap": overlap} for ratio, overlap in product((0.25, 0.5, 1), (0, 0.1, 0.25))]
    made += [
        {"kind": "degrees", "cosine": cosine, "ratio": ratio}
        for cosine, ratio in product((0.1, 0.3, 0.5, 0.8), (0.5, 1))
    ]
    cases = [("generated", one) for one in made] + [
        ("real", name) for name in ("celegans", "london", "sfhh", "sacchpomb")
    ]
    rows = tabulate(indicator_case, cases).explode(["accuracy", "cosine", "fitted"]).set_index("kind").astype(float)
    show(
        "Correlation with the EM's accuracy", rows.groupby("kind").corr()["accuracy"].unstack().drop(columns="accuracy")
    )
    show("Mean miss", rows.sub(rows["accuracy"], axis=0).abs().groupby("kind").mean().drop(columns="accuracy"))


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    need_data()
    for part in sys.argv[1:] or ("suggest", "indicator"):
        {"suggest": suggestions, "indicator": indicators}[part]()
