"""The history of a network's results: which links each run added or removed.

The links of the present result are kept as one compressed table, which no import touches. Each run is compared with
that table, and the differences are stored on `MuxChanges` nodes. Undoing them gives an earlier result.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from mux_graphdb.errors import InputError
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.ingest.keys import positions
from mux_graphdb.network import Floats
from mux_graphdb.network.names import LABEL
from mux_graphdb.network.tables import CELL, PAIR
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.networks import StoredNetwork
from mux_graphdb.store.patterns import gather, lists
from mux_graphdb.store.side_tables import read_run_table
from mux_graphdb.store.transactions import batches

KEPT_RUNS = 100
_TYPES = dict.fromkeys(CELL, "str") | {"before": float, "after": float}
_NO_LINKS: dict[str, list[str]] = {name: [] for name in _TYPES}
_NAMED = ["id", LABEL]


def packed_links(fit: Fit) -> bytes:
    """The cells above 0.5, as an Arrow stream. Their nodes' labels are included, since a node may be deleted."""
    evidence, (edge, layer) = fit.evidence, np.nonzero(fit.reliability > 0.5)
    nodes, layers = pa.array(evidence.nodes, pa.large_string()), pa.array(evidence.layers, pa.large_string())
    codes = zip(CELL, (*evidence.ends[edge].T, layer), (nodes, nodes, layers), strict=True)
    columns = {name: pa.DictionaryArray.from_arrays(at.astype(np.int32), names) for name, at, names in codes}
    if LABEL in evidence.attributes:
        labels = pa.array(evidence.attributes[LABEL].astype("str").fillna(""), pa.large_string())
        columns |= {f"{end}_label": pa.DictionaryArray.from_arrays(columns[end].indices, labels) for end in PAIR}
    table = pa.table(columns | {"reliability": fit.reliability[edge, layer].astype(np.float16)})
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as stream:
        stream.write_table(table)
    return bytes(sink.getvalue())


def read_links(connection: Connection, network: StoredNetwork) -> pd.DataFrame:
    """The links of the stored result as its run left them: source, target, layer, reliability, and any labels."""
    if not (packed := read_run_table(connection, network, "links", "arrow")):  # Somebody has deleted it.
        return pd.DataFrame(columns=CELL, dtype="str").assign(reliability=1.0)
    table = pa.ipc.open_stream(packed).read_all()
    names = {name: table[name].cast(pa.large_string()).to_pandas() for name in table.column_names[:-1]}
    # Half precision must not round a link down to 0.5.
    reliability = np.maximum(table["reliability"].to_numpy().astype(float).round(3), 0.501)
    return pd.DataFrame(names).assign(reliability=reliability)


def changed_links(links: pd.DataFrame, fit: Fit, before: Floats) -> pd.DataFrame:
    """The cells that are among the former `links` or the links of `fit`, but not both, with both reliabilities.

    A cell that a result lacks has 0 there. `before` (edges, layers) has the reliabilities that are stored on the edges.
    """
    evidence, edge = fit.evidence, edge_positions(fit.evidence, links["source"], links["target"])
    layer = positions(pd.Index(evidence.layers, dtype="str"), links["layer"])
    there = (edge >= 0) & (layer >= 0)
    after, new = np.where(there, fit.reliability[edge, layer], 0), fit.reliability > 0.5
    new[edge[there], layer[there]] = False
    ended = links[CELL].assign(before=links["reliability"], after=after)[after <= 0.5]
    cells = np.nonzero(new)
    former = np.nan_to_num(before[cells]).clip(0, 0.5)
    appeared = evidence.pairs(*cells).assign(before=former, after=fit.reliability[cells])
    return pd.concat([ended, appeared]).astype(_TYPES).sort_values(CELL, ignore_index=True)


def lost_labels(links: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """The id and label of each node of the former `links` that `fit` no longer has."""
    if "source_label" not in links:
        return pd.DataFrame(columns=_NAMED, dtype="str")
    ends = pd.concat([links[[end, f"{end}_label"]].set_axis(_NAMED, axis=1) for end in PAIR])
    gone = positions(pd.Index(fit.evidence.nodes, dtype="str"), ends["id"]) < 0
    return ends[gone & (ends[LABEL] != "")].drop_duplicates()


def write_changes(network: StoredNetwork, changes: pd.DataFrame, lost: pd.DataFrame) -> Iterator[Statement]:
    """Store the coming run's `changes` and `lost` labels. Delete those of an interrupted run, and the oldest."""
    run = {"network": network.name, "run": network.run + 1}
    query = "MATCH (c:MuxChanges {network: $network}) WHERE c.run >= $run OR c.run <= $run - $kept DELETE c"
    yield Statement(query, run | {"kept": KEPT_RUNS}, 0)
    for part in list(batches(changes)) or [changes]:
        columns = {name: values or [] for name, values in lists(part).items()}
        yield Statement("CREATE (c:MuxChanges) SET c = $changes", {"changes": run | columns}, len(part) // 4)
    for part in batches(lost):
        yield Statement("CREATE (c:MuxChanges) SET c = $lost", {"lost": run | _NO_LINKS | lists(part)}, len(part) // 4)


def read_lost_labels(connection: Connection, network: StoredNetwork) -> pd.DataFrame:
    """The id and label of the nodes that runs have lost, the latest first."""
    query = """
        MATCH (c:MuxChanges {network: $network}) WHERE c.id IS NOT NULL
        RETURN c.id AS id, c.label AS label ORDER BY c.run DESC
    """
    return gather(connection.read(query, network=network.name), dict.fromkeys(_NAMED, "str"))


def read_changes(connection: Connection, network: StoredNetwork, after: int) -> pd.DataFrame:
    """The changes of all runs `after` this one, in order, each with its `run`."""
    query = """
        MATCH (c:MuxChanges {network: $network}) WHERE c.run <= $last WITH c ORDER BY c.run
        RETURN c.run AS number, CASE WHEN c.run > $after THEN c {.*, run: [_ IN c.layer | c.run]} END AS found
    """
    rows = connection.read(query, network=network.name, after=after, last=network.run)
    if missing := set(range(after + 1, network.run + 1)) - {row["number"] for row in rows}:
        raise InputError(
            f"The history of {network.name!r} begins at run {max(missing)}. It is kept for {KEPT_RUNS} runs, and "
            "earlier releases kept none."
        )
    return gather((row["found"] for row in rows if row["found"]), _TYPES | {"run": int})
