"""When an edge's events happen, as attributes of the edge."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.ingest.windows import local_clock
from mux_graphdb.model import Bools, Floats
from mux_graphdb.model.tables import TIMING

_SECOND = 1_000_000
_HOUR = 3_600 * _SECOND
_QUARTERS = ("night", "morning", "afternoon", "evening")  # six hours each, from midnight on
_THURSDAY, _SATURDAY = 3, 5  # counted from Monday; 1970 began on a Thursday


def timing(event_times: pd.Series, timezone: str | None) -> pd.DataFrame:
    """A row per pair that has events. `event_times` holds lists of times, indexed by pairs, which may repeat."""
    event_times = event_times.dropna()
    lists = pa.array(event_times.to_numpy(), pa.large_list(pa.int64()))
    pair = np.repeat(event_times.index.to_numpy(np.int64), pc.list_value_length(lists).to_numpy())  # (events,)
    time = lists.flatten().to_numpy()  # (events,)
    order = np.lexsort((time, pair))
    pair, time = pair[order], time[order]
    distinct = np.append(True, (pair[1:] != pair[:-1]) | (time[1:] != time[:-1]))
    pair, time = pair[distinct], time[distinct]

    pairs, first, count = np.unique(pair, return_index=True, return_counts=True)
    last = first + count - 1
    day, since_midnight = np.divmod(local_clock(time, timezone), 24 * _HOUR)

    def mean(values: Floats | Bools) -> Floats:
        return np.asarray(np.add.reduceat(values.astype(float), first) / count)

    angle = 2 * np.pi * since_midnight / (24 * _HOUR)
    sine, cosine = mean(np.sin(angle)), mean(np.cos(angle))
    hour = (np.arctan2(sine, cosine) * 24 / (2 * np.pi)).round(9) % 24
    columns = {
        "count": count,
        "span": (time[last] - time[first]) / _SECOND,
        "first": time[first] / _SECOND,
        "last": time[last] / _SECOND,
        "days": pd.Series(day).groupby(pair).nunique().to_numpy(),
        "hour": np.where(np.hypot(sine, cosine) > 1e-9, hour, np.nan),  # Opposite hours have no mean.
        "weekend": mean((day + _THURSDAY) % 7 >= _SATURDAY),
    }
    for quarter, name in enumerate(_QUARTERS):
        columns[name] = mean(since_midnight // (6 * _HOUR) == quarter)
    return pd.DataFrame(columns, pairs, dtype=float).add_prefix(TIMING)
