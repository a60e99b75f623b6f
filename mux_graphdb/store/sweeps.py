"""A sweep's cases, each stored as it ends: a `MuxCase` with its columns as properties."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from mux_graphdb.store.connection import Connection
from mux_graphdb.store.schema import ensure_schema


def finished_cases(connection: Connection, sweep: str) -> dict[str, pd.DataFrame]:
    """The rows of each case that succeeded, by its key."""
    ensure_schema(connection)
    rows = connection.read(
        "MATCH (c:MuxCase {sweep: $sweep}) WHERE c.error IS NULL RETURN c.key AS key, c.rows AS rows", sweep=sweep
    )
    return {row["key"]: pd.DataFrame(json.loads(row["rows"])) for row in rows}


def write_case(connection: Connection, sweep: str, key: str, columns: dict[str, Any], rows: pd.DataFrame) -> None:
    """A column is one value where the case has one row, and else a list."""
    lists = {str(name): column.tolist() for name, column in rows.items()}
    values = {name: found[0] if len(found) == 1 else found for name, found in lists.items()}
    stored = values | columns | {"sweep": sweep, "key": key, "rows": json.dumps(lists)}
    query = """
        MERGE (c:MuxCase {sweep: $stored.sweep, key: $stored.key}) WITH c, c.files AS files
        SET c = $stored, c.files = files, c.at = datetime()
    """
    connection.write(query, stored=stored)


def keep_cases(connection: Connection, sweep: str, file: str, keys: list[str], networks: list[str]) -> None:
    """Delete the cases that the specification in `file` had and has no more, unless they are on these `networks`.

    Each case lists the files that have it, and stays while one does or the user's graph holds on to it.
    """
    query = """
        MATCH (c:MuxCase {sweep: $sweep}) WHERE c.key IN $keys OR ($file IN c.files AND NOT c.network IN $networks)
        SET c.files = [other IN coalesce(c.files, []) WHERE other <> $file] + [own IN [$file] WHERE c.key IN $keys]
        WITH c WHERE c.files = [] AND NOT EXISTS { (c)--() } DELETE c
    """
    connection.write(query, sweep=sweep, file=file, keys=keys, networks=networks)
