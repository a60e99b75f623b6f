"""What must be written to turn one state of a network into another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mux_graphdb.ingest.keys import Keys, positions, sorted_names
from mux_graphdb.model import Bools, Ints
from mux_graphdb.model.tables import Contents

KINDS = ("nodes", "layers", "edges", "links", "observed", "surveyed")


@dataclass(frozen=True, eq=False)
class Change:
    added: pd.DataFrame
    updated: pd.DataFrame
    removed: pd.DataFrame
    former: pd.DataFrame  # the updated rows as they were

    def __len__(self) -> int:
        return len(self.added) + len(self.updated) + len(self.removed)


def difference(old: Contents, new: Contents) -> dict[str, Change]:
    """A change for each table of `Contents`."""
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
    for kind in KINDS:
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
