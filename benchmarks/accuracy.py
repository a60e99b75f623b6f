"""The figures of docs/accuracy.md.

python benchmarks/accuracy.py [real] [extras] [random]
"""

import sys
import time
from dataclasses import asdict, replace
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd
from common import NETWORKS, load, need_data, network, show, tabulate

from mux_graphdb import observe
from mux_graphdb.inference.evaluation import score
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.limits import Regime

LONDON, SFHH = "published/london/london_transport_multiplex.edges", "published/SFHH_tij.dat.gz"
EXTRAS = {
    "aucs: groups and roles": ("attributes", "published/mpx/aucs.mpx", {}),
    "london: positions": ("attributes", LONDON, {}),
    "euair37: positions": ("attributes", "published/euair/EUAirTransportation_multiplex.edges", {}),
    "sfhh by day: contact counts": ("weight", SFHH, {"window": "1d", "aggregate_weights": True}),
    "sfhh by hour: order": ("ordered", SFHH, {"window": "1h"}),
}


def scores(truth, evidence, model="auto"):
    start = time.perf_counter()
    found = fit(evidence, FitOptions(model))
    seconds = time.perf_counter() - start
    actual, q = truth.member[evidence.scored], found.reliability[evidence.scored]
    row = asdict(score(actual, q)) | {"seconds": seconds, "sure": (q > 0.9).sum(), "sure_right": actual[q > 0.9].sum()}
    run, error = found.run, 1 - row["accuracy"]
    covered = run.expected_error_low <= error <= run.expected_error_high
    return row | {"error": error, "miss": abs(run.expected_error - error), "covered": covered}


def real_case(name, regime, fraction, model):
    truth = network(name)
    return {"network": name, "model": model, "fraction": fraction} | scores(
        truth, observe(truth, fraction, regime), model
    )


def real():
    rows = tabulate(real_case, list(product(NETWORKS, get_args(Regime), (0.05, 0.25, 0.5), ("auto", "configuration"))))
    show("Error", rows.pivot_table("error", "network", ["model", "fraction"]))
    means = rows.groupby("model")[["error", "log_loss", "ece", "miss", "covered", "sure", "sure_right"]].mean()
    show("Means", means.assign(right_above_09=means["sure_right"] / means["sure"]))
    sure = rows.pivot_table(["sure", "sure_right"], "network", "model", "sum")
    show("Share of the cells above 0.9 that are links", sure["sure_right"] / sure["sure"])


def extra_case(name, regime, seed):
    field, path, rules = EXTRAS[name]
    truth, given = load(path, **rules)
    plain, rng, value = observe(truth, 0.25, regime, seed), np.random.default_rng(seed), getattr(given, field)
    if field == "ordered":
        mixed = replace(truth, member=truth.member[:, rng.permutation(len(truth.layers))])
        shuffled = scores(mixed, replace(observe(mixed, 0.25, regime, seed), ordered=True))
    else:
        noise = (
            value.sample(frac=1, random_state=seed, ignore_index=True)
            if field == "attributes"
            else rng.permutation(value)
        )
        shuffled = scores(truth, replace(plain, **{field: noise}))
    found = {
        "without": scores(truth, plain),
        "with": scores(truth, replace(plain, **{field: value})),
        "shuffled": shuffled,
    }
    return {"case": name} | {f"{key} {how}": row[key] for key in ("log_loss", "error") for how, row in found.items()}


def extras():
    cases = [
        (name, regime, seed)
        for name in EXTRAS
        for regime in get_args(Regime)
        for seed in range(1 if "sfhh" in name or "37" in name else 4)
    ]
    show("At a fraction of 0.25, over the four regimes", tabulate(extra_case, cases).groupby("case").mean(), 4)


def random_case(name, regime, fraction):
    """The edges' patterns of layers are shuffled, and the guess knows their true shares."""
    truth = network(name)
    truth = replace(truth, member=np.random.default_rng(0).permutation(truth.member))
    evidence = observe(truth, fraction, regime)
    patterns, share = np.unique(truth.member, axis=0, return_counts=True)
    weight = share * ((evidence.state == 1) * 1.0 @ ~patterns.T + (evidence.state == 0) * 1.0 @ patterns.T == 0)
    if regime == "links":
        weight = weight * (1 - fraction) ** patterns.sum(1)
    guess = weight @ patterns / weight.sum(1, keepdims=True)
    best = score(truth.member[evidence.scored], guess[evidence.scored]).log_loss
    return {"network": name, "fraction": fraction, "ratio": scores(truth, evidence)["log_loss"] / best}


def random():
    rows = tabulate(random_case, list(product(NETWORKS, get_args(Regime), (0.05, 0.25))))
    show("Log-loss over that of the knowing guess", rows.pivot_table("ratio", "network", "fraction", margins=True))


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    need_data()
    for part in sys.argv[1:] or ("real", "extras", "random"):
        {"real": real, "extras": extras, "random": random}[part]()
