"""What the learner is told of a row: its own values, how they stand among those of its pair, and its ends."""

from __future__ import annotations

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mux_graphdb.inference.attributes.features import AGAINST, REPEATS, ROWS, Features
from mux_graphdb.model import Evidence
from mux_graphdb.model.attributes import attribute_type
from mux_graphdb.model.rows import row_hashes
from mux_graphdb.model.tables import ATTRIBUTE, TIMING, attribute_columns


def row_features(evidence: Evidence) -> Features:
    rows, edge = evidence.rows, evidence.row_edges
    own = {ROWS: pd.Series(np.bincount(edge)[edge] * 1.0)}
    for key in ("weight", *attribute_columns(rows)):
        name, column = key.removeprefix(ATTRIBUTE), rows[key]
        own[name] = column
        if column.dtype.kind == "f" and attribute_type(name, column) == "number":
            against = (column - column.groupby(edge).transform("median")) / column.abs()
            own[AGAINST + name] = against.where(np.isfinite(against))
            own[REPEATS + name] = column.groupby([edge, column]).transform("size") * 1.0
    if rows["time"].notna().any():
        instants = pd.to_datetime(rows["time"], unit="us", utc=True)
        own[f"{TIMING}time"] = instants.dt.tz_convert(ZoneInfo(evidence.timezone or "UTC"))
        times = rows["time"].astype(float).sort_values(kind="stable")
        gaps = [times.groupby(edge[times.index]).diff(step).abs() for step in (1, -1)]
        own[f"{TIMING}gap"] = np.fmin(*gaps).sort_index()
    return Features(evidence, pd.DataFrame(own), edge, row_hashes(rows), evidence.attributes)
