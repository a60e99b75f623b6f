"""The rows that stand each for itself, such as payments or calls, and how they are stored.

A row with a time is an event of its link or, if it `declares` the edge, of that. Where events do not say all of a
pair's rows, its edge holds them too, as a list with a JSON object for each. An edge with neither is a row itself.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.ingest.attributes import typed_attributes
from mux_graphdb.ingest.keys import Keys
from mux_graphdb.model import Ints
from mux_graphdb.model.rows import counterparts
from mux_graphdb.model.tables import ATTRIBUTE, CELL, EVENTS, PAIR, ROWS, Rules, attribute_columns, table

ROW = [*CELL, "time", "weight", "id", "synced"]  # and `declares`, and the attributes

_TEXT = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*"'
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?"
_STORED = rf'^\{{"layer":{_TEXT}(?:,{_TEXT}:(?:{_TEXT}|{_NUMBER}|true))*\}}$'
# In JSON an attribute has its own name, unless that is `time`.
_KEYS = {name: name for name in ("layer", "time", "weight", "synced")}
_KEYS |= {"id": "mux_id", "declares": "mux_declares", ATTRIBUTE + "time": "mux_time"}


def can_have_rows(rules: Rules) -> bool:
    """Whether a fit can tell a pair's rows apart. Under a window or with exclusive edges, their layers follow."""
    rule = rules.rule
    return rule.link_implies_edge and not (rule.counts_links or rules.window or rules.constraints.exclusive)


def as_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """With the columns of `ROW`. A row without a layer `declares` its edge, and so does one that once came so."""
    rows = table("rows", frame)
    declares = (rows["layer"] == "").to_numpy() | np.asarray(frame.get("declares", False), bool)
    return rows[[*ROW, *attribute_columns(rows)]].reset_index(drop=True).assign(declares=declares)


def rows_of(edges: pd.DataFrame, labels: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """All rows of these edges and of their `labels`. Those that are `whole` edges have that edge's values."""
    listed = edges[ROWS].notna()
    labels = labels[~np.isin(keys.pair(labels), keys.pair(edges[listed]))]
    rows = pd.concat([_unpacked(edges[listed]), events_of(labels)], ignore_index=True)
    rows, declaring = rows.sort_values("layer", kind="stable", ignore_index=True), events_of(edges.assign(layer=""))
    at = counterparts(rows, declaring, ["time"])  # An edge's event that a label has too is one row.
    rows.loc[at[at >= 0], "declares"] = True
    weighs = (at >= 0) & (declaring["weight"] != 1).to_numpy()
    rows.loc[at[weighs], "weight"] = (
        rows["weight"][at[weighs]].replace(1, np.nan).fillna(declaring["weight"][weighs].set_axis(at[weighs]))
    )
    rows = pd.concat([rows, declaring[at < 0]], ignore_index=True)

    rest = edges[~np.isin(keys.pair(edges), keys.pair(rows))]
    kinds = labels.loc[np.isin(keys.pair(labels), keys.pair(rest[~rest["declared"]])), [*CELL, "weight"]]
    whole = rest[[*PAIR, "weight", *attribute_columns(rest)]].merge(kinds, "left", PAIR, suffixes=("", " of link"))
    whole = whole.assign(layer=whole["layer"].fillna(""), weight=whole["weight"].fillna(whole["weight of link"]))
    return typed_attributes(pd.concat([rows.assign(whole=False), as_rows(whole).assign(whole=True)], ignore_index=True))


def events_of(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each event of these cells."""
    frame = frame[frame[EVENTS[0]].notna()]
    times, weights = _flat(frame[EVENTS[0]], pa.int64()), _flat(frame[EVENTS[1]], pa.float64())
    rows = frame[[*CELL, "synced"]].iloc[times[0]]
    return as_rows(rows.assign(time=times[1].to_numpy(), weight=weights[1].to_numpy()))


def times_of(frame: pd.DataFrame) -> tuple[Ints, Ints]:
    """For each event of these edges or cells, the position of its own, and its time."""
    owner, times = _flat(frame[EVENTS[0]], pa.int64())
    return owner, np.asarray(times)


def has_repeats(frame: pd.DataFrame) -> bool:
    """Whether two events of one of these edges or cells have the same time."""
    owner, times = times_of(frame)
    return bool(((owner[1:] == owner[:-1]) & (times[1:] == times[:-1])).any())


def with_events(stored: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`stored` with the events and the weights that `rows` add up to. Both are indexed by pair, or by cell."""
    if (rows := rows[rows.index.isin(stored.index)]).empty:
        return stored
    timed = rows[rows["time"].notna()]
    events = pd.DataFrame({"key": timed.index, "time": timed["time"].array, "weight": timed["weight"].fillna(1).array})
    events = events.sort_values(["key", "time", "weight"])
    weight = events.groupby("key")["weight"].sum().reindex(stored.index)
    plain = rows["weight"].dropna().sort_values().groupby(level=0).sum().reindex(stored.index)
    columns = {"weight": weight.fillna(plain).fillna(stored["weight"])}
    for name, values in zip(EVENTS, (events["time"].to_numpy(np.int64), events["weight"].to_numpy()), strict=True):
        lists = _lists(events["key"].to_numpy(), pa.array(values))
        columns[name] = stored[name].mask(stored.index.isin(lists.index), lists.reindex(stored.index))
    return stored.assign(**columns)


def packed(rows: pd.DataFrame, keys: Keys) -> pd.Series:
    """By the number of each pair, its rows as they are stored."""
    rows = rows.assign(id=rows["id"].replace("", None), declares=rows["declares"] & (rows["layer"] != ""))
    pieces = [_json(rows["layer"], '{"layer":')]
    for column in ("time", "weight", *attribute_columns(rows), "id", "declares", "synced"):
        values = rows[column].astype("boolean").where(rows[column]) if rows[column].dtype == bool else rows[column]
        if values.notna().any():
            pieces.append(_json(values, f",{json.dumps(_KEYS.get(column, column.removeprefix(ATTRIBUTE)))}:"))
    close, between = (pa.scalar(text, pa.large_string()) for text in ("}", ""))
    texts = pc.binary_join_element_wise(*pieces, close, between, null_handling="skip")
    lines = pa.table({"pair": keys.pair(rows), "text": texts}).sort_by([("pair", "ascending"), ("text", "ascending")])
    return _lists(lines["pair"].to_numpy(), lines["text"].combine_chunks())


def are_stored_rows(values: Any) -> bool:
    """Whether each of the `values` is a list like those that `packed` gives."""
    try:
        texts = pa.array(values, pa.large_list(pa.large_string())).flatten()
    except (pa.ArrowException, TypeError):
        return False
    return bool(pc.all(pc.match_substring_regex(texts, _STORED), min_count=0).as_py())


def _flat(lists: pd.Series, kind: pa.DataType) -> tuple[Ints, pa.Array]:
    """For each item of a column of `lists`, the position of its list, and the item."""
    filled = np.flatnonzero(lists.notna())
    array = pa.array(lists.to_numpy()[filled], pa.large_list(kind))
    return filled[pc.list_parent_indices(array).to_numpy()], array.flatten()


def _lists(key: Ints, items: pa.Array) -> pd.Series:
    """By each key, of which `key` is sorted, the list of its `items`."""
    keys, starts = np.unique(key, return_index=True)
    lists = pa.LargeListArray.from_arrays(pa.array(np.append(starts, len(key))), items).to_pylist()
    return pd.Series(np.fromiter(lists, object, len(lists)), keys, object)


def _json(column: pd.Series, before: str) -> pa.Array:
    """Each value as JSON, after the text `before`, and null where it is missing."""
    if column.dtype == "str":
        codes, words = column.factorize()
        texts = pa.array([json.dumps(word, ensure_ascii=False) for word in words], pa.large_string())
        texts = texts.take(pa.array(codes, mask=codes < 0))
    else:
        texts = pa.array(column, from_pandas=True).cast(pa.large_string())
    return pc.binary_join_element_wise(pa.scalar(before, texts.type), texts, pa.scalar("", texts.type))


def _unpacked(edges: pd.DataFrame) -> pd.DataFrame:
    owner, texts = _flat(edges[ROWS], pa.large_string())
    rows, names = pd.DataFrame(json.loads(f"[{','.join(texts.to_pylist())}]")), {v: k for k, v in _KEYS.items()}
    rows.columns = [names.get(key, ATTRIBUTE + key) for key in rows]
    flags = {name: rows[name].eq(True) for name in ("declares", "synced") if name in rows}
    rows = rows.assign(**flags).fillna({"id": ""})
    return as_rows(edges[PAIR].iloc[owner].reset_index(drop=True).join(rows))
