"""The rules that an import gives a network, such as what its layers can join, and holding the import to them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, check_layer, warn
from mux_graphdb.ingest.arrays import edge_positions, to_evidence
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conflicts import places
from mux_graphdb.ingest.windows import canonical_window, zone
from mux_graphdb.messages import listed
from mux_graphdb.model import Evidence
from mux_graphdb.model.breaches import first_breach
from mux_graphdb.model.constraints import LABELS, Constraints
from mux_graphdb.model.evidence import OR
from mux_graphdb.model.tables import PAIR, Contents, LinkTable, Rules, table
from mux_graphdb.request import Mode, Request

_RULES = ("aggregation", "directed", "aggregate_weights", "window", "timezone", "interchange", "known")


def rules_after(name: str, stored: Rules | None, request: Request, links: LinkTable) -> Rules:
    """Those of the network `name` after the import of `links`, given the `stored` ones if it has any."""
    zone(request.timezone)
    asked = {rule: value for rule in _RULES if (value := getattr(request, rule)) is not None}
    asked |= {"window": canonical_window(request.window)} if request.window else {}
    for rule in ("aggregation", "directed", *(["window", "timezone"] if stored and stored.window else [])):
        held = stored and (getattr(stored, rule) if rule != "timezone" else stored.timezone or "UTC")
        if stored and asked.get(rule, held) != held:
            raise InputError(
                f"{name!r} has {rule} = {held}, and this import asks for {asked[rule]}. "
                f"Leave --{rule} out, or import under another name."
            )
    first = Rules(directed=bool(links.directed), aggregate_weights=request.aggregation not in (None, OR.name))
    rules = _with_constraints(replace(stored or first, **asked), links.constraints, request.mode)
    if rules.known and (request.truth or links.rows["truth"].any() or rules.rule is not OR):
        raise InputError(
            "--known puts the links to use, and goes neither with --truth, which hides them from the fit, nor with "
            "another --aggregation than or."
        )
    return rules


def _with_constraints(rules: Rules, given: Constraints, mode: Mode) -> Rules:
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


def check_constraints(old: Contents, batch: Batch, new: Contents) -> None:
    """Refuse contents that break their constraints, with the row that is at fault where the `batch` has it."""
    if not new.rules.constraints:
        return
    evidence = to_evidence(new)
    _check_names(old, batch, evidence)
    views = [evidence]
    if len(new.links):
        views.append(to_evidence(replace(new, observed=table("observed", new.links, present=True))))
    for view in views:
        if breach := first_breach(view):
            source, target = view.nodes[view.ends[breach.edge]]
            layer = None if breach.layer is None else view.layers[breach.layer]
            raise InputError(_place(batch, source, target, layer) + breach.words)
    implied = ~new.edges["declared"].to_numpy(bool)
    if len(evidence.symmetric) and implied.any() and batch.request.mode != "remove":
        _note_one_way(old, batch, evidence)


def _place(batch: Batch, source: str, target: str, layer: str | None) -> str:
    """Where the last row about this pair stands, with a colon, or nothing."""
    rows = batch.rows[batch.rows["source"].isin([source, target]) & batch.rows["target"].isin([source, target])]
    rank = {"own": rows["source"] == source, "named": rows["layer"] == layer if layer else rows["layer"] != ""}
    last = rows.assign(**rank).sort_values(["named", "own", "origin", "line"]).tail(1)
    return f"{places(last, batch.origins).item()}: " if len(last) else ""


def _check_names(old: Contents, batch: Batch, evidence: Evidence) -> None:
    """Of what this import declares. A mistyped type would rule out a whole layer, and a mistyped layer make one."""
    given = batch.constraints
    if batch.request.mode == "remove":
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


def _note_one_way(old: Contents, batch: Batch, evidence: Evidence) -> None:
    """If symmetric links came one way only, so may the edges that have no label."""
    given = pd.concat([batch.rows[PAIR], old.edges[PAIR]], ignore_index=True)
    at = edge_positions(evidence, given["source"], given["target"])
    if added := len(evidence.ends) - len(np.unique(at[at >= 0])):
        note = (
            f"{added:,} link(s) in symmetric layers had no reverse edge, which was added. An unlabelled edge with no "
            "reverse is taken to be in no symmetric layer; if yours may be, list them in both directions."
        )
        warn(note)
        batch.notes.append(note)
