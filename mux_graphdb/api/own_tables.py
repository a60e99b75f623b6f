"""Reading a caller's table as the network's own tables were read."""

from __future__ import annotations

import pandas as pd

from mux_graphdb.formats.columns import Columns
from mux_graphdb.formats.titles import find_column
from mux_graphdb.ingest.arrivals import Arrivals
from mux_graphdb.ingest.attributes import attribute_table
from mux_graphdb.model import Evidence
from mux_graphdb.model.tables import PAIR, TIMING
from mux_graphdb.request import Flags, Request


def imported_as(header: list[str], ends: dict[str, str], evidence: Evidence, arrivals: Arrivals) -> Request:
    """How to read a table with this `header`, so that its values get the form of the network's own."""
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
    return Request(**flags, timezone=evidence.timezone, zero_weight="link", blank="unknown").literal()


def known_columns(given: pd.DataFrame, more: list[str], evidence: Evidence, arrivals: Arrivals) -> pd.DataFrame:
    """Without the columns that the network's tables did not have, so that those get no role."""
    known = [*more, *PAIR, "time", "weight", *stored_values(evidence), *arrivals.flags.get("edge_attributes", ())]
    known = list(map(str, known + arrivals.titles))
    return given.loc[:, [find_column(str(title), known) is not None for title in given.columns]]


def stored_values(evidence: Evidence) -> pd.DataFrame:
    """The attributes that the network's rows or edges came with."""
    own = evidence.edge_attributes.filter(regex=f"^(?!{TIMING})") if len(evidence.edge_attributes) else pd.DataFrame()
    return attribute_table(evidence.rows) if len(evidence.rows) else own
