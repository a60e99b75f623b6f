"""The list of networks, at a cost that does not grow with what they hold."""

from __future__ import annotations

import json
from collections.abc import Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from typing import Any

import pandas as pd

from mux_graphdb.errors import StateError, UnknownNetworkError, warn
from mux_graphdb.notes import listed
from mux_graphdb.store import networks
from mux_graphdb.store.access import open_network
from mux_graphdb.store.checking import is_checked, notice_edits
from mux_graphdb.store.connection import Connection

_COLUMNS = ["name", "status", "nodes", "edges", "layers", "observations", "truth_links", "checked"]
# Networks are searched for edits, the smallest first, while that costs no more than so many edges would.
_BUDGET, _PER_NETWORK = 50_000, 5_000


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
        counts, recounted = _counts(connection, row, tally, check)
        layers = networks.layer_names(connection, row["name"])
        rows.append(row | counts | {"layers": len(layers), "recounted": recounted})
    budget, unchecked = _BUDGET, []
    for row in sorted(rows, key=lambda row: row["edges"]):
        row["checked"] = True
        if row["status"] != "current":
            continue
        try:
            network = open_network(connection, row["name"])
            if not is_checked(connection, network):
                budget -= row["edges"] + _PER_NETWORK
                if check or row["recounted"] or budget >= 0:
                    network = notice_edits(connection, network)
                else:
                    row["checked"] = False
                    unchecked.append(row["name"])
            row["status"] = network.status
        except (UnknownNetworkError, StateError) as error:  # It has just been dropped, or cannot be opened.
            row["checked"] = False
            warn(error.with_flags)
    if unchecked:
        warn(
            f"Not searched for edits since the database was last written to: {listed(unchecked)}. The counts are the "
            "same, but a property may have changed. --check searches, as any reader of a result does."
        )
    return pd.DataFrame(rows, columns=_COLUMNS)


def _counts(connection: Connection, row: dict[str, Any], tally: list[int], anew: bool) -> tuple[dict[str, int], bool]:
    """A network's counts, and whether they are news. They are remembered while the database's `tally` is the same."""
    key, former = f"counts{row['identity']}", {}
    with suppress(ValueError):
        former = json.loads(connection.recall(key) or "{}")
    if former.get("state") == [row["writes"], tally] and not anew:
        return former["counts"], False
    counts = networks.count_contents(connection, row["name"])
    counts["result"] = networks.count_result(connection, row["name"])
    if row["identity"]:
        connection.remember(key, json.dumps({"state": [row["writes"], tally], "counts": counts}))
    return counts, counts != former.get("counts") or row["writes"] != former["state"][0]
