"""How many intervals of `Result.totals` hold, on tables whose kinds are all known.

FOLDER has tables NAME.csv.gz of source, target, layer and attributes, and perhaps their nodes in NAME.nodes.gz.
A column named amount is added up too.
"""

from __future__ import annotations

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import mux_graphdb


def holds(result: mux_graphdb.Result, table: pd.DataFrame, amount: str | None, per_source: bool) -> pd.Series:
    """For each total. Of those per source, only the ones that expect three unlabelled rows count."""
    keys = ["node", "layer"] if per_source else ["layer"]
    found = result.totals(amount, "source" if per_source else None).set_index(keys)
    if per_source:
        counts = result.totals(None, "source", samples=2).set_index(keys)
        found = found[found.index.isin(counts.query("total - labelled >= 3").index)]
    true = table.assign(node=table["source"], value=table[amount] if amount else 1.0).groupby(keys)["value"].sum()
    return true.reindex(found.index, fill_value=0).between(found["low"] - 0.005, found["high"] + 0.005)


def main(folder: Path) -> None:
    found = []
    for path, share, seed in product(sorted(folder.glob("*.csv.gz")), (0.2, 0.03), range(3)):
        name, table = path.name.removesuffix(".csv.gz"), pd.read_csv(path)
        nodes = pd.read_csv(beside) if (beside := folder / f"{name}.nodes.gz").exists() else None
        given = table.assign(layer=table["layer"].where(np.random.default_rng(seed).random(len(table)) < share))
        result = mux_graphdb.reconstruct(given, nodes=nodes, directed=True, edge_attributes=[*table.columns[3:]])
        for amount, per_source in product([None, *table.columns.intersection(["amount"])], (False, True)):
            held = holds(result, table, amount, per_source)
            found.append((name, amount or "count", per_source, share, held.sum(), len(held)))
    case = ["table", "of", "per source", "labelled"]
    sums = pd.DataFrame(found, columns=[*case, "hold", "intervals"]).groupby(case).sum()
    print(sums.assign(share=sums["hold"] / sums["intervals"]).round(2).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
