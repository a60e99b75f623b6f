"""Attributes of edges: how several rows make one value, and how values of several imports make one column."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.ingest.keys import Keys
from mux_graphdb.model.tables import ATTRIBUTE, CELL, attribute_columns


def of_one_type(column: pd.Series) -> pd.Series:
    """Floats if all values are numbers, and otherwise text, in which the number 5 is "5"."""
    if column.dtype.kind == "f" or column.dtype == "str":
        return column
    if pd.api.types.infer_dtype(column) in ("floating", "integer", "mixed-integer-float") or column.isna().all():
        return column.astype(float)
    words = column.astype("str")
    return words.mask(column.map(type).eq(float), words.str.removesuffix(".0"))


def typed_attributes(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(**{column: of_one_type(rows[column]) for column in attribute_columns(rows)})


def attribute_table(edges: pd.DataFrame) -> pd.DataFrame:
    """The attributes that some edge has, sorted and under their own names."""
    found = {}
    for column in attribute_columns(edges):
        if edges[column].notna().any():
            found[column.removeprefix(ATTRIBUTE)] = of_one_type(edges[column])
    return pd.DataFrame(found, edges.index)


def with_attributes(edges: pd.DataFrame, rows: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    """`edges`, which is indexed by pair, with the values that the distinct ones among `rows` give them."""
    rows = rows[[*CELL, "time", "weight", *attribute_columns(rows)]].drop_duplicates()
    rows = rows.set_axis(keys.pair(rows))
    columns = {}
    for column in attribute_columns(rows):
        values = rows[column].dropna()
        given = (_mean(values) if values.dtype.kind == "f" else _commonest(values)).reindex(edges.index)
        if column in edges:
            # Each edge keeps the type that it is stored with, or an import would change edges that it gives no value.
            given = given if given.dtype == edges[column].dtype else given.astype(object)
            given = given.where(given.notna(), edges[column])
        columns[column] = given
    return edges.assign(**columns)


def _mean(values: pd.Series) -> pd.Series:
    """Per pair. Rounding must show neither the order of the rows nor, where they agree, their number."""
    groups = values.sort_values().groupby(level=0)
    return np.minimum(np.maximum(groups.mean().fillna(0), groups.min()), groups.max())


def _commonest(values: pd.Series) -> pd.Series:
    """Per pair. Of equally common values, the first by name."""
    counts = pd.DataFrame({"pair": values.index, "value": values.array}).groupby(["pair", "value"]).size()
    ranked = counts.sort_values(ascending=False, kind="stable").index.to_frame(index=False)
    return ranked.drop_duplicates("pair").set_index("pair")["value"]
