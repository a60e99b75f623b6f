"""The individual rows of an edge, such as payments or calls: how they are stored, and summarised as its attributes.

A row with a time is an event of its link or, if it `declares` the edge, of the edge. Where the events do not hold all
that a pair's rows say, the edge stores the rows too, as a list with a JSON object for each. An edge with neither counts
as one row.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.ingest.keys import Keys
from mux_graphdb.ingest.windows import local_clock
from mux_graphdb.network import Bools, Floats, Ints
from mux_graphdb.network.row_identity import counterparts
from mux_graphdb.network.tables import ATTRIBUTE, CELL, EVENTS, PAIR, ROWS, TIMING, Rules, attribute_columns, table

ROW = [*CELL, "time", "weight", "id", "synced"]  # and `declares`, and the attributes

_TEXT = r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*"'
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?"
_STORED_ROW = rf'^\{{"layer":{_TEXT}(?:,{_TEXT}:(?:{_TEXT}|{_NUMBER}|true))*\}}$'
# In JSON an attribute has its own name, unless that is `time`.
_KEYS = {name: name for name in ("layer", "time", "weight", "synced")}
_KEYS |= {"id": "mux_id", "declares": "mux_declares", ATTRIBUTE + "time": "mux_time"}
_SECOND = 1_000_000
_HOUR = 3_600 * _SECOND
_QUARTERS = ("night", "morning", "afternoon", "evening")  # six hours each, from midnight on
_THURSDAY, _SATURDAY = 3, 5  # counted from Monday; 1970 began on a Thursday


def can_have_rows(rules: Rules) -> bool:
    """Whether a pair's rows can each have an unknown layer. A window, or exclusive layers, would decide it."""
    rule = rules.rule
    return rule.link_implies_edge and not (rule.counts_links or rules.window or rules.constraints.exclusive)


def as_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the columns of `ROW`. A row `declares` its edge if it has no layer, or first came without one."""
    rows = table("rows", frame)
    declares = (rows["layer"] == "").to_numpy() | np.asarray(frame.get("declares", False), bool)
    return rows[[*ROW, *attribute_columns(rows)]].reset_index(drop=True).assign(declares=declares)


def rows_of(edges: pd.DataFrame, labels: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """All rows of these `edges` and their `labels`. An edge that stores none counts as one, marked `whole`."""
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
    times, weights = _flattened(frame[EVENTS[0]], pa.int64()), _flattened(frame[EVENTS[1]], pa.float64())
    rows = frame[[*CELL, "synced"]].iloc[times[0]]
    return as_rows(rows.assign(time=times[1].to_numpy(), weight=weights[1].to_numpy()))


def times_of(frame: pd.DataFrame) -> tuple[Ints, Ints]:
    """For each event of these edges or cells, the position of its edge or cell, and its time."""
    owner, times = _flattened(frame[EVENTS[0]], pa.int64())
    return owner, np.asarray(times)


def has_repeats(frame: pd.DataFrame) -> bool:
    """Whether two events of one of these edges or cells have the same time."""
    owner, times = times_of(frame)
    return bool(((owner[1:] == owner[:-1]) & (times[1:] == times[:-1])).any())


def with_events(stored: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """`stored` with the lists of events and the total weight of its `rows`. Both are indexed by pair, or by cell."""
    if (rows := rows[rows.index.isin(stored.index)]).empty:
        return stored
    timed = rows[rows["time"].notna()]
    events = pd.DataFrame({"key": timed.index, "time": timed["time"].array, "weight": timed["weight"].fillna(1).array})
    events = events.sort_values(["key", "time", "weight"])
    weight = events.groupby("key")["weight"].sum().reindex(stored.index)
    plain = rows["weight"].dropna().sort_values().groupby(level=0).sum().reindex(stored.index)
    columns = {"weight": weight.fillna(plain).fillna(stored["weight"])}
    for name, values in zip(EVENTS, (events["time"].to_numpy(np.int64), events["weight"].to_numpy()), strict=True):
        lists = _grouped(events["key"].to_numpy(), pa.array(values))
        columns[name] = stored[name].mask(stored.index.isin(lists.index), lists.reindex(stored.index))
    return stored.assign(**columns)


def packed(rows: pd.DataFrame, keys: Keys) -> pd.Series:
    """Serialise `rows`: by the key of each pair, a sorted list with a JSON object for each of its rows."""
    rows = rows.assign(id=rows["id"].replace("", None), declares=rows["declares"] & (rows["layer"] != ""))
    pieces = [_json(rows["layer"], '{"layer":')]
    for column in ("time", "weight", *attribute_columns(rows), "id", "declares", "synced"):
        values = rows[column].astype("boolean").where(rows[column]) if rows[column].dtype == bool else rows[column]
        if values.notna().any():
            pieces.append(_json(values, f",{json.dumps(_KEYS.get(column, column.removeprefix(ATTRIBUTE)))}:"))
    close, between = (pa.scalar(text, pa.large_string()) for text in ("}", ""))
    texts = pc.binary_join_element_wise(*pieces, close, between, null_handling="skip")
    lines = pa.table({"pair": keys.pair(rows), "text": texts}).sort_by([("pair", "ascending"), ("text", "ascending")])
    return _grouped(lines["pair"].to_numpy(), lines["text"].combine_chunks())


def are_stored_rows(values: Any) -> bool:
    """Whether each of the `values` is a list like those that `packed` gives."""
    try:
        texts = pa.array(values, pa.large_list(pa.large_string())).flatten()
    except (pa.ArrowException, TypeError):
        return False
    return bool(pc.all(pc.match_substring_regex(texts, _STORED_ROW), min_count=0).as_py())


def _flattened(lists: pd.Series, kind: pa.DataType) -> tuple[Ints, pa.Array]:
    """For each item of a column of `lists`, the position of its list, and the item."""
    filled = np.flatnonzero(lists.notna())
    array = pa.array(lists.to_numpy()[filled], pa.large_list(kind))
    return filled[pc.list_parent_indices(array).to_numpy()], array.flatten()


def _grouped(key: Ints, items: pa.Array) -> pd.Series:
    """Group the `items` into one list for each distinct value of `key`, which must be sorted."""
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
    owner, texts = _flattened(edges[ROWS], pa.large_string())
    rows, names = pd.DataFrame(json.loads(f"[{','.join(texts.to_pylist())}]")), {v: k for k, v in _KEYS.items()}
    rows.columns = [names.get(key, ATTRIBUTE + key) for key in rows]
    flags = {name: rows[name].eq(True) for name in ("declares", "synced") if name in rows}
    rows = rows.assign(**flags).fillna({"id": ""})
    return as_rows(edges[PAIR].iloc[owner].reset_index(drop=True).join(rows))


def of_one_type(column: pd.Series) -> pd.Series:
    """Floats if all values are numbers, and otherwise text, in which the number 5 is "5"."""
    if column.dtype.kind == "f" or column.dtype == "str":
        return column
    if pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float") or column.isna().all():
        return column.astype(float)
    words = column.astype("str")
    return words.mask(column.map(type).eq(float), words.str.removesuffix(".0"))


def typed_attributes(rows: pd.DataFrame) -> pd.DataFrame:
    """`rows` with each attribute `of_one_type`."""
    return rows.assign(**{column: of_one_type(rows[column]) for column in attribute_columns(rows)})


def typed_alike(first: pd.DataFrame, second: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two tables of rows with the same columns and types, so that equal values have equal hashes."""
    both = typed_attributes(pd.concat([first, second], ignore_index=True))
    return both.iloc[: len(first)], both.iloc[len(first) :].reset_index(drop=True)


def attribute_table(edges: pd.DataFrame) -> pd.DataFrame:
    """The attributes that some edge has, sorted and under their own names."""
    found = {}
    for column in attribute_columns(edges):
        if edges[column].notna().any():
            found[column.removeprefix(ATTRIBUTE)] = of_one_type(edges[column])
    return pd.DataFrame(found, edges.index)


def with_attributes(edges: pd.DataFrame, rows: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """`edges`, indexed by pair, with the mean or the commonest value of each attribute of their distinct `rows`."""
    rows = rows[[*CELL, "time", "weight", *attribute_columns(rows)]].drop_duplicates()
    rows = rows.set_axis(keys.pair(rows))
    columns = {}
    for column in attribute_columns(rows):
        values = rows[column].dropna()
        given = (_mean(values) if values.dtype.kind == "f" else _commonest(values)).reindex(edges.index)
        if column in edges:
            # Each edge keeps its stored type. Otherwise an import would change edges that it gives no value.
            given = given if given.dtype == edges[column].dtype else given.astype(object)
            given = given.where(given.notna(), edges[column])
        columns[column] = given
    return edges.assign(**columns)


def _mean(values: pd.Series) -> pd.Series:
    """The mean per pair. Its rounding depends neither on the order of the rows nor, if they agree, on their number."""
    groups = values.sort_values().groupby(level=0)
    return np.minimum(np.maximum(groups.mean().fillna(0), groups.min()), groups.max())


def _commonest(values: pd.Series) -> pd.Series:
    """The mode per pair. Of equally common values, the first by name is taken."""
    counts = pd.DataFrame({"pair": values.index, "value": values.array}).groupby(["pair", "value"]).size()
    ranked = counts.sort_values(ascending=False, kind="stable").index.to_frame(index=False)
    return ranked.drop_duplicates("pair").set_index("pair")["value"]


def timing(event_times: pd.Series, timezone: str | None) -> pd.DataFrame:
    """Features of each pair's event times. `event_times` has lists of times, indexed by pairs, which may repeat."""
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
