"""A digest of the inputs that a result saw. It follows from names and values alone, so it outlasts a restore."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.ingest.attributes import of_one_type
from mux_graphdb.ingest.keys import Keys, sorted_names
from mux_graphdb.model.tables import EVENTS, ROWS, SURVEY, Contents, attribute_columns


def digest(contents: Contents, columns: Mapping[str, Sequence[str]], rules: str | None = None) -> str:
    """SHA-256 of the `rules`, nodes, layers and surveys, and by table of these `columns` and all attributes."""
    keys = Keys(sorted_names(contents.nodes["id"]), sorted(contents.layers["name"]))
    tables = [
        contents.nodes[["id", *contents.attributes]].sort_values("id"),
        contents.layers[["name", "start"]].sort_values("name"),
        contents.surveyed[SURVEY].sort_values(SURVEY),
    ]
    for kind, names in columns.items():
        frame = getattr(contents, kind)
        tables.append(keys.index(frame)[[*names, *attribute_columns(frame)]].sort_index().reset_index(names="#"))
    if len(contents.row_answers):
        tables.append(contents.row_answers[["mark", "answer"]].astype("str"))
    found = hashlib.sha256((rules or json.dumps(astuple(contents.rules))).encode())
    for table in tables:
        found.update(f"a table of {len(table)}".encode())
        for name, column in table.items():
            if (known := column.notna()).any():  # A column that is blank is as good as none.
                for part in (str(name).encode(), known.to_numpy().tobytes(), *_as_bytes(column[known])):
                    found.update(len(part).to_bytes(8) + part)
    return found.hexdigest()[:32]


def _as_bytes(values: pd.Series) -> Iterator[bytes]:
    if values.name == "#":
        yield values.to_numpy(np.int64).tobytes()
    elif values.name == ROWS and isinstance(values.iloc[0], list):
        yield "\n".join(map(",".join, values)).encode()
    elif values.name in EVENTS and isinstance(values.iloc[0], list):
        lists = pa.array(values.to_numpy(), pa.large_list(pa.int64() if values.name == EVENTS[0] else pa.float64()))
        yield from (lists.offsets.to_numpy().tobytes(), lists.flatten().to_numpy().tobytes())
    elif values.dtype == bool:
        yield values.to_numpy().tobytes()
    elif (values := of_one_type(values)).dtype.kind == "f":
        yield (values.to_numpy(float) + 0.0).tobytes()
    else:
        yield from (values.str.len().to_numpy(np.int64).tobytes(), "".join(values.tolist()).encode())
