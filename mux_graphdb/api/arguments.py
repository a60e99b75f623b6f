"""Read the tables, times and options that callers pass to the public functions, outside an import."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.formats.column_roles import Columns
from mux_graphdb.formats.links import read_links
from mux_graphdb.formats.node_tables import read_degrees
from mux_graphdb.formats.reading import Source, read_side_table, read_sources
from mux_graphdb.formats.sheet import Sheet
from mux_graphdb.formats.titles import find_column
from mux_graphdb.formats.values import times
from mux_graphdb.ingest.edge_rows import attribute_table
from mux_graphdb.ingest.provenance import Arrivals
from mux_graphdb.messages import option
from mux_graphdb.network import Evidence
from mux_graphdb.network.tables import PAIR, TIMING, LinkTable
from mux_graphdb.request import Flags, TableOptions


def read_input(source: Source, name: str, options: TableOptions) -> LinkTable:
    """Read `source` as `read_sources` does, but with `name` for a DataFrame in error messages."""
    if isinstance(source, pd.DataFrame):
        return read_links(Sheet.of(source, name), options)
    return read_sources([source], options)


def given_options(arguments: Flags) -> Flags:
    """The `arguments` of a reconstruction that are not None, with the table `known_degrees` read."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if "known_degrees" in given:
        given["known_degrees"] = read_side_table(given["known_degrees"], TableOptions(), read_degrees)
    if isinstance(given.get("coverage"), Mapping):
        given["coverage"] = {str(layer): share for layer, share in given["coverage"].items()}
    return given


def moment(flag: str, given: object, timezone: str | None) -> int | None:
    """The value of a `flag` like `--since`, in microseconds since 1970. It is read as a file's time would be."""
    if given is None or given == "":
        return None
    sheet = Sheet.of(pd.DataFrame([str(given)]), flag, "value")
    found = times(sheet, sheet.cells[0], None, timezone, []).iloc[0]
    if pd.isna(found):
        raise InputError(option(flag) + f" is {given!r}; write a time like 2026-03-02 or 2026-03-02T14:30.")
    return int(found)


def imported_as(header: list[str], ends: dict[str, str], evidence: Evidence, arrivals: Arrivals) -> TableOptions:
    """The options under which a table with this `header` is read as the network's own tables were."""
    flags: Flags = {"edge_attributes": [*stored_values(evidence)]} | arrivals.flags
    columns = Columns(flags.get("columns"))
    roles = {role: arrivals.titles[at] for role, at in columns.by_position.items() if at < len(arrivals.titles)}
    roles = {
        role: title
        for role, title in (roles | columns.by_name).items()
        if title == "_" or find_column(title, header) is not None
    }
    roles |= {end: str(title) for end, title in ends.items() if title != end}
    flags["columns"] = ",".join(f"{role}={title}" for role, title in roles.items()) or None
    flags["id_scope"] = flags.get("id_scope") if arrivals.scoped else "none"
    return TableOptions(**flags, timezone=evidence.timezone, zero_weight="link", blank="unknown").literal()


def known_columns(given: pd.DataFrame, more: list[str], evidence: Evidence, arrivals: Arrivals) -> pd.DataFrame:
    """`given` without the columns that the network's tables did not have, so that those get no role."""
    known = [*more, *PAIR, "time", "weight", *stored_values(evidence), *arrivals.flags.get("edge_attributes", ())]
    known = list(map(str, known + arrivals.titles))
    return given.loc[:, [find_column(str(title), known) is not None for title in given.columns]]


def stored_values(evidence: Evidence) -> pd.DataFrame:
    """The attributes that the network's rows or edges came with."""
    own = evidence.edge_attributes.filter(regex=f"^(?!{TIMING})") if len(evidence.edge_attributes) else pd.DataFrame()
    return attribute_table(evidence.rows) if len(evidence.rows) else own
