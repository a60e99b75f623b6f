"""Integer keys for pairs and cells, by which tables are joined, and the names of rows in messages."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mux_graphdb.network import Bools, Graph, Ints
from mux_graphdb.network.tables import PAIR


def sorted_names(*columns: pd.Series) -> pd.Index:
    """The distinct values of all `columns`, sorted."""
    return pd.Index(pd.concat([pd.Series([], dtype="str"), *columns], ignore_index=True).unique()).sort_values()


def positions(index: pd.Index, names: pd.Series) -> Ints:
    """Where each name is in `index`, or -1. Arrow's hash join makes no Python objects, as pandas' would."""
    if not len(names) or not len(index):
        return np.full(len(names), -1)
    found = pc.index_in(pa.array(names.astype("str").array), pa.array(index.astype("str").array))
    return np.asarray(found.fill_null(-1), dtype=np.int64)


class Keys:
    """Integer keys for the pairs and cells of some nodes and layers. A cell's key divided by `width` is its pair's."""

    def __init__(self, nodes: pd.Index, layers: list[str]) -> None:
        self.nodes, self.layers = nodes, pd.Index(layers, dtype="str")
        self.width = max(len(layers), 1)

    @classmethod
    def of(cls, graph: Graph) -> Keys:
        """Keys that agree with `graph.keys`."""
        return cls(pd.Index(graph.nodes, dtype="str"), [*graph.layers])

    def pair(self, frame: pd.DataFrame) -> Ints:
        """(rows,) the key of each row's pair, or -1 where an end is none of the nodes."""
        source, target = positions(self.nodes, frame["source"]), positions(self.nodes, frame["target"])
        return np.where((source < 0) | (target < 0), -1, source * len(self.nodes) + target)

    def cell(self, frame: pd.DataFrame) -> Ints:
        """(rows,) the key of each row's cell."""
        return self.pair(frame) * self.width + positions(self.layers, frame["layer"])

    def index(self, frame: pd.DataFrame) -> pd.DataFrame:
        """A table of pairs or cells, indexed by their keys and without their names."""
        keys = self.cell(frame) if "layer" in frame else self.pair(frame)
        return frame.drop(columns=["source", "target", "layer"], errors="ignore").set_axis(keys)

    def name(self, frame: pd.DataFrame, cells: bool) -> pd.DataFrame:
        """The reverse of `index`, sorted by key."""
        frame = frame.sort_index()
        keys = frame.index.to_numpy(np.int64)
        pair, layer = np.divmod(keys, self.width if cells else 1)
        source, target = np.divmod(pair, max(len(self.nodes), 1))
        names = {"source": self.nodes.array.take(source), "target": self.nodes.array.take(target)}
        if cells:
            names["layer"] = self.layers.array.take(layer)
        return pd.concat([pd.DataFrame(names), frame.reset_index(drop=True)], axis=1)


def among(rows: pd.DataFrame, pairs: pd.DataFrame) -> Bools:
    """(rows,) whether the row's ends are one of the pairs."""
    found = rows[PAIR].merge(pairs[PAIR].drop_duplicates(), how="left", indicator=True)
    return np.asarray(found["_merge"] == "both")


def places(rows: pd.DataFrame, origins: list[str]) -> pd.Series:
    """Where each of the `rows` stands among the sources `origins`, as text like `a.csv, line 3`."""
    sources = pd.Series(np.array(origins, object)[rows["origin"]], rows.index, "str")
    return sources + " " + rows["line"].astype("str")


def pair_names(rows: pd.DataFrame) -> pd.Series:
    """The ends of each of `rows`, as text like `'a' - 'b'`."""
    return "'" + rows["source"] + "' - '" + rows["target"] + "'"


def cell_names(rows: pd.DataFrame) -> pd.Series:
    """As `pair_names`, with the layer of each row that has one."""
    return pair_names(rows) + (" in '" + rows["layer"] + "'").where(rows["layer"] != "", "")


def listing(lines: pd.Series, most: int = 10_000) -> str:
    """The first `most` of the `lines` as one text, which ends with a count of the rest."""
    rest = f"\nand {len(lines) - most:,} more" if len(lines) > most else ""
    return "\n".join(lines.head(most)) + rest
