"""The options of `reconstruct` that a network remembers. Known degrees may be many, so they are a `MuxRunTable`."""

from __future__ import annotations

import base64
import io
import json
from typing import Any

import pandas as pd

from mux_graphdb.errors import StateError
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.model import Evidence
from mux_graphdb.request import Flags
from mux_graphdb.store.access import Writer
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.networks import StoredNetwork

_DEGREES = "(t:MuxRunTable {network: $network, name: 'known_degrees'})"


def read_options(connection: Connection, network: StoredNetwork, evidence: Evidence, **given: Any) -> FitOptions:
    """Those that are `given`, and else the remembered ones, without the nodes and layers that `evidence` lacks."""
    stored = json.loads(network.fit_options)
    if stored.get("known_degrees") and "known_degrees" not in given:
        if not (rows := connection.read(f"MATCH {_DEGREES} RETURN t.parquet AS parquet", network=network.name)):
            raise StateError(f"{network.name!r} has lost its known degrees. Run: mux reset {network.name} degrees")
        known = pd.read_parquet(io.BytesIO(base64.b64decode(rows[0]["parquet"])))
        stored["known_degrees"] = known[known["node"].isin(evidence.nodes) & known["layer"].isin(evidence.layers)]
    coverage = {layer: share for layer, share in stored.get("coverage", {}).items() if layer in evidence.layers}
    return FitOptions(**stored | {"coverage": coverage or None} | given)


def write_options(writer: Writer, options: FitOptions, given: Flags) -> Row:
    """Remember those of the `options` that were `given`. Gives the run's record of all."""
    network = writer.network
    network.fit_options = with_options(network, given)
    if "known_degrees" in given:
        parquet = base64.b64encode(given["known_degrees"].to_parquet(index=False, compression="zstd")).decode()
        parameters = {"network": network.name, "parquet": parquet}
        writer.add([Statement(f"MERGE {_DEGREES} SET t.parquet = $parquet", parameters, 0)])
    tables = [] if options.known_degrees is None else ["known_degrees"]
    plain = _as_json({name: value for name, value in vars(options).items() if name not in tables})
    return {"options": plain, "option_tables": tables, "prior_strength": options.prior_strength}


def with_options(network: StoredNetwork, given: Flags) -> str:
    """The `fit_options` of `network` once these are `given`. One that has its default is left out."""
    options = json.loads(_as_json(json.loads(network.fit_options) | given))
    return _as_json({name: value for name, value in options.items() if value != getattr(FitOptions, name)})


def _as_json(options: Flags) -> str:
    """A table is only noted as given, and numpy's numbers become Python's."""
    return json.dumps(options, default=lambda value: isinstance(value, pd.DataFrame) or value.tolist(), sort_keys=True)
