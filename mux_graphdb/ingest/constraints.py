"""Declaring what layers can join, and holding an import to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, check_layer, warn
from mux_graphdb.ingest.arrays import edge_positions, to_evidence
from mux_graphdb.ingest.batch import Batch, Mode
from mux_graphdb.ingest.conflicts import places
from mux_graphdb.model import Evidence
from mux_graphdb.model.breaches import first_breach
from mux_graphdb.model.constraints import LABELS, Constraints
from mux_graphdb.model.tables import PAIR, Contents, Rules, table
from mux_graphdb.notes import listed


def with_constraints(rules: Rules, given: Constraints, mode: Mode) -> Rules:
    """`rules` after an import that declares or, with the `mode` "remove", withdraws what is `given`."""
    old = rules.constraints
    if mode == "remove":
        found = old.without(given)
    elif mode == "replace":  # A snapshot keeps what it does not declare anew.
        found = Constraints(
            given.allowed or old.allowed, given.symmetric or old.symmetric, given.exclusive or old.exclusive
        )
    else:
        found = old | given
    if found.symmetric and not rules.directed:
        raise InputError("--symmetric is for a directed network; here every link goes both ways. Add --directed.")
    if (found.symmetric or found.exclusive) and (rules.rule.counts_links or not rules.rule.link_implies_edge):
        raise InputError(f"--symmetric and --exclusive go with --aggregation or, and this network's is {rules.rule}.")
    if found.allowed and not rules.rule.link_implies_edge:
        raise InputError("--allowed does not apply under AND, where an edge is in every layer.")
    return replace(rules, declared=found.text())


def check_constraints(old: Contents, batches: list[Batch], new: Contents) -> None:
    """Refuse contents that break their constraints, with the row that is at fault where the `batches` have it."""
    if not new.rules.constraints:
        return
    evidence = to_evidence(new)
    _check_names(old, batches[0], evidence)
    views = [evidence]
    if len(new.links):
        views.append(to_evidence(replace(new, observed=table("observed", new.links, present=True))))
    for view in views:
        if breach := first_breach(view):
            source, target = view.nodes[view.ends[breach.edge]]
            layer = None if breach.layer is None else view.layers[breach.layer]
            raise InputError(_place(batches, source, target, layer) + breach.words)
    implied = ~new.edges["declared"].to_numpy(bool)
    if len(evidence.symmetric) and implied.any() and batches[0].intent.mode != "remove":
        _note_one_way(old, batches, evidence)


def _place(batches: list[Batch], source: str, target: str, layer: str | None) -> str:
    """Where the last row about this pair stands, with a colon, or nothing."""
    for batch in batches:
        rows = batch.rows[batch.rows["source"].isin([source, target]) & batch.rows["target"].isin([source, target])]
        if len(rows):
            rank = {"own": rows["source"] == source, "named": rows["layer"] == layer if layer else rows["layer"] != ""}
            last = rows.assign(**rank).sort_values(["named", "own", "origin", "line"]).tail(1)
            return f"{places(last, batch.origins).item()}: "
    return ""


def _check_names(old: Contents, batch: Batch, evidence: Evidence) -> None:
    """Of what this import declares. A mistyped type would rule out a whole layer, and a mistyped layer make one."""
    given = batch.constraints
    if batch.intent.mode == "remove":
        return
    for layer in given.symmetric:
        check_layer(layer, evidence.layers)
    held = {part for name in evidence.types.dropna().unique() for part in (name, *name.split(LABELS))}
    used = {*old.layers["name"], *batch.rows["layer"].unique(), *batch.named_layers}
    notes = []
    if given.allowed and not held:
        notes.append("No node has a type yet, so --allowed rules nothing out. Give --nodes a table of id and type.")
    elif unknown := sorted({name for row in given.allowed for name in row[1:]} - held - {""}):
        notes.append(f"--allowed names types that no node has: {listed([repr(name) for name in unknown])}.")
    if new := sorted({row[0] for row in given.allowed} - used):
        notes.append(f"--allowed names layers that no row has, and they were added: {listed(list(map(repr, new)))}.")
    for note in notes:
        warn(note)
    batch.notes.extend(notes)


def _note_one_way(old: Contents, batches: list[Batch], evidence: Evidence) -> None:
    """If symmetric links came one way only, so may the edges that have no label."""
    given = pd.concat([*(batch.rows[PAIR] for batch in batches), old.edges[PAIR]], ignore_index=True)
    at = edge_positions(evidence, given["source"], given["target"])
    if added := len(evidence.ends) - len(np.unique(at[at >= 0])):
        note = (
            f"{added:,} link(s) in symmetric layers had no reverse edge, which was added. An unlabelled edge with no "
            "reverse is taken to be in no symmetric layer; if yours may be, list them in both directions."
        )
        warn(note)
        batches[0].notes.append(note)
