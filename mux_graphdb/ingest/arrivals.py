"""How a network's rows came: in which order, and under which titles. No fit sees this, so it changes no number."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from mux_graphdb import limits
from mux_graphdb.model import Ints
from mux_graphdb.model.arrays import mix, name_hashes
from mux_graphdb.model.rows import identities, pair_off
from mux_graphdb.model.tables import LinkTable
from mux_graphdb.request import Flags

# These say how a table's values get their stored form, whatever its format.
_OF_VALUES = ("columns", "edge_attributes", "row_id", "categories", "decimal", "time_format", "point_zero", "id_scope")


def _entries(rows: pd.DataFrame) -> pd.DataFrame:
    """What is kept of each row."""
    found = pd.DataFrame({"key": identities(rows), "layer": rows["layer"].array})
    found["element"] = rows["element"].fillna("").array if "element" in rows else ""
    found["synced"] = rows["synced"].array if "synced" in rows else False
    return found.astype({"layer": "str", "element": "str"})


def _no_entries() -> pd.DataFrame:
    return pd.DataFrame({"key": np.zeros(0, np.uint64), "layer": "", "element": "", "synced": False})


@dataclass(frozen=True, eq=False)
class Arrivals:
    order: pd.DataFrame = field(default_factory=_no_entries)  # an entry per row, with its relationship's `element` id
    titles: list[str] = field(default_factory=list)  # of the columns of the tables that brought rows
    flags: Flags = field(default_factory=dict)  # that they were read with
    scoped: bool = False  # the names of the ends were given their scopes

    def after(self, rows: pd.DataFrame, links: LinkTable, given: Iterable[Flags], queried: bool) -> Arrivals:
        """Once these `rows` have come, out of `links` and with the `given` flags.

        A row that comes again keeps its place. If all queries were run, their rows are in the order that they now give.
        """
        order = self.order[~(self.order["synced"] & queried)]
        new = _entries(rows.sort_values(["origin", "line"], kind="stable"))
        order = pd.concat([order, new[_places(order, new) < 0]], ignore_index=True).head(limits.ORDERED_ROWS)
        flags = dict(self.flags)
        for said in (*links.readings.values(), *given):
            attributes = [*flags.get("edge_attributes", ()), *said.get("edge_attributes", ())]
            flags |= {name: said[name] for name in _OF_VALUES if name in said}
            flags["edge_attributes"] = list(dict.fromkeys(attributes))
        return Arrivals(order, list(dict.fromkeys([*self.titles, *links.columns])), flags, links.scoped)

    def only(self, rows: pd.DataFrame) -> Arrivals:
        """Without the entries of others than these `rows`."""
        at = self.places(rows)
        return replace(self, order=self.order.iloc[np.sort(at[at >= 0])].reset_index(drop=True))

    def places(self, rows: pd.DataFrame) -> Ints:
        """(rows,) the position of each in `order`, or -1."""
        return _places(self.order, _entries(rows))


def _places(order: pd.DataFrame, entries: pd.DataFrame) -> Ints:
    """Of rows that are alike, each takes the place of one with its label. One that was labelled since takes any."""
    if order.empty:
        return np.full(len(entries), -1)
    keys = [part["key"].to_numpy() for part in (order, entries)]
    ours, theirs = (
        mix(key) + name_hashes(part["layer"].to_numpy(object)) for key, part in zip(keys, (order, entries), strict=True)
    )
    at = pair_off(ours, theirs)
    free = np.delete(np.arange(len(order)), at[at >= 0])
    at[at < 0] = np.append(free, -1)[pair_off(keys[0][free], keys[1][at < 0])]
    return at
