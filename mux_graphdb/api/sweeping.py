"""Running a sweep."""

from __future__ import annotations

import os
from typing import Any

import pandas as pd

from mux_graphdb import progress
from mux_graphdb.api.networks import Networks
from mux_graphdb.batch.cases import Case, Subject, run_case
from mux_graphdb.batch.pools import open_pool
from mux_graphdb.batch.spec import Spec, read_spec
from mux_graphdb.errors import DatabaseError, InputError, MuxError, StateError
from mux_graphdb.store.sweeps import finished_cases, keep_cases, write_case
from mux_graphdb.store.writing import reading
from mux_graphdb.synthetic.generators import generate


class Sweeping(Networks):
    def sweep(
        self,
        spec: Spec | str | os.PathLike[str],
        scheduler: str | None = None,
        workers: int | None = None,
        again: bool = False,
    ) -> pd.DataFrame:
        """A row per case, or per point of its curve. A case that failed has only its `error`.

        Cases that an earlier run finished are not run again, unless their network has changed or `again` is set.
        """
        spec = spec if isinstance(spec, Spec) else read_spec(spec)
        done = finished_cases(self.connection, spec.name)
        generated = spec.generated()
        planned: dict[str, dict[str, Any]] = {}
        futures, unread = {}, []

        def end(key: str, rows: pd.DataFrame | BaseException) -> None:
            if isinstance(rows, BaseException):
                rows = pd.DataFrame({"error": [str(rows) if isinstance(rows, MuxError) else repr(rows)]})
            write_case(self.connection, spec.name, key, planned[key], rows)
            done[key] = rows

        with open_pool(scheduler, workers) as pool:
            for name in dict.fromkeys([*spec.networks, *generated]):
                subject = self._subject(name, generated.get(name))
                digest, handle = subject.digest() if isinstance(subject, Subject) else "", None
                unread += [name] if isinstance(subject, StateError) else []  # it may be whole again in a moment
                for case in spec.cases(name):
                    if (key := case.key(digest)) in planned:
                        continue
                    planned[key] = _columns(case, generated.get(name, {}))
                    if not isinstance(subject, Subject):
                        end(key, subject)
                    elif again or key not in done:
                        handle = pool.share(subject) if handle is None else handle
                        futures[pool.submit(run_case, handle, case)] = key
            with progress.task(f"Sweeping {spec.name}", len(futures)) as advance:
                for future in pool.completed(futures):
                    try:
                        outcome = future.result()
                    except Exception as error:  # whatever ended one case must not end the others
                        outcome = error
                    end(futures[future], outcome)
                    advance(1)
        keep_cases(self.connection, spec.name, list(planned), unread)
        rows = [columns | row for key, columns in planned.items() for row in done[key].to_dict("records")]
        table = pd.DataFrame(rows)
        first = [*dict.fromkeys(name for columns in planned.values() for name in columns)]
        return table.reindex(columns=[*first, *table.columns.drop([*first, "error"], errors="ignore"), "error"])

    def _subject(self, name: str, arguments: dict[str, Any] | None) -> Subject | Exception:
        try:
            if arguments is not None:
                return Subject(generate(**arguments))
            with reading(self.connection, name):
                if (truth := self.truth(name)) is None:
                    raise InputError(f"{name!r} has no truth to hide and score against. Import it with --truth.")
                return Subject(truth, self.evidence(name))
        except DatabaseError:
            raise
        except (MuxError, TypeError) as error:
            return error


def _columns(case: Case, arguments: dict[str, Any]) -> dict[str, Any]:
    return case.columns() | {"network_seed" if name == "seed" else name: value for name, value in arguments.items()}
