"""Weights of edges and links. Rows with a time are events, kept with their link so that none is counted twice."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.model import Ints
from mux_graphdb.model.tables import EVENTS


def weigh(stored: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`stored` with the weights that `rows` set. Both are indexed by pair or by cell, and `stored` has every key."""
    timed = rows["time"].notna()
    plain = rows["weight"][~timed].dropna()
    stored = stored.assign(weight=plain.reindex(stored.index).fillna(stored["weight"]))
    if not timed.any():
        return stored
    new = _frame(rows.index[timed], rows["time"][timed], rows["weight"][timed].fillna(1.0))
    events = pd.concat([_unpack(stored.loc[new["key"].unique()]), new])
    return _pack(stored, events.drop_duplicates(["key", "time"], keep="last"))


def retract(stored: pd.DataFrame, rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    """`stored` without the events of `rows`, and the keys that go: named with no time, or left with no event."""
    rows = rows[rows.index.isin(stored.index)]
    timed = rows["time"].notna()
    events = _unpack(stored.loc[rows.index[timed].unique()])
    gone = pd.MultiIndex.from_arrays([rows.index[timed], rows["time"][timed].to_numpy(np.int64)])
    left = events[~pd.MultiIndex.from_frame(events[["key", "time"]]).isin(gone)]
    return _pack(stored, left), rows.index[~timed].union(pd.Index(events["key"]).difference(left["key"]))


def keep_span(stored: pd.DataFrame, since: int, until: int) -> tuple[pd.DataFrame, pd.Index]:
    """`stored` with only its events from `since` to before `until`, and the keys that are left with none."""
    events = _unpack(stored)
    inside = (events["time"] >= since) & (events["time"] < until)
    trimmed = events[inside & events["key"].isin(events["key"][~inside])]
    return _pack(stored, trimmed), pd.Index(events["key"]).difference(events["key"][inside])


def times_of(stored: pd.DataFrame) -> Ints:
    """Those of all its events."""
    return np.asarray(pa.array(stored[EVENTS[0]].dropna().to_numpy(), pa.large_list(pa.int64())).flatten())


def unweigh(stored: pd.DataFrame, keys: pd.Index) -> pd.DataFrame:
    stored = stored.copy()
    stored.loc[keys, "weight"] = np.nan
    stored.loc[keys, EVENTS] = None
    return stored


def _frame(key: pd.Index, time: pd.Series, weight: pd.Series) -> pd.DataFrame:
    return pd.DataFrame({"key": key, "time": time.to_numpy(np.int64), "weight": weight.to_numpy(float)})


def _unpack(stored: pd.DataFrame) -> pd.DataFrame:
    events = stored[EVENTS].dropna().explode(EVENTS)
    return _frame(events.index, events["event_times"], events["event_weights"])


def _pack(stored: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    if events.empty:
        return stored
    events = events.sort_values(["key", "time"])
    keys, starts = np.unique(events["key"].to_numpy(), return_index=True)
    offsets, at = pa.array(np.append(starts, len(events))), stored.index.get_indexer(keys)
    packed = {name: stored[name].to_numpy(copy=True) for name in ("weight", *EVENTS)}
    packed["weight"][at] = np.add.reduceat(events["weight"].to_numpy(), starts)
    for name, column in zip(EVENTS, ("time", "weight"), strict=True):
        lists = pa.LargeListArray.from_arrays(offsets, pa.array(events[column].to_numpy())).to_pylist()
        packed[name][at] = np.fromiter(lists, object, len(lists))
    return stored.assign(**packed)
