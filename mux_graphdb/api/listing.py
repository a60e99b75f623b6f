"""The list of networks, at a cost that does not grow with what they hold."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from mux_graphdb.errors import StateError, UnknownNetworkError, warn
from mux_graphdb.store import networks
from mux_graphdb.store.access import open_network
from mux_graphdb.store.checking import is_checked
from mux_graphdb.store.connection import Connection

_COLUMNS = ["name", "status", "nodes", "edges", "layers", "observations", "truth_links", "checked"]


def matching(connection: Connection, patterns: Sequence[str]) -> list[str]:
    """See `Database.matching`."""
    names, found = [row["name"] for row in networks.list_networks(connection)], []
    for pattern in patterns:
        if pattern in names or not set(pattern) & set("*?["):
            found.append(pattern)
        elif fitting := [name for name in names if fnmatchcase(name, pattern)]:
            found += fitting
        else:
            raise UnknownNetworkError(f"No network's name fits {pattern!r}. `mux list` shows them.")
    return list(dict.fromkeys(found))


def statuses(connection: Connection, names: list[str] | None = None) -> dict[str, str]:
    """Each network's status. For those of these `names`, or all, it allows for edits in Cypher."""
    found = {row["name"]: row["status"] for row in networks.list_networks(connection)}
    for name in (name for name, status in found.items() if status == "current" and (names is None or name in names)):
        with suppress(UnknownNetworkError, StateError):  # It has just been dropped, or a newer release stored it.
            found[name] = open_network(connection, name, result=True).status
    return found


def list_networks(connection: Connection, check: bool = False) -> pd.DataFrame:
    """See `Database.list_networks`."""
    tally, rows = networks.tally(connection), list[dict[str, Any]]()
    for row in networks.list_networks(connection):
        counts, layers = _counts(connection, row, tally), networks.layer_names(connection, row["name"])
        status = _status(connection, row["name"], check) if row["status"] == "current" else row["status"]
        rows.append(row | counts | {"layers": len(layers), "status": status, "checked": status != "unchecked"})
    return pd.DataFrame(rows, columns=_COLUMNS)


def _status(connection: Connection, name: str, check: bool) -> str:
    """Of a network that was current when it was last looked at."""
    try:
        network = open_network(connection, name, result=check)
    except (UnknownNetworkError, StateError) as error:  # It has just been dropped, or cannot be opened.
        warn(error.with_flags)
        return "unchecked"
    return network.status if check or is_checked(connection, network) else "unchecked"


def _counts(connection: Connection, row: dict[str, Any], tally: list[int]) -> dict[str, int]:
    """A network's counts. They are remembered while the database's `tally` is the same."""
    key, state = row["identity"] or "", [row["writes"], tally]
    with suppress(ValueError):
        if (former := json.loads(connection.recall(key) or "{}")).get("state") == state:
            return dict(former["counts"])
    counts = networks.count_contents(connection, row["name"])
    if key:
        connection.remember(key, json.dumps({"state": state, "counts": counts}))
    return counts
