"""Restrict a network to some layers or to a span of time, for `mux subset`, `--since`, `--keep` and `--keep-last`."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.inference.labelling import labelling_of, layer_odds
from mux_graphdb.ingest.batch import Batch
from mux_graphdb.ingest.conversion import keys_of, to_evidence
from mux_graphdb.ingest.edge_rows import times_of
from mux_graphdb.ingest.keys import sorted_names
from mux_graphdb.ingest.merge import Draft
from mux_graphdb.ingest.windows import microseconds, moved
from mux_graphdb.messages import Message
from mux_graphdb.network import PRESENT, UNKNOWN, Ints
from mux_graphdb.network.tables import CELL, PAIR_TABLES, Contents

DAY = 86_400_000_000  # in microseconds, as all times are
_EARLIEST, _LATEST = -(2**62), 2**62


def keep_layers(contents: Contents, layers: Collection[str], has_elsewhere: bool = False) -> Contents:
    """Keep only these `layers`. An implied edge goes with its last link, and a declared one gets `elsewhere`.

    `elsewhere` is the probability that an edge has no link in the kept layers. It is computed unless `has_elsewhere`.
    """
    if set(contents.layers["name"]) <= set(layers):
        return contents
    if not contents.rules.rule.link_implies_edge and contents.links.empty:
        raise InputError(
            "Under AND the aggregate of fewer layers is unknown, so layers cannot be left out without a truth."
        )

    def kept(frame: pd.DataFrame, column: str = "layer") -> pd.DataFrame:
        return frame[frame[column].isin(layers)]

    edges = (
        _with_elsewhere(contents, layers)
        if needs_edge_probabilities(contents) and not has_elsewhere
        else contents.edges
    )
    tables = {kind: kept(getattr(contents, kind)) for kind in ("links", "observed", "surveyed")}
    draft = Draft(replace(contents, edges=edges, layers=kept(contents.layers, "name"), **tables), keys_of(contents))
    gone = contents.observed[~contents.observed["layer"].isin(layers)]
    rows = draft.rows(draft.listed.intersection(draft.keys.pair(gone)))
    draft.put_rows(rows, rows[rows["layer"].isin(["", *layers])], drop_emptied=False)
    return _without_idle_nodes(draft.settle())


def _without_idle_nodes(part: Contents) -> Contents:
    """`part` without the nodes that have no edge, link or survey, unless a table of nodes listed them."""
    ends = [frame[end] for frame in (part.edges, part.links, part.observed) for end in ("source", "target")]
    used = sorted_names(*ends, part.surveyed["node"]).get_indexer(part.nodes["id"]) >= 0
    return replace(part, nodes=part.nodes[used | part.nodes["listed"]])


def needs_edge_probabilities(contents: Contents) -> bool:
    """Whether the edges must be given new probabilities or counts when layers are left out."""
    edges, rule = contents.edges, contents.rules.rule
    return rule.link_implies_edge and bool((edges["declared"] | rule.counts_links).any())


def _with_elsewhere(contents: Contents, layers: Collection[str]) -> pd.DataFrame:
    """The edges with `elsewhere`, the probability that all their links lie outside these `layers`."""
    edges, evidence = contents.edges.iloc[np.argsort(keys_of(contents).pair(contents.edges))], to_evidence(contents)
    kept, state = np.isin(evidence.layers, list(layers)), evidence.settled
    labelling = labelling_of(evidence)
    log_none = -np.log1p(layer_odds(evidence, labelling) * labelling.missed()) * (state == UNKNOWN)
    # These are the probabilities of no link in the kept layers, and of none in the others. An edge has a link in one.
    here, there = (np.exp(log_none[:, side].sum(1)) * ~(state[:, side] == PRESENT).any(1) for side in (kept, ~kept))
    elsewhere = here * (1 - there) / np.maximum(1 - here * there, 1e-12)
    part = evidence.part(np.ones(len(edges), bool), kept)
    elsewhere = np.where(part.least > 0, 0, 1 - (1 - elsewhere) * (1 - edges["elsewhere"].fillna(0).to_numpy()))
    edges = edges.assign(elsewhere=np.where(edges["declared"] & (elsewhere > 0) & (here > 0), elsewhere, np.nan))
    if evidence.rule.counts_links:
        exact = edges["count"].notna() & (part.least == part.most)
        edges["count"] = pd.Series(part.least, edges.index, "Int64").where(exact)
    ruled_out = (state[:, kept] == 0).all(1)
    return edges.assign(declared=edges["declared"] & ~ruled_out)


def shown(moment: int) -> str:
    """A time in ISO 8601, as short as it can be."""
    text = str(np.datetime64(int(moment), "us")).removesuffix(".000000")
    return text.removesuffix("T00:00:00") if text.endswith("T00:00:00") else text + "Z"


def event_times(contents: Contents) -> Ints:
    """The time of every event."""
    return np.concatenate([times_of(getattr(contents, kind))[1] for kind in PAIR_TABLES])


def within(contents: Contents, since: int | None, until: int | None, retiring: bool = False) -> Contents:
    """Keep the windows that start, or else the events that happen, at or after `since` and before `until`.

    A link or an edge goes with its last event, and one that never had a time stays. When `retiring` old events for
    `--keep`, answers stay too.
    """
    if since is None and until is None:
        return contents
    span, start = (_EARLIEST if since is None else since, _LATEST if until is None else until), contents.layers["start"]
    if start.notna().any():
        return keep_layers(contents, list(contents.layers["name"][start.between(*span, "left").fillna(False)]))
    if not retiring and not len(event_times(contents)):
        raise InputError(
            Message("{--since} and {--until} choose among time windows or events, and there are none to choose from.")
        )
    draft, pairs = Draft(contents, keys := keys_of(contents)), []
    for kind in PAIR_TABLES:
        owner, times = times_of(frame := getattr(contents, kind))
        pairs.append(keys.pair(frame)[owner[(times < span[0]) | (times >= span[1])]])
    if not retiring:  # An answer that has events is treated as data, so that it goes with them.
        timed = draft.observed[draft.observed["answer"] & draft.observed["event_times"].notna()]
        draft.put("observed", timed.index[timed["present"]], data=1.0, answer=False)
    for truth in (False, True):
        rows = draft.rows(np.concatenate(pairs), truth)
        draft.put_rows(rows, rows[rows["time"].between(*span, "left").fillna(True)], truth)
    part = draft.settle()
    if part.rules.rule.link_implies_edge:  # Absences on pairs that are no longer edges are dropped.
        kept = np.isin(keys.pair(part.observed), keys.pair(part.edges)) | (part.observed["answer"] & retiring)
        part = replace(part, observed=part.observed[kept])
    return _without_idle_nodes(part)


def of_period(contents: Contents, since: int | None, until: int | None) -> Contents:
    """As `within`, for a fit. All nodes are kept, so that none is left with the degrees of another span."""
    if since is None and until is None:
        return contents
    return replace(within(contents, since, until), nodes=contents.nodes)


def retirement(old: Contents, batch: Batch) -> Callable[[Contents], Contents]:
    """Apply `--keep` or `--keep-last` to `batch`, and return a function that applies it to a network."""
    request = batch.request
    if request.mode == "remove" or not (request.keep or request.keep_last):
        return lambda contents: contents
    stream = Contents(old.rules) if request.starts_anew else old
    if old.rules.window or request.keep_last:
        retired = _retired_windows(stream, batch, old.layers)
        return lambda contents: keep_layers(contents, set(contents.layers["name"]) - set(retired))
    given, stored = batch.rows["time"].dropna().to_numpy(np.int64), event_times(stream)
    times = np.append(stored, given[~np.isin(given, stored)])
    if not len(times) and (len(batch.rows) or len(stream.edges)) and not batch.rows["answer"].any():
        raise InputError(Message("{--keep} retires events by their times, and this network has none. See `mux reset`."))
    span = microseconds(request.keep or "", "--keep")
    if (last := latest(times, span, min(span, DAY))) is None:
        return lambda contents: contents
    since = moved(last, request.keep or "", -1, old.rules.timezone) + 1
    _drop_old_rows(batch, (batch.rows["time"] < since).fillna(False), pd.Index([]))
    return lambda contents: within(contents, since, None, retiring=True)


def _retired_windows(old: Contents, batch: Batch, former: pd.DataFrame) -> pd.Index:
    """Name the windows that are too old to keep, also among the `former` layers, and take them out of `batch`."""
    count, keep = batch.request.keep_last or 0, batch.request.keep
    layers = pd.concat([old.layers, batch.layers]).sort_values("start").drop_duplicates("name")
    windows = layers.dropna(subset="start").set_index("name")
    if windows.empty and batch.rows.empty:  # An empty import into a network that has no window yet is no error.
        return windows.index
    if windows.empty:
        raise InputError(
            Message("{--keep-last} retires time windows, and this network has none. Make them with {--window}.")
        )
    cells = pd.concat([part[CELL] for part in (old.links, old.observed[old.observed["present"]], batch.rows)])
    times = windows["start"].reindex(cells.drop_duplicates()["layer"]).dropna().to_numpy(np.int64)
    step = int((windows["end"] - windows["start"]).max())
    times = np.append(times, np.setdiff1d(windows["start"].to_numpy(np.int64), times))
    if (last := latest(times, microseconds(keep, "--keep") if keep else count * step, step)) is None:
        return windows.index[:0]
    plausible = windows[windows["start"] <= last]
    ended = moved(plausible["end"].max(), keep, -1, old.rules.timezone) if keep else plausible["start"][-count:].min()
    retired = pd.Index(pd.concat([former, layers]).query("end.notna()").query(f"end <= {ended}")["name"].unique())
    _drop_old_rows(batch, batch.rows["layer"].isin(retired), retired)
    return retired


def _drop_old_rows(batch: Batch, old: pd.Series, retired: pd.Index) -> None:
    """Take the `old` rows, unless they are answers, out of `batch`, with their nodes and the `retired` windows."""
    old = old & ~batch.rows["answer"]
    rows = batch.rows = batch.rows[~old]
    if old.any() and rows.empty:
        warn(f"All {len(old):,} rows are older than what is kept, and were left out.")
    named = sorted_names(rows["source"], rows["target"], batch.surveyed["node"]).get_indexer(batch.nodes["id"]) >= 0
    batch.nodes = batch.nodes[named | batch.nodes["listed"]]
    batch.layers = batch.layers[~batch.layers["name"].isin(retired) | batch.layers["name"].isin(rows["layer"])]
    batch.surveyed = batch.surveyed[~batch.surveyed["layer"].isin(retired)]
    what = "rows of retired windows" if len(retired) else Message("events that are older than {--keep}")
    batch.left_out[what] += int(old.sum())


def latest(times: Ints, span: int, step: int, quiet: bool = False) -> int | None:
    """The latest of the `times` that is no outlier, or None. The later ones are warned of, unless `quiet`.

    Args:
        times: one for each link or event.
        span: how much time is kept.
        step: the length of a window, or the time by which events are counted.
        quiet: do not warn.

    Returns:
        The latest time that is not after tomorrow, nor in a small group far after the rest. Such times are probably
        mistyped, and would otherwise retire all real data.
    """
    moments, counts = np.unique(times[times <= time.time() * 1e6 + DAY], return_counts=True)
    found = None
    if len(moments):
        end = _before_long_pauses(moments, counts, span, step)
        found = int(moments[_before_outliers(moments[:end], counts[:end], step) - 1])
    if not quiet and len(outliers := times if found is None else times[times > found]):
        warn(
            f"{len(outliers):,} link(s) or event(s) are dated past today or far past the rest, from "
            f"{shown(outliers.min())} on. "
            + Message("They are stored, but retire nothing. If they are mistyped, {--remove} them.")
        )
    return found


def _before_long_pauses(moments: Ints, counts: Ints, span: int, step: int) -> int:
    """How many of the sorted `moments` are plausible. Those after a long pause are only if the stream has resumed."""
    gaps, before = np.diff(moments), np.append(0, np.cumsum(counts))
    pauses = []
    for at in np.flatnonzero(gaps > max(30 * DAY, 10 * step, 3 * span)):
        # In a sparse stream, such as one of monthly rounds, long pauses are the rule.
        if at == 0 or gaps[at] > 10 * np.median(gaps[:at]):
            pauses.append(int(at) + 1)
    plausible = pauses[0] if pauses else len(moments)
    for first, end in pairwise([*pauses, len(moments)]):
        size = before[end] - before[first]
        usual = before[plausible] - before[moments.searchsorted(moments[plausible - 1] - span, "right")]
        resumed = moments[end - 1] - moments[first] >= span and 2 * size >= usual
        if resumed or size > 5 * before[first]:  # In the second case, the earlier times are the mistyped ones.
            plausible = end
    return plausible


def _before_outliers(moments: Ints, counts: Ints, step: int) -> int:
    """How many `moments` are plausible. Those after a short pause must have a tenth of a usual `step`'s events."""
    usual = counts.sum() / len(np.unique(moments // step))
    after = counts.sum() - np.cumsum(counts)[:-1]
    apart = np.flatnonzero((np.diff(moments) >= 2 * max(DAY, step)) & (10 * after < usual))
    return int(apart[0]) + 1 if len(apart) else len(moments)
