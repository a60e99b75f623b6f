"""Running a sweep."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mux_graphdb import progress
from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.batch.cases import Case, SweepNetwork, run_case
from mux_graphdb.batch.pools import open_pool
from mux_graphdb.batch.spec import Spec
from mux_graphdb.errors import DatabaseError, InputError, MuxError, StateError
from mux_graphdb.store.access import consistent_read
from mux_graphdb.store.analyses import finished_cases, keep_cases, write_case
from mux_graphdb.store.connection import Connection
from mux_graphdb.synthetic.generators import generate


def sweep(connection: Connection, spec: Spec, scheduler: str | None, workers: int | None, again: bool) -> pd.DataFrame:
    """See `Database.sweep`."""
    done, generated = finished_cases(connection, spec.name), spec.generated()
    planned: dict[str, dict[str, Any]] = {}
    tasks, unread = {}, []

    def end(key: str, rows: pd.DataFrame | BaseException) -> None:
        if isinstance(rows, BaseException):  # Whatever ended one case must not end the others.
            rows = pd.DataFrame({"error": [rows.with_flags if isinstance(rows, MuxError) else repr(rows)]})
        write_case(connection, spec.name, key, planned[key], rows)
        done[key] = rows

    with open_pool(scheduler, workers) as pool:
        for name in dict.fromkeys([*spec.networks, *generated]):
            network = _network(connection, name, generated.get(name))
            digest, handle = network.digest() if isinstance(network, SweepNetwork) else "", None
            if isinstance(network, StateError):  # It may be whole again in a moment, so its former cases are kept.
                unread.append(name)
            for case in spec.cases(name):
                if (key := case.key(digest)) in planned:
                    continue
                planned[key] = _columns(case, generated.get(name, {}))
                if not isinstance(network, SweepNetwork):
                    end(key, network)
                elif again or key not in done:
                    handle = pool.share(network) if handle is None else handle
                    tasks[key] = (handle, case)
        with progress.task(f"Sweeping {spec.name}", len(tasks)) as advance:
            for key, outcome in pool.run(run_case, tasks):
                end(key, outcome)
                advance(1)
    keep_cases(connection, spec.name, spec.file, list(planned), unread)
    table = pd.DataFrame([columns | row for key, columns in planned.items() for row in done[key].to_dict("records")])
    first = [*dict.fromkeys(name for columns in planned.values() for name in columns)]
    return table.reindex(columns=[*first, *table.columns.drop([*first, "error"], errors="ignore"), "error"])


def _network(connection: Connection, name: str, arguments: dict[str, Any] | None) -> SweepNetwork | Exception:
    try:
        if arguments is not None:
            return SweepNetwork(generate(**arguments))
        with consistent_read(connection, name) as stored:
            if (truth := read_truth(connection, stored)) is None:
                raise InputError(f"{name!r} has no truth to hide and score against. Import it with --truth.")
            return SweepNetwork(truth, read_evidence(connection, stored))
    except DatabaseError:
        raise
    except (MuxError, TypeError) as error:
        return error


def _columns(case: Case, arguments: dict[str, Any]) -> dict[str, Any]:
    return case.columns() | {"network_seed" if name == "seed" else name: value for name, value in arguments.items()}
