"""Compare two states of a network: the rows to be written, the share that would be lost, and a digest of each."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.ingest.edge_rows import of_one_type, times_of
from mux_graphdb.ingest.keys import Keys, positions, sorted_names
from mux_graphdb.network import Bools, Ints
from mux_graphdb.network.arrays import Hashes, mix
from mux_graphdb.network.row_identity import copies
from mux_graphdb.network.tables import ATTRIBUTE, EVENTS, PAIR_TABLES, ROWS, SURVEY, Contents, attribute_columns

_KINDS = ("nodes", "layers", "edges", "links", "observed", "surveyed")
MAX_REMOVED = 0.25
_FEW = 10  # A smaller loss may be a large share by chance, and counts only under a limit that the user has lowered.


@dataclass(frozen=True, eq=False)
class Change:
    """The rows that one table of `Contents` gains, changes and loses."""

    added: pd.DataFrame
    updated: pd.DataFrame
    removed: pd.DataFrame
    former: pd.DataFrame  # the updated rows as they were

    def __len__(self) -> int:
        return len(self.added) + len(self.updated) + len(self.removed)


def difference(old: Contents, new: Contents) -> dict[str, Change]:
    """By the name of each table of `Contents`, what must be written to turn `old` into `new`."""
    keys = Keys(sorted_names(old.nodes["id"], new.nodes["id"]), sorted({*old.layers["name"], *new.layers["name"]}))

    def key(kind: str, frame: pd.DataFrame) -> Ints:
        if kind == "nodes":
            return positions(keys.nodes, frame["id"])
        if kind == "layers":
            return positions(keys.layers, frame["name"])
        if kind == "surveyed":
            place = positions(keys.nodes, frame["node"]) * keys.width + positions(keys.layers, frame["layer"])
            return np.where(frame["respondent"], 2 * place + 1, 2 * place)
        return keys.pair(frame) if kind == "edges" else keys.cell(frame)

    changes = {}
    for kind in _KINDS:
        before, after = getattr(old, kind), getattr(new, kind)
        if kind == "layers" and old.unstored_layers:
            before = before[~before["name"].isin(old.unstored_layers)]
        if before is after or before.empty:
            none = after.iloc[:0]
            changes[kind] = Change(none if before is after else after, none, none, none)
            continue
        # An attribute that only the old edges or nodes have must be taken off them.
        after = after.reindex(columns=after.columns.union(before.columns, sort=False))
        at = pd.Index(key(kind, before)).get_indexer(key(kind, after))
        kept, former = after[at >= 0], before.iloc[at[at >= 0]].reindex(columns=after.columns)
        differs = np.logical_or.reduce([_differs(former[name], kept[name]) for name in after.columns])
        gone = np.ones(len(before), bool)
        gone[at[at >= 0]] = False
        changes[kind] = Change(after[at < 0], kept[differs], before[gone], former[differs])
    return changes


def _differs(before: pd.Series, after: pd.Series) -> Bools:
    was, now = before.notna().to_numpy(), after.notna().to_numpy()
    differs: Bools = was != now
    if (both := was & now).any():
        if before.dtype != after.dtype:
            before, after = before.astype(object), after.astype(object)
        differs[both] = np.asarray(before.array[both] != after.array[both], bool)
    return differs


def loss(old: Contents, new: Contents, limit: float) -> tuple[float, list[str]]:
    """Measure what `new` lacks of `old`, to catch an outage or a truncated file. A correction is no loss.

    Returns the largest share that is lost of the edges, the rows or the labels, and in words what exceeds the `limit`.
    """
    keys = Keys(sorted_names(old.nodes["id"], new.nodes["id"]), [])
    shares, excess, kept = [0.0], [], _item_hashes(new, keys)
    for what, had in _item_hashes(old, keys).items():
        ours, theirs = (mix(hashes) + copies(hashes) for hashes in (had, kept[what]))
        if lost := int((~pd.Index(ours).isin(theirs)).sum()):
            shares.append(share := lost / len(had))
            same_as_edges = what == "rows" and len(had) <= len(old.edges)
            if share > limit and (lost >= _FEW or limit < MAX_REMOVED) and not same_as_edges:
                excess.append(f"{lost:,} of its {len(had):,} {what} ({share:.0%})")
    if limit < 1:
        emptied = _attributes_with_values(old, new.nodes["id"]) - _attributes_with_values(new, new.nodes["id"])
        excess += [f"all values of {name!r}" for name in sorted(emptied)]
    return max(shares), excess


def _item_hashes(contents: Contents, keys: Keys) -> dict[str, Hashes]:
    """For each kind of item whose loss is measured, a hash of each item's pair and, for an event, its time."""
    edges, labels = contents.edges, contents.observed[contents.observed["data"].notna()]
    events = [np.zeros(0, np.uint64)]
    for frame in (edges, labels, contents.links):
        owner, time = times_of(frame)
        events.append(mix(keys.pair(frame)[owner].astype(np.uint64)) + time.astype(np.uint64))
    events[1] = events[1][~np.isin(events[1], events[2])]  # An edge's event that a label has too counts once.
    listed = edges[ROWS].dropna().map(len).reindex(edges.index, fill_value=1).to_numpy(int)
    numbers: dict[str, Ints | Hashes] = {
        "edges": keys.pair(edges),
        "rows": np.repeat(keys.pair(edges), listed),
        "timed rows": np.concatenate(events),
        "labels": np.append(keys.pair(labels[labels["data"] == 1]), keys.pair(contents.links)),
        "absent labels": keys.pair(labels[labels["data"] == 0]),
        "surveys and respondents": keys.nodes.get_indexer(contents.surveyed.query("~drawn")["node"]),
    }
    return {what: found.astype(np.uint64) for what, found in numbers.items()}


def _attributes_with_values(contents: Contents, nodes: pd.Series) -> set[str]:
    """The attributes, with weight and time, that have a value on some edge or on one of these `nodes`."""
    staying, edges = contents.nodes[contents.nodes["id"].isin(nodes)], contents.edges
    found = {name for name in contents.attributes if staying[name].count()}
    found |= {name.removeprefix(ATTRIBUTE) for name in attribute_columns(edges) if edges[name].count()}
    for frame in (getattr(contents, kind) for kind in PAIR_TABLES):
        events = np.bincount(times_of(frame)[0], minlength=len(frame))  # An event's default weight is 1.
        found |= {"time"} if events.any() else set()
        found |= {"weight"} if (frame["weight"].fillna(0) != events).any() else set()
    return found


def digest(contents: Contents, columns: Mapping[str, Sequence[str]], rules: str | None = None) -> str:
    """SHA-256 of the `rules`, nodes, layers, surveys, attributes and these `columns`, in a canonical order."""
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
            if (known := column.notna()).any():  # A blank column is treated like a missing one.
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
