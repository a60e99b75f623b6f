"""Check an import against the network's rules, its declared constraints, and its respondents.

An edge is in some layer, so rows that would make it absent from all are refused or skipped. A respondent is a node that
named all its links.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, check_layer
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import edge_positions, to_evidence
from mux_graphdb.ingest.keys import among, listing, pair_names, places, positions, sorted_names
from mux_graphdb.ingest.merge import Merged, merge
from mux_graphdb.ingest.windows import canonical_window, zone
from mux_graphdb.messages import Message, listed, option
from mux_graphdb.network import Evidence
from mux_graphdb.network.evidence import and_others, first_violation
from mux_graphdb.network.tables import (
    CELL,
    LABELS,
    OR,
    PAIR,
    Constraints,
    Contents,
    LinkTable,
    Rule,
    Rules,
    check_size,
    table,
)
from mux_graphdb.request import Flags, MergeOptions, Mode

SKIPPED = "rows that would leave an edge in no layer"
UNNAMED = "omissions by respondents"


def merge_checked(old: Contents, batch: Batch) -> Merged:
    """Merge `batch` into `old`. Rows that would leave an edge in no layer are refused, or taken out of the batch."""
    kept = Contents(old.rules) if batch.request.starts_anew else old
    if batch.surveyed["respondent"].any():
        _expand_respondents(kept, batch)
    merged = merge(old, batch)
    # The absent rows go first. If stored absences alone leave an edge in no layer, the rows that make the edge go too.
    for only_absences in (True, False):
        if batch.request.mode == "remove" or (impossible := _edges_in_no_layer(merged.contents)).empty:
            break
        _skip_impossible(batch, impossible, only_absences, old.rules.rule)
        merged = merge(old, batch)
    _check_constraints(old, batch, merged.contents)
    _check_omissions(kept, batch, merged.contents)
    return merged


def _edges_in_no_layer(contents: Contents) -> pd.DataFrame:
    """The edges that absences or surveys rule out of all layers, and whether the `answers` alone do so."""
    observed, size = contents.observed, len(contents.layers)
    absent = observed[~observed["present"] & ~observed["drawn"]]
    # With a single layer, more may still be imported.
    if not contents.rules.rule.link_implies_edge or size < 2 or absent.empty:
        return absent.iloc[:0][PAIR]
    edges = contents.edges[~(contents.edges["elsewhere"] > 0)]
    absent = absent[among(absent, edges) & ~among(absent, observed[observed["present"]])]
    # Where an answer denies the data's label, `to_evidence` ignores the data's absences and the surveys.
    absent = absent[absent["answer"] | ~among(absent, absent[absent["data"] == 1])]
    studied = contents.surveyed.query("~drawn & ~respondent")[["node", "layer"]]
    unlisted = absent.loc[~among(absent, absent[absent["data"] == 1]), PAIR].drop_duplicates()
    for end in PAIR:
        unlisted = unlisted.merge(studied.rename(columns={"node": end}))
    cells = pd.concat([absent, unlisted.assign(answer=False)]).drop_duplicates(CELL)
    layers = cells.groupby(PAIR, as_index=False).agg(size=("answer", "size"), answers=("answer", "all"))
    return layers[layers["size"] == size]


def _skip_impossible(batch: Batch, edges: pd.DataFrame, only_absences: bool, rule: Rule) -> None:
    """Take the rows on these `edges` out of `batch`. Unless `--conflicts` allows that, they are refused."""
    rows = batch.rows
    wrong = among(rows, edges) & ~(rows["present"].to_numpy() & only_absences)
    if not wrong.any():
        return
    first = rows[wrong].sort_values(["origin", "line"]).drop_duplicates(PAIR)
    # Where answers alone put the pair in no layer, its data is skipped without an error, since answers outrank it.
    blamed = first[among(first, rows[wrong & rows["answer"]]) | ~among(first, edges[edges["answers"]])]
    if len(blamed) and batch.request.conflicts in (None, "refuse"):
        lines = pair_names(blamed) + " is known to be absent from every layer (" + places(blamed, batch.origins) + ")"
        advice = Message(
            "An edge is in some layer. Correct an answer, add a layer for the rest with {--layers}, take the edge out "
            "with {--remove}, or skip these rows with {--conflicts skip}."
        )
        raise InputError(f"Impossible under {rule}: {listing(lines)}\n" + advice)
    batch.rows = rows[~wrong].reset_index(drop=True)
    batch.left_out[SKIPPED] += int(wrong.sum())
    batch.notes.append(f"{len(first):,} edge(s) would be absent from every layer:\n{listing(pair_names(first), 20)}")


def rules_after(name: str, stored: Rules | None, asked: Flags, request: MergeOptions, links: LinkTable) -> Rules:
    """The rules of the network `name` after an import that has `asked` for some, given any `stored` ones."""
    zone(asked.get("timezone"))
    if asked.get("window"):
        asked = asked | {"window": canonical_window(asked["window"])}
    for rule in ("aggregation", "directed", *(["window", "timezone"] if stored and stored.window else [])):
        held = stored and (getattr(stored, rule) if rule != "timezone" else stored.timezone or "UTC")
        if stored and asked.get(rule, held) != held:
            raise InputError(
                f"{name!r} has {rule} = {held}, and this import asks for {asked[rule]}. "
                + Message("Leave {flag} out, or import under another name.", flag=option(f"--{rule}"))
            )
    first = Rules(directed=bool(links.directed), aggregate_weights=asked.get("aggregation", OR.name) != OR.name)
    rules = _with_constraints(replace(stored or first, **asked), links.constraints, request.mode)
    if rules.known and (request.truth or links.rows["truth"].any() or rules.rule is not OR):
        raise InputError(
            Message(
                "{--known} puts the links to use, and goes neither with {--truth}, which hides them from the fit, nor "
                "with another {--aggregation} than or."
            )
        )
    return rules


def _with_constraints(rules: Rules, given: Constraints, mode: Mode) -> Rules:
    """`rules` after an import that declares or, with the `mode` "remove", withdraws what is `given`."""
    old = rules.constraints
    if mode == "remove":
        found = old.without(given)
    elif mode == "replace":  # A snapshot keeps each kind of constraint that it does not declare itself.
        found = Constraints(
            given.allowed or old.allowed, given.symmetric or old.symmetric, given.exclusive or old.exclusive
        )
    else:
        found = old | given
    if found.symmetric and not rules.directed:
        raise InputError(
            Message("{--symmetric} is for a directed network; here every link goes both ways. Add {--directed}.")
        )
    if (found.symmetric or found.exclusive) and (rules.rule.counts_links or not rules.rule.link_implies_edge):
        cause = Message("{--symmetric} and {--exclusive} go with {--aggregation or}")
        raise InputError(cause + f", and this network's is {rules.rule}.")
    if found.allowed and not rules.rule.link_implies_edge:
        raise InputError(Message("{--allowed} does not apply under AND, where an edge is in every layer."))
    return replace(rules, declared=found.text())


def _check_constraints(old: Contents, batch: Batch, new: Contents) -> None:
    """Refuse `new` contents that violate their constraints. The error names the row, if the `batch` has it."""
    if not new.rules.constraints:
        return
    evidence, adding = to_evidence(new), batch.request.mode != "remove"
    if adding:
        _check_names(old, batch, evidence)
    views = [evidence]
    if len(new.links):
        views.append(to_evidence(replace(new, observed=table("observed", new.links, present=True))))
    for view in views:
        if violation := first_violation(view):
            source, target = view.nodes[view.ends[violation.edge]]
            layer = None if violation.layer is None else view.layers[violation.layer]
            raise InputError(_place(batch, source, target, layer) + violation.words)
    if adding and len(evidence.symmetric) and not new.edges["declared"].all():
        _warn_of_one_way_links(old, batch, evidence)


def _place(batch: Batch, source: str, target: str, layer: str | None) -> str:
    """Where the batch's last row about this pair stands, as the start of a message, or "" if it has none."""
    rows = batch.rows[batch.rows["source"].isin([source, target]) & batch.rows["target"].isin([source, target])]
    rank = {"own": rows["source"] == source, "named": rows["layer"] == layer if layer else rows["layer"] != ""}
    last = rows.assign(**rank).sort_values(["named", "own", "origin", "line"]).tail(1)
    return f"{places(last, batch.origins).item()}: " if len(last) else ""


def _check_names(old: Contents, batch: Batch, evidence: Evidence) -> None:
    """Warn of unknown names in constraints. A mistyped type would rule out a layer, and a mistyped layer add one."""
    given = batch.constraints
    for layer in given.symmetric:
        check_layer(layer, evidence.layers)
    held = {part for name in evidence.types.dropna().unique() for part in (name, *name.split(LABELS))}
    used = {*old.layers["name"], *batch.rows["layer"].unique(), *batch.named_layers}
    if given.allowed and not held:
        batch.warn(
            Message("No node has a type yet, so {--allowed} rules nothing out. Give {--nodes} a table of id and type.")
        )
    elif unknown := sorted({name for row in given.allowed for name in row[1:]} - held - {""}):
        batch.warn(option("--allowed") + f" names types that no node has: {listed(list(map(repr, unknown)))}.")
    if new := sorted({row[0] for row in given.allowed} - used):
        names = listed(list(map(repr, new)))
        batch.warn(option("--allowed") + f" names layers that no row has, and they were added: {names}.")


def _warn_of_one_way_links(old: Contents, batch: Batch, evidence: Evidence) -> None:
    """Warn if symmetric links were listed in one direction only, since unlabelled edges may have been too."""
    given = pd.concat([batch.rows[PAIR], old.edges[PAIR]], ignore_index=True)
    at = edge_positions(evidence, given["source"], given["target"])
    if added := len(evidence.ends) - len(np.unique(at[at >= 0])):
        batch.warn(
            f"{added:,} link(s) in symmetric layers had no reverse edge, which was added. An unlabelled edge with no "
            "reverse is taken to be in no symmetric layer; if yours may be, list them in both directions."
        )


def _expand_respondents(old: Contents, batch: Batch) -> None:
    """Give each respondent that has no layer a row for every layer that exists now."""
    surveyed, blank = batch.surveyed, batch.surveyed["layer"] == ""
    layers = sorted_names(old.layers["name"], batch.layers["name"])
    if blank.any() and layers.empty:
        cause = Message(
            "a respondent with no layer answered for all layers, and there are none yet. Import the answers along with "
            "the respondents, or name the layers with {--layers}."
        )
        raise InputError(f"{surveyed['place'][blank].iloc[0]}: " + cause)
    check_size(int(blank.sum()), len(layers))
    if batch.request.mode != "remove":
        _warn_of_unknown_respondents(old, batch)
        if blank.any():
            batch.notes.append(
                f"Respondents with no layer answered for all {len(layers):,} layers, and for none that come later."
            )
    everywhere = surveyed[blank].drop(columns="layer").merge(layers.to_frame(name="layer"), how="cross")
    batch.surveyed = table("survey_rows", pd.concat([surveyed[~blank], everywhere]))


def _check_omissions(old: Contents, batch: Batch, new: Contents) -> None:
    """Apply `--conflicts` to the edges that a respondent omitted in `new`, and had not in `old`.

    Skipping stores nothing: the edge stays, and `to_evidence` ignores what its respondent omitted. So an answer that
    comes later repairs the edge.
    """
    edges = _omitted_edges(new)
    if len(edges):
        edges = edges[~among(edges, _omitted_edges(old))]
    if edges.empty:
        return
    too_few = "in fewer layers than its count" if new.rules.rule.counts_links else "in no layer"
    lines = pair_names(edges) + f" is an edge, but a respondent named it {too_few}" + _places(edges, batch, new)
    if batch.request.conflicts in (None, "refuse") and batch.request.mode != "remove":
        advice = Message(
            "If they forgot these, {how} {--conflicts skip}: the edges then stay, and their layers are inferred. If "
            "the edges are in a layer that nobody was asked about, add it with {--layers}, and give {--respondents} a "
            "layer column that leaves it out.",
            how="import the query again with" if batch.request.mode == "sync" else "add",
        )
        raise InputError(f"{len(edges):,} edge(s) contradict the respondents:\n{listing(lines)}\n" + advice)
    batch.left_out[UNNAMED] += len(edges)
    batch.notes.append(f"The layers of {len(edges):,} edge(s) are left unknown:\n{listing(lines, 5)}")


def _omitted_edges(contents: Contents) -> pd.DataFrame:
    """The edges to which respondents' answers leave too few links. With one layer, more may still be imported."""
    if not contents.surveyed["respondent"].any() or len(contents.layers) < 2:
        return table("edges")[PAIR]
    evidence = to_evidence(contents)
    return evidence.pairs(np.flatnonzero((evidence.covered & evidence.scored).any(1)))


def _places(edges: pd.DataFrame, batch: Batch, new: Contents) -> pd.Series:
    """For each edge, in brackets, the source and line of its row or else of its respondent, if the batch has one."""
    rows = batch.rows[among(batch.rows, edges)].sort_values(["origin", "line"]).drop_duplicates(PAIR)
    found = edges.merge(rows[PAIR].assign(place=places(rows, batch.origins)), how="left")["place"].set_axis(edges.index)
    respondents = batch.surveyed[batch.surveyed["respondent"]].drop_duplicates("node").set_index("node")["place"]
    for end in ["source"] if new.rules.directed else PAIR:
        found = found.fillna(edges[end].map(respondents).astype("str"))
    return (" (" + found + ")").fillna("")


def _warn_of_unknown_respondents(old: Contents, batch: Batch) -> None:
    """Warn of the names that only the table of respondents has. They are added, but may well be mistyped."""
    rows, given = batch.rows, batch.surveyed[batch.surveyed["respondent"]]
    listed = batch.nodes["id"][batch.nodes["listed"]]
    known = {
        "node": sorted_names(old.nodes["id"], rows["source"], rows["target"], listed),
        "layer": sorted_names(old.layers["name"], rows["layer"], pd.Series(["", *batch.named_layers], dtype="str")),
    }
    for what, names in known.items():
        new = given[positions(names, given[what]) < 0].drop_duplicates(what)
        if len(new):
            batch.warn(
                f"{new['place'].iloc[0]}: the {what} {new[what].iloc[0]!r} is in no other input, and is taken for a "
                f"new one. Check its spelling{and_others(len(new))}"
            )
