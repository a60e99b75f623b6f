"""What the trees are told of a row: its own values, and how they stand among those of its pair."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mux_graphdb.model import Bools, Evidence, Floats, Ints
from mux_graphdb.model.tables import attribute_columns

_MOST_LEVELS = 16  # A category with more is told by the labels of its other rows.


def row_inputs(evidence: Evidence, label: Ints, fold: Ints) -> dict[str, Floats]:
    """(rows,) arrays by name, NaN where a value is missing. `label` is -1 where there is none."""
    rows, edge = evidence.rows, evidence.row_edges
    found: dict[str, Floats | Ints | pd.Series] = {"rows": np.bincount(edge)[edge]}
    for name in ("weight", *attribute_columns(rows)):
        column = rows[name]
        if column.dtype.kind == "f":
            found[name] = column
            found[f"{name}, against its pair"] = (column - column.groupby(edge).transform("median")) / column.abs()
            found[f"{name}, repeats"] = column.groupby([edge, column]).transform("size")
            continue
        codes, levels = column.factorize(sort=True)
        counts = np.bincount(codes[codes >= 0], minlength=len(levels))
        for level in np.argsort(-counts, kind="stable")[:_MOST_LEVELS]:
            found[f"{name} = {levels[level]}"] = codes == level
        if len(levels) > _MOST_LEVELS:
            for layer in np.argsort(-np.bincount(label[label >= 0]), kind="stable")[: _MOST_LEVELS // 2]:
                found[f"{name}, in {evidence.layers[layer]}"] = _share(codes + 1, fold, label >= 0, label == layer)
    if rows["time"].notna().any():
        clock = pd.to_datetime(rows["time"], unit="us", utc=True).dt.tz_convert(ZoneInfo(evidence.timezone or "UTC")).dt
        found |= {"hour": clock.hour + clock.minute / 60, "weekday": clock.day_of_week, "day": clock.day}
        times = rows["time"].astype(float).sort_values(kind="stable")
        gaps = [times.groupby(edge[times.index]).diff(step).abs() for step in (1, -1)]
        found["gap"] = np.fmin(*gaps).sort_index()
    arrays = {name: pd.Series(values).to_numpy(float, na_value=np.nan) for name, values in found.items()}
    return {name: np.where(np.isfinite(values), values, np.nan) for name, values in arrays.items()}


def _share(level: Ints, fold: Ints, labelled: Bools, inside: Bools) -> Floats:
    """(rows,) the share of the labels that are `inside` a layer, among the rows of the same level in other folds."""

    def elsewhere(counted: Bools) -> Floats:
        place = level * (fold.max() + 1) + fold
        return np.asarray(np.bincount(level, counted)[level] - np.bincount(place, counted)[place])

    return np.asarray((elsewhere(inside) + 2 * inside.sum() / labelled.sum()) / (elsewhere(labelled) + 2))
