"""Parallel rows against boosted trees on their attributes: the figures of docs/accuracy.md.

python benchmarks/rows.py
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show
from sklearn.ensemble import HistGradientBoostingClassifier

import mux_graphdb
from mux_graphdb.inference.evaluation import score

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.payments import ATTRIBUTES, payments

CASES = {
    "plain": {},
    "clear amounts": {"spread": 0.1},
    "blurred amounts": {"spread": 1.5},
    "kinds independent of pairs": {"sticky": 1000, "spread": 1.0},
    "one kind per pair": {"sticky": 0.05, "spread": 1.5},
    "labels by whole pairs": {"by_pair": True, "spread": 1.0},
    "3% labelled": {"labelled": 0.03},
    "20 rows per pair": {"pairs": 500, "rows": 19, "spread": 1.5, "labelled": 0.05},
    "20,000 pairs": {"pairs": 20_000},
}


def trees(table):
    """The better of two settings on the rows that are scored, which favours the trees."""
    inputs, known = pd.get_dummies(table[ATTRIBUTES]), table["layer"] != ""
    models = HistGradientBoostingClassifier(), HistGradientBoostingClassifier(max_depth=3, learning_rate=0.05)
    said = [model.fit(inputs[known], table["kind"][known]).predict(inputs[~known]) for model in models]
    return max(np.mean(kinds == table["kind"][~known]) for kinds in said)


def measure(table):
    start = time.process_time()
    result = mux_graphdb.reconstruct(table.drop(columns="kind"), directed=True, edge_attributes=ATTRIBUTES)
    seconds, keys = time.process_time() - start, ["source", "target", *ATTRIBUTES]
    rows = result.rows.merge(table.drop(columns="layer").drop_duplicates(keys), on=keys)
    right, unlabelled = (rows["likeliest_layer"] == rows["kind"]).to_numpy(), rows["layer"].isna().to_numpy()
    cells = result.evaluate(table[["source", "target", "kind"]].rename(columns={"kind": "layer"})).overall
    return {
        "right": right[unlabelled].mean(),
        "trees": trees(table),
        "expected": 1 - result.run.expected_row_error,
        "calibration": score(right[unlabelled], rows["reliability"].to_numpy()[unlabelled]).ece,
        "against a label": (~right[~unlabelled]).sum(),
        "cell error": 1 - cells.accuracy,
        "expected cell error": result.expected_error,
        "cell calibration": cells.ece,
        "seconds": seconds,
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    seeds = [int(seed) for seed in sys.argv[1:]] or [10, 11, 12]
    found = {
        name: pd.DataFrame([measure(payments(seed=seed, **case)) for seed in seeds]).mean()
        for name, case in CASES.items()
    }
    show("Parallel rows", pd.DataFrame(found).T, 3)
