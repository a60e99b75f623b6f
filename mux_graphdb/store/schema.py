"""Constraints and indexes, and the version of what is stored."""

from __future__ import annotations

import re

from mux_graphdb.errors import MuxError
from mux_graphdb.store.connection import Connection, Statement
from mux_graphdb.store.resources import CYPHER

SCHEMA_VERSION = 4  # store/migrations.py brings any older one up to it


def ensure_schema(connection: Connection) -> None:
    statements = re.findall(r"(?m)^(CREATE \w+ (\w+) .*);$", (CYPHER / "schema.cypher").read_text("utf-8"))
    online = {row["name"] for row in connection.read("SHOW INDEXES YIELD name, state WHERE state = 'ONLINE'")}
    if creations := [Statement(statement, {}) for statement, name in statements if name not in online]:
        try:
            connection.commit(creations)
        except MuxError:  # another command's first use may have got there first
            connection.commit(creations)
        # db.awaitIndexes would also wait for the user's own, and fail on a failed one.
        shown = "SHOW INDEXES YIELD name WHERE name IN $names RETURN collect(name) AS names"
        (ours,) = connection.read(shown, names=[name for _, name in statements])
        connection.read("UNWIND $names AS name CALL db.awaitIndex(name, 300) RETURN count(*)", **ours)
