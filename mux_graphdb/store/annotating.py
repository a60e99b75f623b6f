"""Annotations: results that are set as properties on the user's own relationships, and their removal.

Each annotation names its network, so it is found wherever it has been copied to, and after a restore. The network's
`MuxAnnotated` node records the prefixes and the relationship types to search.
"""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mux_graphdb import progress
from mux_graphdb.errors import InputError
from mux_graphdb.ingest.keys import positions
from mux_graphdb.machine import uncollected
from mux_graphdb.messages import option
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.patterns import PLACE, copies_pattern, lists
from mux_graphdb.store.transactions import Writer, batches

PREFIX = "mux_"
VALUES = ["layer", "reliability", "layers", "reliabilities"]  # Each is a property, after the prefix.
PROPERTIES = [*VALUES, "network", "run"]
# The user's application writes these relationships too. The fewer a transaction locks, the rarer are deadlocks.
# A transaction takes a 200th of the changes, within these bounds.
TRANSACTION_ROWS = 20, 250

_PLAIN_TYPE = re.compile(r"\w+")  # Only such a type is written into a query.
_EACH = f"""
    UNWIND range(0, size($element) - 1) AS i
    MATCH ()-[r]->() WHERE elementId(r) = $element[i] AND {PLACE.format(r="r")} = $place[i]
"""
_RECORDS = "MATCH (n:MuxAnnotated) RETURN n {.network, .prefixes, .types, .elements} AS record"
_RECORD = "MERGE (n:MuxAnnotated {network: $network}) SET n.prefixes = $prefixes, n.types = $types"


@dataclass(frozen=True, eq=False)
class Annotations:
    """The planned changes. Each table identifies relationships by their `element` id and `place`."""

    prefix: str
    types: list[str]  # the types of all relationships that will be annotated
    changed: pd.DataFrame  # the relationships to annotate, with their `VALUES`
    gone: dict[str, pd.DataFrame]  # by prefix, the relationships that lose their annotations
    record: Row  # the stored `MuxAnnotated`

    def __len__(self) -> int:
        return len(self.changed) + sum(map(len, self.gone.values()))


def checked_prefix(prefix: str) -> str:
    """Validate `prefix`, and return it with one underscore at its end."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise InputError(
            option("--prefix") + f" is {prefix!r}; write up to 40 letters, digits and underscores, a letter first."
        )
    return prefix.removesuffix("_") + "_"


@uncollected()
def read_annotations(connection: Connection, prefix: str, elements: pd.Series) -> pd.DataFrame:
    """By element id, the `VALUES` and the network that these relationships have under `prefix`."""
    names = [*VALUES, "network"]
    query = f"""
        UNWIND range(0, size($elements) - 1) AS i MATCH ()-[r]->() WHERE elementId(r) = $elements[i]
        RETURN collect([$first + i, {", ".join(f"r.{prefix}{name}" for name in names)}]) AS rows
    """
    elements, rows = elements.drop_duplicates().reset_index(drop=True), []
    for part in batches(elements):
        rows += connection.read(query, elements=part.tolist(), first=int(part.index[0]))[0]["rows"]
    found = pd.DataFrame(rows, columns=["at", *names], dtype=object)
    return found.set_axis(elements.to_numpy()[found.pop("at").to_numpy(int)])


def plan(
    connection: Connection, name: str, prefix: str, kept: pd.DataFrame | None, changed: pd.DataFrame
) -> Annotations:
    """Plan to set the `changed` annotations, and to remove those of the network from all but the `kept` ones.

    If `kept` is None, all relationships of the database are searched, and otherwise only those of the recorded types.
    """
    records = {row["record"]["network"]: row["record"] for row in connection.read(_RECORDS)}
    record = records.get(name, {})
    prefixes = set(record.get("prefixes") or ())
    if kept is None:
        prefixes.add(prefix)
    if _is_of_version_2(record):
        prefixes.add(PREFIX)
    everywhere = (
        kept is None or _is_of_version_2(record) or not all(map(_PLAIN_TYPE.fullmatch, record.get("types") or ()))
    )
    pattern = "[r]" if everywhere else copies_pattern(record.get("types") or [])
    nothing, gone = pd.DataFrame(columns=["element", "network"]), {}
    for former in sorted(prefixes):
        staying = kept if kept is not None and former == prefix else nothing
        gone[former] = _obsolete(connection, name, former, pattern, staying, records)
    types = [] if kept is None else sorted(kept["place"].astype("str").str.replace(" [^ ]*$", "", regex=True).unique())
    return Annotations(prefix, types, changed, gone, record)


def _obsolete(
    connection: Connection, name: str, prefix: str, pattern: str, staying: pd.DataFrame, records: dict[str, Row]
) -> pd.DataFrame:
    """The relationships of this `pattern` that have the network's annotations under `prefix`, and are not `staying`."""
    match = f"MATCH ()-{pattern}->() WHERE r.{prefix}network = $name"
    unnamed = prefix == PREFIX and _is_of_version_2(records.get(name, {}))
    if unnamed:
        match += " OR (r.mux_network IS NULL AND r.mux_layer IS NOT NULL)"
    (counted,) = connection.read(f"{match} RETURN count(r) AS count", name=name)
    rows = []
    if counted["count"] != (staying["network"] == name).sum():
        columns = f"elementId(r) AS element, {PLACE.format(r='r')} AS place, r.{prefix}network AS network"
        rows = connection.read(f"{match} RETURN {columns}", name=name)
    found = pd.DataFrame(rows, columns=["element", "place", "network"], dtype="str")
    if unnamed:  # An annotation that only another network's record lists belongs to that network.
        theirs = _recorded_ids(*records.values()) - _recorded_ids(records[name])
        found = found[found["network"].notna() | ~found["element"].str.replace(".*:", "", regex=True).isin(theirs)]
    return found.loc[positions(pd.Index(staying["element"]), found["element"]) < 0, ["element", "place"]]


def write(writer: Writer, planned: Annotations) -> None:
    """Carry out the `planned` changes. Their prefix and types are recorded first, so a rerun finds them all."""
    network, prefix, record = writer.network, planned.prefix, planned.record
    prefixes, types = (set(record.get(key) or ()) for key in ("prefixes", "types"))
    if len(planned) or not types >= set(planned.types):
        writer.begin("annotate")
        wider = {"prefixes": sorted({*prefixes, prefix}), "types": sorted({*types, *planned.types})}
        writer.add([Statement(_RECORD, {"network": network.name, **wider})])
    sets = ", ".join(f"r.{prefix}{name} = ${name}[i]" for name in VALUES)
    tasks = [(f"{_EACH} SET {sets}, r.{prefix}network = $network, r.{prefix}run = $run", planned.changed)]
    for former, frame in planned.gone.items():
        still_ours = f"coalesce(r.{former}network, $network) = $network"
        tasks.append((f"{_EACH} AND {still_ours} REMOVE " + ", ".join(f"r.{former}{p}" for p in PROPERTIES), frame))
    size = int(np.clip(len(planned) // 200, *TRANSACTION_ROWS))
    with progress.task("Annotating" if planned.types else "Removing annotations", len(planned)) as advance:
        for query, frame in tasks:
            # Locks are taken in the order of the relationships' numbers.
            elements = frame["element"].to_numpy(str)
            columns = lists(frame.iloc[np.lexsort((elements, np.char.str_len(elements)))])
            for at in range(0, len(frame), size):
                part = {name: values[at : at + size] for name, values in columns.items()}
                writer.add([Statement(query, part | {"network": network.name, "run": network.run})])
                writer.flush()
                advance(len(part["element"]))
    if "annotate" in network.pending or _is_of_version_2(record):
        left = {"network": network.name, "prefixes": [prefix] if planned.types else [], "types": planned.types}
        writer.last.append(Statement(f"{_RECORD} REMOVE n.elements", left))
        writer.finish("annotate")


def remove_annotations(writer: Writer, prefix: str | None = None) -> int:
    """Remove the network's annotations, also those under `prefix`, stop annotating, and return their number."""
    network, nothing = writer.network, pd.DataFrame(columns=["element", "place"])
    planned = plan(writer.connection, network.name, prefix or network.prefix, None, nothing)
    network.annotate = False
    write(writer, planned)
    writer.finish()
    return len(planned)


def _is_of_version_2(record: Row) -> bool:
    """Whether a `record` is of schema version 2, which listed element ids. Its annotations do not name a network."""
    return record.get("elements") is not None


def _recorded_ids(*records: Row) -> set[str]:
    """The last part of each element id in `records` of version 2. Only that part survives a restore."""
    texts = (zlib.decompress(record["elements"]).decode() for record in records if _is_of_version_2(record))
    return {element.rpartition(":")[2] for text in texts for element in text.split()}
