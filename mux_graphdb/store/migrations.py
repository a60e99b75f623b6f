"""Migrate a network that an earlier release stored to the present schema.

To change what is stored, raise `SCHEMA_VERSION` and add to `migrate`. It runs under the network's lock when the network
is next opened, and must be safe to interrupt and run again. No other code asks how old a network or its run is.
"""

from __future__ import annotations

import hashlib
import json
from contextlib import suppress

from mux_graphdb.errors import InputError, StateError
from mux_graphdb.inference.diagnostics import edge_errors
from mux_graphdb.ingest.conversion import all_rows, keys_of, to_evidence
from mux_graphdb.ingest.provenance import Ledger, lasting_table
from mux_graphdb.ingest.subnetworks import of_period
from mux_graphdb.ingest.windows import canonical_window
from mux_graphdb.network.tables import CELL, Contents, Rules
from mux_graphdb.request import OF_A_TABLE, Request
from mux_graphdb.store.checking import present_digest
from mux_graphdb.store.connection import Connection, Row, Statement
from mux_graphdb.store.deleting import node_batches
from mux_graphdb.store.history import packed_links
from mux_graphdb.store.networks import StoredNetwork, note_on_run, read_run
from mux_graphdb.store.patterns import ALL_NODES, EACH_NODE, IS_RESPONDENT, OURS, SURVEYS
from mux_graphdb.store.pull import digest_of, pull_evidence
from mux_graphdb.store.results import read_fit, with_options
from mux_graphdb.store.side_tables import read_ledger, read_run_table, set_properties, write_ledger
from mux_graphdb.store.transactions import Writer

_PRIME = 2**31 - 1
# Imports always set `drawn`, so an observation without it was written in Cypher. `synced` held what the query said.
_DATA = f"""[r:OBSERVED]->(b) WHERE {OURS} AND r.drawn = false AND r.mux_data IS NULL
    SET r.mux_data = coalesce(r.synced, r.present), r.synced = CASE WHEN r.synced IS NOT NULL THEN true END"""
# The variance of a node's degree is divided between the two directions, in proportion to their degrees.
_SPREADS = """[r:IN_LAYER]->() WHERE r.out_degree_sd IS NULL
    SET r.out_degree_sd = r.degree_sd * sqrt((r.out_degree + 1e-9) / (r.estimated_degree + 2e-9)),
        r.in_degree_sd = r.degree_sd * sqrt((r.in_degree + 1e-9) / (r.estimated_degree + 2e-9))"""


def migrate(writer: Writer, writing: bool) -> None:
    """Migrate the writer's `network` in memory and, if `writing`, its relationships, run and side tables too."""
    connection, network = writer.connection, writer.network
    if network.schema_version < 2:
        network.has_truth = _has(connection, network, "LINK")
        network.timed = _has(connection, network, "AGGREGATE", "r.event_times IS NOT NULL")
        layers = "MATCH (l:MuxLayer {network: $network}) WHERE l.start IS NULL RETURN l.name AS name ORDER BY name"
        network.named_layers = [row["name"] for row in connection.read(layers, network=network.name)]
    _renew_digest(connection, network)
    _gather_settings(connection, network, run := read_run(connection, network) or {})
    if writing:
        for kind, change in (("OBSERVED", _DATA), *([("IN_LAYER", _SPREADS)] if network.rules.directed else [])):
            query, batches = f"{EACH_NODE} MATCH (a)-{change}", node_batches(writer, f"-[:{kind}]->")
            writer.add(Statement(query, {"network": network.name, "ids": ids}, rows) for ids, rows in batches)
    with suppress(InputError, StateError):  # The inputs are malformed, or nothing is left of the result.
        contents = pull_evidence(connection, network)
        network.has_repeats = bool(all_rows(contents, keys_of(contents)).duplicated([*CELL, "time"]).any())
        if writing and network.corrections:
            lasting = read_ledger(connection, network.name).lasting
            labelled = lasting[CELL].merge(contents.observed.query("~drawn")[CELL], "left", indicator=True)["_merge"]
            lasting["truth"] = network.has_truth & (labelled != "both") & (lasting["layer"] != "")
            write_ledger(writer, Ledger(lasting=lasting_table(lasting, lasting["retracted"])))
        if run:
            _complete_run(writer, writing, run, contents)


def _renew_digest(connection: Connection, network: StoredNetwork) -> None:
    """Replace the digest by one of the present form. The result becomes stale if the old one no longer matches."""
    version, former, rules = network.schema_version, network.digest, network.rules
    unedited = former is None
    if version == 2 and network.up_to_date and not unedited:
        with suppress(InputError):  # A malformed property is an edit.
            unedited = former == digest_of_version_2(connection, network)
    if version < 3 and not rules.window:
        network.timed |= _has(connection, network, "OBSERVED", "r.event_times IS NOT NULL")
    if network.up_to_date:
        network.digest = present_digest(connection, network)
        if version == 3 and network.inputs:
            spelled = f"[{_rules_as_text(rules)}, {rules.declared!r}, {rules.known!r}]"
            unedited |= former == digest_of(network.inputs, network, spelled)
        network.revision += not unedited or network.digest is None


def _gather_settings(connection: Connection, network: StoredNetwork, run: Row) -> None:
    """Collect the settings that older versions kept with the queries, the annotations and the `run`."""
    queries = []
    for stored in map(json.loads, network.queries):
        if "options" in stored:
            network.keep = canonical_window(f"{stored['keep'] // 10**6}s") if stored.get("keep") else network.keep
            network.keep_last = stored.get("keep_last") or network.keep_last
            flags = {name: value for name, value in (stored["options"] | stored).items() if name in OF_A_TABLE}
            flags = {name: value for name, value in Request(**flags).table_flags().items() if value != "refuse"}
            stored = {"nodes_cypher" if stored["of_nodes"] else "cypher": stored["cypher"], "flags": flags}
        queries.append(json.dumps(stored))
    network.queries = queries
    annotated = "MATCH (n:MuxAnnotated {network: $name}) WHERE n.types <> [] OR n.elements IS NOT NULL RETURN 1"
    network.annotate = bool(connection.read(annotated, name=network.name))
    # The oldest runs tell only which model was fitted, and not which was asked for.
    model = "configuration" if run.get("model") == "configuration" else "auto"
    oldest = {"model": model, "seed": run.get("seed"), "prior_strength": run.get("prior_strength")}
    options = json.loads(run["options"]) if "options" in run else oldest
    options |= dict.fromkeys(run.get("option_tables", ()), True)
    network.fit_options = with_options(network, {name: value for name, value in options.items() if value is not None})


def _complete_run(writer: Writer, writing: bool, run: Row, contents: Contents) -> None:
    """Add the properties and tables that the `run` of the stored result lacks."""
    connection, network = writer.connection, writer.network
    # The present sampler would not reproduce an earlier release's variances of degrees.
    network.unstored_run = added = {"stored_spreads": run.get("quick") or "stored_degrees" not in run}
    if not run.get("remarks"):
        added["remarks"] = [json.dumps({"kind": "words", "words": note}) for note in run.get("notes", ())]
    has_links = bool(read_run_table(connection, network, "links", "arrow"))
    if "expected_edge_error" not in run or not has_links:
        fit = read_fit(connection, network, to_evidence(of_period(contents, network.since, network.until)))
        wrong = edge_errors(fit.evidence, fit.reliability, fit.reliability)
        errors = {"expected_edge_error": float(wrong.sum() / max(len(wrong), 1)), "expected_edge_error_high": 1.0}
        added |= {} if "expected_edge_error" in run else errors
        if writing and not has_links:
            table = {"number": network.run, "arrow": packed_links(fit)}
            writer.add([set_properties("MuxRunTable", {"network": network.name, "name": "links"}, table)])
    if writing:
        writer.add([note_on_run(network, added)])
        network.unstored_run = {}


def _rules_as_text(rules: Rules) -> str:
    """The `rules` as the digests of versions 2 and 3 spelled them."""
    names = ("aggregation", "directed", "aggregate_weights", "window", "timezone", "interchange")
    return f"Rules({', '.join(f'{name}={getattr(rules, name)!r}' for name in names)})"


def _has(connection: Connection, network: StoredNetwork, relationship: str, condition: str = "true") -> bool:
    query = f"{ALL_NODES} MATCH (a)-[r:{relationship}]->(b) WHERE {condition} AND {OURS} RETURN 1 LIMIT 1"
    return bool(connection.read(query, network=network.name))


def digest_of_version_2(connection: Connection, network: StoredNetwork) -> str:
    """The digest of version 2. It was made of the nodes' internal ids, so it cannot be checked without `id()`."""
    counted = ["r.count"] if network.rules.rule.counts_links else []
    edge_numbers = ["r.weight", *counted, *(["r.elsewhere"] if network.partial else [])]
    events = [f"reduce(t = 0, x IN r.event_times | (t + x) % {_PRIME})"] if network.timed else []
    attributes = [f"r[$edge_names[{at}]]" for at in range(len(network.edge_attributes))]
    queries = [
        _checksum_query("AGGREGATE", "MuxNode", ["r.declared"], [*edge_numbers, *events, *attributes]),
        _checksum_query("OBSERVED", "MuxNode", ["r.layer", "r.present"], ["r.weight", *events]),
        _checksum_query(SURVEYS, "MuxLayer", [f"CASE WHEN {IS_RESPONDENT} THEN [b.name] ELSE b.name END"], []),
        f"{ALL_NODES} WITH a ORDER BY id(a) RETURN collect(id(a)), collect(a.id)"
        + "".join(f", collect([a[$names[{at}]]])" for at in range(len(network.attributes))),
        "MATCH (l:MuxLayer {network: $network}) RETURN l.name, toString(l.start)",
    ]
    names = {"network": network.name, "names": network.attributes, "edge_names": network.edge_attributes}
    rows = [sorted(repr([*row.values()]) for row in connection.read(query, **names)) for query in queries]
    found = ", ".join([_rules_as_text(network.rules), *map(repr, [*rows, *filter(None, [network.rules.declared])])])
    return hashlib.sha256(f"[{found}]".encode()).hexdigest()[:20]


def _checksum_query(relationship: str, label: str, words: list[str], values: list[str]) -> str:
    """A query with a row per distinct `words`, and a checksum of the ends and `values` of its relationships."""
    bound = "".join(f", {value} AS v{at}" for at, value in enumerate(values))
    term, keys = f"pair * pair % {_PRIME}", list(words)
    for at in range(len(values)):
        number = f"v{at} IS :: INTEGER NOT NULL | FLOAT NOT NULL"
        scrambled = f"CASE WHEN {number} THEN coalesce(toIntegerOrNull(sin(v{at} + {at}.5) * 1e9), 2) ELSE 1 END"
        term = f"({term} + {at + 1}) * {scrambled} % {_PRIME}"
        keys.append(f"CASE WHEN NOT {number} THEN v{at} END")
    return f"""
        {ALL_NODES} MATCH (a)-[r:{relationship}]->(b:{label})
        WITH r, b, (id(a) * 48271 + id(b) * 69621421 + 1) % {_PRIME} AS pair{bound}
        RETURN {", ".join(keys)}, sum({term})
    """
