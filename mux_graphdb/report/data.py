"""The JSON that the report's script reads: what it draws, the reasons of each edge, and the network's labels.

The page keeps a reader's answers in the browser, and compares them with these labels to tell which have been imported.
"""

from __future__ import annotations

import hashlib
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.analysis.communities import leiden
from mux_graphdb.analysis.suggest import suggest
from mux_graphdb.inference.explaining import SUSPECT, Explainer, strength, suspects, suspicions, verdicts, why_settled
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.messages import LIKELY
from mux_graphdb.network import ABSENT, FLOOR, PRESENT, UNKNOWN, Bools, Evidence, Ints, Multiplex
from mux_graphdb.network.arrays import locate
from mux_graphdb.network.row_identity import spelled_marks
from mux_graphdb.report.layout import Picture, labels_of
from mux_graphdb.report.style import layer_colours

SUGGESTED, _SUSPECTS, _AUDITED = 30, 30, 500  # edges in each list
_EXPLAINED = 3  # the fewest open layers of an edge that have reasons
_MOST_LABELS = 200_000  # edges, and rows, against which the page checks the answers that it has kept
_MOST_LETTERS = 3_000_000  # in the distinct rows of those labels
_SKETCH = 32  # The smallest hashes of edges, a bottom-k sketch, identify a network in memory as it grows.


@dataclass(frozen=True, eq=False)
class Stored:
    """What the network holds now, which may be more than a stale result has seen."""

    key: str  # the same in all reports of a network in a database
    revision: int | None  # grows with each change of its inputs; None without a database
    now: Evidence
    stale: bool
    audited: pd.DataFrame | None = None  # what its latest audit drew

    @classmethod
    def of(cls, name: str, evidence: Evidence, stale: bool) -> Stored:
        """The state of a result in memory, which has no database."""
        return cls(repr((name, evidence.layers, int(evidence.node_hashes.sum()))), None, evidence, stale)

    def state(self, evidence: Evidence, edges: Ints) -> Ints:
        """(edges, layers) the labels that these `edges` of a result's `evidence` have now."""
        at = locate(self.now.keys, evidence.keys[edges])
        layers = pd.Index(self.now.layers).get_indexer(evidence.layers)
        return np.where(at[:, None] >= 0, self.now.state[np.ix_(at, layers)], evidence.state[edges])

    def for_page(self, drawn_keys: Ints) -> dict[str, Any]:
        """The labels of the drawn edges and of all others. Checksums stand for names, which the page may not show."""
        now = self.now
        priority = 2 * np.isin(now.keys, drawn_keys) + now.seen.any(1)
        edges = np.argsort(-priority, kind="stable")[: min(np.count_nonzero(priority), _MOST_LABELS)]
        checksums = np.array([zlib.crc32(name.encode()) for name in now.nodes])
        patterns, cells = _patterns(np.array(list("?01"))[now.state[edges] + 1])
        # With many layers, nearly every edge may have labels of its own. Those that are drawn come first.
        patterns = patterns[: max(_MOST_LETTERS // len(now.layers), cells[: len(drawn_keys)].max(initial=0) + 1)]
        edges, cells = edges[cells < len(patterns)], cells[cells < len(patterns)]
        rows = {}
        if now.by_rows:
            labelled = now.rows[now.row_labels >= 0].nlargest(_MOST_LABELS, "answered")
            rows = dict(zip(spelled_marks(labelled["mark"]), labelled["layer"], strict=True))
        return {
            "key": hashlib.sha256(self.key.encode()).hexdigest()[:16],
            "sketch": (np.sort(now.edge_hashes)[:_SKETCH] % 2**32).tolist() if self.revision is None else [],
            "revision": self.revision,
            "version": f"{self.revision} {hashlib.sha256(now.state.tobytes() + repr(rows).encode()).hexdigest()[:8]}",
            "layers": now.layers,
            "patterns": patterns,
            "edges": np.column_stack([checksums[now.ends[edges]], cells]).tolist(),
            "complete": len(edges) == len(now.ends),
            "rows": rows,
        }


def review_queues(fit: Fit, stored: Stored) -> dict[str, Ints]:
    """By name, the lists of edges that the page offers for review. Rows have lists of their own."""
    by_rows = fit.run.unit == "rows"
    found = {"suggested": np.zeros(0, int) if by_rows else suggest(fit, SUGGESTED)[0]}
    if fit.label_doubts is not None and not by_rows:
        edges, chance, _ = suspects(fit, _SUSPECTS)
        found["suspects"] = edges[chance >= SUSPECT]
    if stored.audited is not None and "mark" not in stored.audited:
        edges = edge_positions(fit.evidence, stored.audited["source"], stored.audited["target"])
        edges = edges[edges >= 0]
        unanswered = stored.now.settled[locate(stored.now.keys, fit.evidence.keys[edges])] == UNKNOWN
        found["audit"] = edges[unanswered.any(1)][:_AUDITED]
    return found


def review_data(
    fit: Fit, edges: Ints, lists: dict[str, Ints], stored: Stored, quotable: Collection[str] | None
) -> tuple[dict[str, Any], set[str]]:
    """The page's data on the sorted `edges` that it draws, and which of the `quotable` attributes its reasons quote.

    Each text is stored once, and the rows give its place. An audit's edges show no reasons, and so they get none.
    """
    evidence, q, explainer = fit.evidence, fit.reliability[edges], Explainer(fit, quotable)
    is_open = (evidence.settled[edges] == UNKNOWN) & ~np.isin(edges, lists.get("audit", []))[:, None]
    rank = np.argsort(np.argsort(-q * is_open, axis=1, kind="stable"), axis=1)
    wanted = is_open & ((q >= LIKELY) | (q >= FLOOR) & (rank < _EXPLAINED))
    asked = np.flatnonzero(wanted.any(1))
    stated = explainer.stated(edges[asked], wanted[asked])
    stated = stated.assign(row=asked[stated["row"]], strength=strength(stated["log_odds"].to_numpy()))
    likeliest, verdict = verdicts(fit, edges, stated)
    stated = stated.query("part != 'size' and strength != 0")

    marks, forced = _marks(evidence, edges, stored.state(evidence, edges))
    # Forced cells of one edge and kind have one cause, so the first stands for all.
    first = pd.DataFrame({"row": forced[0], "mark": marks[forced]}).drop_duplicates().index
    causes = why_settled(fit, edges[forced[0][first]], forced[1][first])
    places, texts = pd.factorize(np.concatenate([stated["reason"].to_numpy(object), verdict, causes]))
    of_reasons, of_verdicts, of_causes = np.split(places, [len(stated), len(stated) + len(edges)])
    patterns, cells = _patterns(marks)

    data = {
        "network": stored.for_page(evidence.keys[edges]),
        "patterns": patterns,
        "cells": cells.tolist(),
        "bounds": np.column_stack([evidence.least[edges], evidence.most[edges]]).tolist(),
        "symmetric": evidence.symmetric.tolist(),
        "needsLink": evidence.rule.link_implies_edge,
        "texts": texts.tolist(),
        "verdicts": np.column_stack([likeliest, of_verdicts]).tolist(),
        "reasons": np.column_stack([stated[["row", "layer", "strength"]], of_reasons]).tolist(),
        "causes": np.column_stack([forced[0][first], forced[1][first], of_causes]).tolist(),
        "suspicions": suspicions(fit, edges),
        "queues": {key: np.searchsorted(edges, listed).tolist() for key, listed in lists.items() if len(listed)},
    }
    return data, set(stated["attribute"].unique()) - {""}


def _patterns(marks: np.ndarray) -> tuple[list[str], Ints]:
    """The distinct rows of these (edges, layers) letters as words, and the place of each edge's."""
    cells, patterns = pd.factorize(np.ascontiguousarray(marks).view(f"<U{marks.shape[1]}").ravel())
    return patterns.tolist(), cells


def _marks(evidence: Evidence, edges: Ints, state: Ints) -> tuple[np.ndarray, tuple[Ints, ...]]:
    """(edges, layers) a letter for each cell, as script/data.js explains them, and the cells that are forced."""
    settled = evidence.settled[edges]
    kinds = {
        "1": state == PRESENT,
        "0": state == ABSENT,
        "r": evidence.ruled_out[edges],
        "p": settled == PRESENT,
        "a": settled == ABSENT,
    }
    marks = np.select(list(kinds.values()), list(kinds), "?")
    return marks, np.nonzero(np.isin(marks, ["r", "p", "a"]))


def network_data(fit: Fit, evidence: Evidence, shown: Picture, truth: Multiplex | None) -> dict[str, Any]:
    """The nodes and edges that are `shown`, and their links. The `evidence` has only attributes that may go in."""
    q, columns = fit.reliability[shown.edges], fit.degree_columns()
    seen, wrong, layers = evidence.seen[shown.edges], _wrong_cells(fit, truth), []
    undrawn = np.delete(np.arange(len(evidence.ends)), shown.edges)
    for at, (name, colour) in enumerate(layer_colours(evidence.layers).items()):
        degrees = np.column_stack([columns[key][shown.nodes, at] for key in ("estimated_degree", "degree_sd")])
        edges, nodes = np.flatnonzero(q[:, at] >= FLOOR), np.flatnonzero(degrees[:, 0] >= 0.05)
        observed = evidence.state[undrawn, at]
        percents = np.floor(fit.reliability[undrawn[observed == UNKNOWN], at] * 1000).astype(int) // 10
        layers.append(
            {
                "name": name,
                "colour": colour,
                "size": round(float(fit.reliability[:, at].sum())),
                "edges": edges.tolist(),
                "permille": np.floor(q[edges, at] * 1000).astype(int).tolist(),
                "observed": seen[edges, at].astype(int).tolist(),
                "undrawnObserved": int(np.sum(observed == PRESENT)),
                "undrawnInferred": np.bincount(percents).tolist(),  # by their reliability in whole percent
                "wrong": None if wrong is None else np.flatnonzero(wrong[shown.edges, at]).tolist(),
                "degrees": dict(zip(nodes.tolist(), degrees[nodes].round(1).tolist(), strict=True)),
            }
        )
    stops = evidence.attributes.get("stop_names", pd.Series("", range(len(evidence.nodes))))
    return {
        "ids": evidence.nodes[shown.nodes].tolist(),
        "labels": labels_of(evidence)[shown.nodes].tolist(),
        "stops": stops.fillna("").iloc[shown.nodes].astype("str").tolist(),
        "groups": leiden(shown.adjacency, 1.0, 0)[0].tolist(),
        "places": shown.place.round(5).tolist(),
        "ends": shown.ends.tolist(),
        "sizes": {"nodes": len(evidence.nodes), "edges": len(evidence.ends)},
        "directed": evidence.directed,
        "windows": evidence.windows,
        "real": shown.real,
        "layers": layers,
    }


def _wrong_cells(fit: Fit, truth: Multiplex | None) -> Bools | None:
    """(edges, layers) whether each cell is wrong, or None without a truth of the same nodes and layers."""
    evidence = fit.evidence
    if truth is None or not np.array_equal(truth.nodes, evidence.nodes) or set(evidence.layers) - set(truth.layers):
        return None
    return np.asarray(truth.on(evidence) != (fit.reliability > 0.5))
