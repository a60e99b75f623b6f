"""What any client wrote in Cypher, read as the same rows in a file would be."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.errors import InputError
from mux_graphdb.ingest.keys import Keys, sorted_names
from mux_graphdb.ingest.rows import are_stored_rows
from mux_graphdb.model.tables import (
    CELL,
    COLUMNS,
    EVENTS,
    FALSE_WORDS,
    PAIR,
    PAIR_TABLES,
    ROWS,
    SURVEY,
    TRUE_WORDS,
    Contents,
    table,
)
from mux_graphdb.store.patterns import TYPES

_RULES = {
    "str": "text",
    bool: "true or false",
    float: "a finite number",
    "Int64": "a whole number of layers",
}


def typed(kind: str, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """A table of `kind` from columns as they were stored. Those that hold values of other types are of `object`."""
    for name, wanted in COLUMNS[kind].items():
        if name not in columns or wanted is object:
            continue
        stored = values = columns[name]
        if stored.dtype == object:
            values = stored.map(lambda value, wanted=wanted: _as(value, wanted))
            _refuse(kind, columns, values.map(lambda value: value is _NEITHER), name, _RULES[wanted])
            values = values.astype(float if wanted == "Int64" else wanted)
        if wanted is float:
            _refuse(kind, columns, np.isinf(values), name, _RULES[wanted])
        elif wanted == "Int64":  # An edge whose layers are all being retired has a count of 0.
            _refuse(kind, columns, values.notna() & ~((values >= 0) & (values % 1 == 0)), name, _RULES[wanted])
        elif name == "layer" and (values == "").any():
            raise InputError(f"{_shown(kind, columns, values == '')} has no layer. Give it one, or delete it.")
        columns[name] = values
    if EVENTS[0] in columns:
        _check_events(kind, columns)
    if ROWS in columns:
        _check_rows(kind, columns)
    return table(kind, columns)


def _check_events(kind: str, columns: dict[str, pd.Series]) -> None:
    """Leave None where there are no events, and a weight of 1 for those that have none."""
    lengths = []
    rules = ("a list of whole numbers: microseconds since 1970", "a list with a finite number for each of event_times")
    for name, dtype, rule in zip(EVENTS, (pa.int64(), pa.float64()), rules, strict=True):
        column = columns[name]
        _refuse(kind, columns, column.map(type).ne(list), name, rule)
        lists = _as_lists(column.to_numpy(), dtype)
        if lists is None:
            _refuse(kind, columns, column.map(lambda one, dtype=dtype: _as_lists([one], dtype) is None), name, rule)
        lengths.append(column.map(len).to_numpy(int))
        columns[name] = column.where(lengths[0] > 0, None)
    _refuse(kind, columns, pd.Series((lengths[0] != lengths[1]) & (lengths[0] * lengths[1] > 0)), EVENTS[1], rules[1])
    if (bare := (lengths[0] > 0) & (lengths[1] == 0)).any():
        columns[EVENTS[1]] = columns[EVENTS[1]].mask(bare, columns[EVENTS[0]][bare].map(lambda one: [1.0] * len(one)))


def _check_rows(kind: str, columns: dict[str, pd.Series]) -> None:
    """Leave None where there are no rows."""
    column = columns[ROWS]
    if not are_stored_rows(column):
        wrong = column.map(lambda one: not are_stored_rows([one]))
        _refuse(kind, columns, wrong, ROWS, "a list of rows in JSON, as an import leaves it")
    columns[ROWS] = column.where(column.astype(bool), None)


def _as_lists(values: Any, dtype: pa.DataType) -> pa.Array | None:
    """None unless each of the `values` is a list of finite numbers of this type."""
    try:
        lists = pa.array(values, pa.large_list(dtype))
    except (pa.ArrowException, TypeError, OverflowError):
        return None
    return lists if np.isfinite(lists.flatten().to_numpy(zero_copy_only=False)).all() else None


def tidied(contents: Contents) -> Contents:
    """With each undirected pair one way round, repeats as one, no self-loops, and every layer that is named."""
    named = sorted_names(contents.links["layer"], contents.observed["layer"]).difference(contents.layers["name"])
    layers = pd.concat([contents.layers, table("layers", name=named)], ignore_index=True)
    keys = Keys(pd.Index(contents.nodes["id"]), list(layers["name"]))
    tables, irregular = {}, contents.irregular
    for kind in PAIR_TABLES:
        frame = getattr(contents, kind)
        loop = frame["source"] == frame["target"]
        frame = frame[~loop] if loop.any() else frame
        backward = (frame["source"] > frame["target"]).to_numpy(bool) & (not contents.rules.directed)
        if backward.any():
            source, target = frame["source"], frame["target"]
            frame = frame.assign(source=source.mask(backward, target), target=target.mask(backward, source))
        key = pd.Index(keys.pair(frame) if kind == "edges" else keys.cell(frame))
        repeated = key.duplicated(keep=False)
        if kind == "edges":
            irregular = frame.loc[backward | repeated, PAIR].drop_duplicates()
        if repeated.any():
            frame = pd.concat([frame[~repeated], _as_one(kind, frame[repeated], key[repeated])], ignore_index=True)
        tables[kind] = frame
    surveyed = contents.surveyed.sort_values("drawn").drop_duplicates(SURVEY)
    return replace(contents, layers=layers, surveyed=surveyed, irregular=irregular, unstored_layers=[*named], **tables)


def _as_one(kind: str, repeats: pd.DataFrame, key: pd.Index) -> pd.DataFrame:
    """One row per key, with the largest weight. An answer overrules the data, and the data what was drawn."""
    deciding = repeats = repeats.set_axis(key)
    if kind == "observed":
        rank = 2 * repeats["answer"] + ~repeats["drawn"]
        deciding = repeats[rank == rank.groupby(level=0).transform("max")]
    for name in repeats.columns.intersection(["present", "count"]):
        if (clash := deciding.groupby(level=0)[name].transform("nunique") > 1).any():
            raise InputError(
                f"{_shown(kind, dict(deciding.items()), clash)} is contradicted by another between these nodes, which "
                f"has another `{name}`. Delete one of the two."
            )
    groups = repeats.groupby(level=0)
    found = deciding.groupby(level=0).first().fillna(groups.first()).assign(weight=groups["weight"].max())
    found["synced"] = groups["synced"].any() if kind == "observed" else groups["synced"].all()
    found = found.assign(declared=groups["declared"].any()) if kind == "edges" else found
    return found.astype(repeats.dtypes.to_dict())


_NEITHER = object()


def _as(value: Any, wanted: Any) -> Any:
    """The value as a file's cell of this text would be read."""
    word = str(value).strip().lower()
    if not isinstance(value, str | int | float):
        return _NEITHER
    if wanted == "str":
        return str(value) if isinstance(value, str) or type(value) is int else _NEITHER
    if wanted is bool:
        return word in TRUE_WORDS if word in TRUE_WORDS + FALSE_WORDS else _NEITHER
    try:
        return float(word)
    except ValueError:
        return _NEITHER


def _refuse(kind: str, columns: dict[str, pd.Series], wrong: pd.Series, name: str, rule: str) -> None:
    if wrong.any():
        value = columns[name].to_numpy(object)[np.argmax(wrong)]
        raise InputError(
            f"{_shown(kind, columns, wrong)} has {name} = {repr(value)[:200]}; it must be {rule}. Correct it."
        )


def _shown(kind: str, columns: dict[str, pd.Series], rows: pd.Series) -> str:
    """The first of the rows, as a Cypher pattern."""
    source, target, layer = (columns[name].iloc[np.argmax(rows)] if name in columns else "" for name in CELL)
    properties = f" {{layer: {layer!r}}}" if isinstance(layer, str) and layer else ""
    return f"The relationship ({{id: {source!r}}})-[:{TYPES[kind]}{properties}]-({{id: {target!r}}})"
