"""How many rows each layer has, or what they add up to, with intervals from samples."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb import limits, progress
from mux_graphdb.choices import End
from mux_graphdb.dynamics.sampling import has_intervals
from mux_graphdb.errors import InputError, StateError, check_choice, check_range
from mux_graphdb.inference.rows.sampler import RowSampler
from mux_graphdb.model import FLOOR, Evidence, Fit, Floats
from mux_graphdb.model.tables import ATTRIBUTE, attribute_columns


def totals(fit: Fit, amount: str | None, per: End | None, samples: int, seed: int) -> pd.DataFrame:
    """See `Result.totals`."""
    evidence, size = fit.evidence, len(fit.evidence.layers)
    check_range("--samples", samples, 2, limits.SAMPLES)
    check_range("--seed", seed, 0)
    if evidence.rows.empty or not (evidence.by_rows or (evidence.row_labels >= 0).all()):
        raise StateError(
            "Totals are of rows that are each of one kind, and this network has none: import them with "
            "--edge-attributes or --row-id. For the number of links in each layer, see `mux properties`."
        )
    values, members, label = _amounts(evidence, amount), _members(evidence, per), evidence.row_labels
    sampler, rng = RowSampler(fit, None if amount is None else values), np.random.default_rng(seed)
    known = np.eye(size)[label] * (label >= 0)[:, None]
    chances = known.copy()
    chances[sampler.rows] = sampler.chances
    group, layer = np.nonzero(members @ chances >= (FLOOR if per else 0))
    labelled, total = ((members @ (part * values[:, None]))[group, layer] for part in (known, chances))

    member, row = members[:, sampler.rows].nonzero()
    weights, drawn = values[sampler.rows][row], np.empty((samples, len(group)), np.float32)
    with progress.task("Drawing the rows' layers", samples) as advance:
        for sums in drawn:
            cells = member.astype(np.int64) * size + sampler.draw(rng)[row]
            sums[:] = np.bincount(cells, weights, members.shape[0] * size)[group * size + layer]
            advance(1)
    low = labelled + np.quantile(drawn, 0.05, axis=0, method="lower")
    high = labelled + np.quantile(drawn, 0.95, axis=0, method="higher")
    if not has_intervals(fit):
        low = high = np.full(len(total), np.nan)
    names = {"node": pd.array(evidence.nodes[group], "str")} if per else {}
    names["layer"] = pd.array(evidence.layers, "str").take(layer)
    return pd.DataFrame(names | {"total": total, "low": low, "high": high, "labelled": labelled})


def _amounts(evidence: Evidence, amount: str | None) -> Floats:
    """(rows,) what each adds to a total. One whose value is missing adds nothing."""
    rows = evidence.rows
    if amount is None:
        return np.ones(len(rows))
    columns = {name.removeprefix(ATTRIBUTE): rows[name] for name in ("weight", *attribute_columns(rows))}
    numbers = [name for name, column in columns.items() if column.dtype.kind == "f" and column.notna().any()]
    if amount not in numbers:
        others = f"They have {', '.join(map(repr, numbers))}." if numbers else "Name it in --edge-attributes."
        raise InputError(f"--amount is {amount!r}, and the rows have no numbers of that name. {others}")
    return np.asarray(columns[amount].fillna(0), float)


def _members(evidence: Evidence, per: End | None) -> sparse.csc_array:
    """(groups, rows) 1 where a row counts toward a node or, without `per`, toward the whole."""
    ends = evidence.ends[evidence.row_edges]
    if per is None:
        return sparse.csc_array(np.ones((1, len(ends))))
    check_choice("--per", per, End)
    if per != "node" and not evidence.directed:
        raise InputError(f"An undirected row has no {per}. Use --per node, or import the rows with --directed.")
    ends = ends[:, {"source": [0], "target": [1], "node": [0, 1]}[per]]
    starts = np.arange(0, ends.size + 1, ends.shape[1])
    return sparse.csc_array((np.ones(ends.size), ends.ravel(), starts), (len(evidence.nodes), len(ends)))
