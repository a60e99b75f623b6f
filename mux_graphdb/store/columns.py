"""Bolt moves columns, not rows: tables to lists of parameters, and records of lists to arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.machine import uncollected
from mux_graphdb.store.connection import Row

_PAGE_NODES = 500
_ARROW = {"str": pa.large_string(), bool: pa.bool_(), float: pa.float64(), int: pa.int64()}


def paged(start: str, body: str, columns: dict[str, str]) -> str:
    """A query that runs `body` for each node `a` of `start`, and gives a record of lists per page of them."""
    return f"""
        {start} WITH collect(a) AS nodes
        UNWIND range(0, size(nodes) - 1, {_PAGE_NODES}) AS at
        WITH nodes[at..at + {_PAGE_NODES}] AS page
        CALL (page) {{ UNWIND page AS a {body} RETURN {collected(columns)} }}
        RETURN {", ".join(f"`{name}`" for name in columns)}
    """


def collected(columns: dict[str, str]) -> str:
    return ", ".join(f"collect({value}) AS `{name}`" for name, value in columns.items())


@uncollected()
def gather(records: Iterable[Row], types: dict[str, Any]) -> dict[str, Any]:
    """Join the records' lists into arrays, without ever holding many Python objects.

    A column that holds a value of another type, as an edit in Cypher may leave, comes back as `object`.
    """
    parts: dict[str, list[pd.Series]] = {name: [] for name in types}
    waiting: list[Row] = []
    first = next(iter(types))

    def convert() -> None:
        for name, dtype in types.items():
            values = list(chain.from_iterable(record[name] for record in waiting))
            parts[name].append(_series(values, dtype))
        waiting.clear()

    size = 0
    for record in records:
        waiting.append(record)
        if (size := size + len(record[first])) > 100_000:
            convert()
            size = 0
    convert()
    return {name: pd.concat(series, ignore_index=True) if series[1:] else series[0] for name, series in parts.items()}


def _series(values: list[Any], dtype: Any) -> pd.Series:
    if dtype is not object:
        with suppress(pa.ArrowException, TypeError):
            return pa.array(values, _ARROW[dtype]).to_pandas().astype(dtype)
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)


def batches(frame: Any) -> Iterator[Any]:
    from mux_graphdb.store import access  # It reads through this module when it opens a network.

    size = access.BATCH_ROWS
    return (frame.iloc[at : at + size] for at in range(0, len(frame), size))


def lists(frame: pd.DataFrame) -> dict[str, Any]:
    """Each column as a list with None for what is missing, or as None if all is."""
    found: dict[str, Any] = {}
    for name, column in frame.items():
        missing = ~column if name == "listed" else column.isna()
        if missing.all():
            found[name] = None
        else:
            found[name] = column.astype(object).mask(missing, None).tolist() if missing.any() else column.tolist()
    return found
