"""Keeping the parallel rows of a pair apart.

They are stored on their edge, as a list with a JSON object for each. An edge without that list has its events for
rows or, without events, is a row itself.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.ingest.attributes import of_one_type
from mux_graphdb.ingest.keys import Keys
from mux_graphdb.model.rows import are_parallel, labelled_hashes, row_hashes
from mux_graphdb.model.tables import ATTRIBUTE, CELL, EVENTS, PAIR, ROWS, Contents, Rules, attribute_columns, table

_SYNCED = ',"synced":true}'
_TEXT, _NUMBER = (
    r'"(?:[^"\\\x00-\x1f]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*"',
    r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:e[+-]?[0-9]+)?",
)
_STORED = rf'^\{{"layer":{_TEXT}(?:,{_TEXT}:(?:{_TEXT}|{_NUMBER}))*(?:{_SYNCED}|}})$'
_TIME = "mux_time"  # an attribute that is called `time`, beside the row's own time


def can_have_rows(rules: Rules) -> bool:
    """Under a window a row's time is its layer, and with exclusive edges all rows of a pair have the same."""
    rule = rules.rule
    return rule.link_implies_edge and not (rule.counts_links or rules.window or rules.constraints.exclusive)


def own_rows(rows: pd.DataFrame, keys: Keys) -> tuple[pd.DataFrame, bool]:
    """Those of an import's `rows` that may stand for themselves, and whether they are parallel.

    A label with no values speaks of its whole pair, and so does a file that only lists edges.
    """
    rows = rows[rows["present"]]
    columns = attribute_columns(rows)
    valued = rows[["time", *columns]].notna().any(axis=1) | rows["synced"]
    if not valued.any():
        return rows.iloc[:0], False
    bare = rows["layer"] == ""
    rows = rows[valued | (bare & (valued & bare).groupby(rows["origin"]).transform("any"))]
    rows = rows.assign(**{column: of_one_type(rows[column]) for column in columns})
    distinct = rows[rows["synced"] | ~pd.Index(labelled_hashes(rows)).duplicated()]
    # A label that repeats the values of its edge's row is no sign of a second row.
    bare, hashes = distinct["layer"] == "", pd.Index(row_hashes(distinct))
    distinct = distinct[distinct["synced"] | bare | ~hashes.isin(hashes[bare])]
    # Two rows in opposite directions are as a rule one mutual tie.
    pair = 2 * keys.pair(distinct) + distinct["backward"].to_numpy()
    return rows, are_parallel(pair, (distinct["layer"] != "").to_numpy())


def worth_storing(rows: pd.DataFrame, parallel: bool) -> bool:
    """Whether the `own_rows` of an import say more than its edges and their events will."""
    described = rows[rows[attribute_columns(rows)].notna().any(axis=1)]
    if described.empty:
        return parallel and bool(rows["synced"].any())
    repeats = described[~pd.Index(row_hashes(described)).duplicated()].duplicated(CELL)
    return parallel or bool(described["time"].notna().any()) or repeats.mean() > 0.01


def rows_of(contents: Contents, keys: Keys) -> pd.DataFrame:
    """All rows, each with its `pair`'s number. Those that are `whole` edges have that edge's values."""
    edges, labels = contents.edges, contents.observed[contents.observed["present"] & ~contents.observed["drawn"]]
    kept = edges[ROWS].notna()
    parts, rest = [_unpacked(edges[kept])], edges[~kept]
    labels = labels[np.isin(keys.pair(labels), keys.pair(rest))]
    events = pd.concat([_events(labels), _events(rest.assign(layer=""))], ignore_index=True)
    parts.append(events[(events["layer"] != "") | ~events.duplicated([*PAIR, "time"])])
    rest = rest[~np.isin(keys.pair(rest), keys.pair(events))]
    values = rest[[*PAIR, "weight", *attribute_columns(rest)]]
    whole = values.merge(labels[CELL].merge(rest.loc[~rest["declared"], PAIR]), how="left").fillna({"layer": ""})
    parts = [table("rows", part).assign(whole=part is whole) for part in (*parts, whole)]
    rows = pd.concat(parts, ignore_index=True).drop(columns=["present", "count", "origin", "line"])
    return rows.assign(pair=keys.pair(rows), **{name: of_one_type(rows[name]) for name in attribute_columns(rows)})


def united(stored: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """`stored` rows with those of an import.

    A row that is given again, with or without its label, is still one row. One with other values is a further row,
    unless it has the ends, layer and time of a stored one, which it then corrects.
    """
    if stored.empty and new["synced"].all():
        return new
    # A row with no values at all only says again that its edge, or its link, is there.
    blank = new[["time", "weight", *attribute_columns(new)]].isna().all(axis=1) & ~new["synced"]
    new = new[~(blank & np.isin(row_hashes(new, []), row_hashes(stored, [])))]
    rows = pd.concat([stored.assign(origin=-1), new], ignore_index=True)
    rows = rows.assign(**{name: of_one_type(rows[name]) for name in attribute_columns(rows)})
    given = ["time", *(name for name in ("weight", *attribute_columns(new)) if new[name].notna().any())]
    rows["same"], old = row_hashes(rows, given), rows["origin"] < 0
    event = pd.Index(row_hashes(rows, ["layer", "time"]))
    corrections = event[~old & ~rows["same"].isin(rows["same"][old])]
    replaced = (rows["time"].notna() | rows["whole"].eq(True)) & event.isin(corrections)
    rows = rows[~(old & replaced) | rows["same"].isin(rows["same"][~old])]
    # Within a file, equal rows with a time are one event. Without one they are as many as the file has.
    rows = rows.sort_values(["origin", "layer"], ascending=[True, False], kind="stable")
    once = rows["time"].notna() & ~rows["synced"] & (rows["origin"] >= 0)
    again = rows.duplicated(["origin", "same", "layer"]) | (rows.duplicated(["origin", "same"]) & (rows["layer"] == ""))
    rows = rows[~(once & again)]
    rows = rows.assign(copy=rows.groupby(["origin", "same"]).cumcount(), later=rows["origin"] >= 0)
    rows = rows.sort_values(["later", "layer"], kind="stable").assign(layer=rows["layer"].replace("", None))
    groups = rows.groupby(["same", "copy"], sort=False)
    return groups.last().assign(synced=groups["synced"].all()).fillna({"layer": ""}).reset_index(drop=True)


def without(stored: pd.DataFrame, gone: pd.DataFrame) -> pd.DataFrame:
    """`stored` without the rows of these ends, layers and times. One that is `gone` with no time takes all times."""
    timed = gone["time"].notna()
    named = np.isin(row_hashes(stored, ["layer", "time"]), row_hashes(gone[timed], ["layer", "time"]))
    return stored[~named & ~np.isin(row_hashes(stored, ["layer"]), row_hashes(gone[~timed], ["layer"]))]


def packed(rows: pd.DataFrame, keys: Keys) -> pd.Series:
    """By the number of each pair, its rows as they are stored."""
    pieces = [_json(rows["layer"], '{"layer":')]
    for column in ("time", "weight", *attribute_columns(rows)):
        if rows[column].notna().any():
            name = json.dumps(_TIME if column == ATTRIBUTE + "time" else column.removeprefix(ATTRIBUTE))
            pieces.append(_json(rows[column], f",{name}:"))
    pieces.append(pa.array(np.where(rows["synced"], _SYNCED, "}"), pa.large_string()))
    texts = pc.binary_join_element_wise(*pieces, pa.scalar("", pa.large_string()), null_handling="skip")
    lines = pa.table({"pair": keys.pair(rows), "text": texts}).sort_by([("pair", "ascending"), ("text", "ascending")])
    return _by_pair(lines["pair"].to_numpy(), lines["text"].combine_chunks())


def without_synced(stored: pd.Series) -> pd.Series:
    """The column `ROWS` of edges, without the rows that a query gave."""
    lists = pa.array(stored.to_numpy(), pa.large_list(pa.large_string()))
    own = pc.invert(pc.ends_with(lists.flatten(), _SYNCED))
    kept = _by_pair(pc.list_parent_indices(lists).filter(own).to_numpy(), lists.flatten().filter(own))
    return kept.reindex(range(len(stored))).set_axis(stored.index)


def are_stored_rows(values: Any) -> bool:
    """Whether each of the `values` is a list like those that `packed` gives."""
    try:
        texts = pa.array(values, pa.large_list(pa.large_string())).flatten()
    except (pa.ArrowException, TypeError):
        return False
    return bool(pc.all(pc.match_substring_regex(texts, _STORED), min_count=0).as_py())


def _by_pair(pair: np.ndarray, texts: pa.Array) -> pd.Series:
    pairs, starts = np.unique(pair, return_index=True)
    lists = pa.LargeListArray.from_arrays(pa.array(np.append(starts, len(pair))), texts).to_pylist()
    return pd.Series(np.fromiter(lists, object, len(lists)), pairs, object)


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
    lists = pa.array(edges[ROWS].to_numpy(), pa.large_list(pa.large_string()))
    rows = pd.DataFrame(json.loads(f"[{','.join(lists.flatten().to_pylist())}]"))
    ours = ("layer", "time", "weight", "synced")
    rows.columns = [name if name in ours else ATTRIBUTE + ("time" if name == _TIME else name) for name in rows]
    ends = edges[PAIR].iloc[pc.list_parent_indices(lists).to_numpy()].reset_index(drop=True)
    return ends.join(rows).assign(synced=rows["synced"].eq(True) if "synced" in rows else False)


def _events(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame[frame[EVENTS[0]].notna()]
    times, weights = (
        pa.array(frame[name].to_numpy(), pa.large_list(kind))
        for name, kind in zip(EVENTS, (pa.int64(), pa.float64()), strict=True)
    )
    rows = frame[[*CELL, "synced"]].iloc[pc.list_parent_indices(times).to_numpy()]
    return rows.assign(time=pd.array(times.flatten().to_numpy(), "Int64"), weight=weights.flatten().to_numpy())
