"""The options that a run was asked for, kept so that cross-validation can fit the same model again.

They are JSON in the run's `options`. A table among them may be large, so it is a `MuxRunTable` of its own, as Parquet,
and lasts only until the next run.
"""

from __future__ import annotations

import base64
import io
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

from mux_graphdb.choices import Model
from mux_graphdb.errors import StateError
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.store.access import Writer
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.networks import StoredNetwork, read_run


def write_options(writer: Writer, options: FitOptions) -> Row:
    """Have the tables committed together with the run, and give the run's properties that hold the rest."""
    name = writer.network.name
    writer.last.append(Statement("MATCH (t:MuxRunTable {network: $network}) DETACH DELETE t", {"network": name}))
    plain, tables = {}, []
    for option in fields(options):
        value = getattr(options, option.name)
        if isinstance(value, pd.DataFrame):
            parquet = base64.b64encode(value.to_parquet(index=False, compression="zstd")).decode()
            table = {"network": name, "name": option.name, "parquet": parquet}
            writer.last.append(Statement("CREATE (t:MuxRunTable) SET t = $table", {"table": table}))
            tables.append(option.name)
        else:
            plain[option.name] = value
    return {
        "options": json.dumps(plain, default=_for_json),
        "option_tables": tables,
        "prior_strength": options.prior_strength,
    }


def read_options(connection: Connection, network: StoredNetwork) -> FitOptions:
    """Those of the run whose result is stored, or the defaults if there is none."""
    run = read_run(connection, network) or {}
    if "options" not in run:
        # Such a run tells only which model was fitted, and not which was asked for.
        model: Model = "configuration" if run.get("model") == "configuration" else "auto"
        return FitOptions(model, run.get("seed", 0), prior_strength=run.get("prior_strength"))
    stored = json.loads(run["options"])
    for name in run["option_tables"]:
        query = "MATCH (t:MuxRunTable {network: $network, name: $name}) RETURN t.parquet AS parquet"
        rows = connection.read(query, network=network.name, name=name)
        if not rows:
            raise StateError(f"The run of {network.name!r} has lost its {name}. Run: mux reconstruct {network.name}")
        stored[name] = pd.read_parquet(io.BytesIO(base64.b64decode(rows[0]["parquet"])))
    return FitOptions(**{option.name: stored[option.name] for option in fields(FitOptions) if option.name in stored})


def _for_json(value: Any) -> Any:
    """Any mapping as a dict, and numpy's numbers as Python's."""
    return dict(value) if isinstance(value, Mapping) else value.tolist()
