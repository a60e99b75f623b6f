"""What the report needs in order to explain an edge, and to ask about it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.inference.explaining import STRENGTHS, SUSPECT, Explainer, strength, suspects, suspicions, verdicts
from mux_graphdb.inference.statements import why_settled
from mux_graphdb.ingest.arrays import edge_positions
from mux_graphdb.model import ABSENT, FLOOR, PRESENT, UNKNOWN, Evidence, Fit, Ints
from mux_graphdb.model.arrays import locate
from mux_graphdb.notes import LIKELY
from mux_graphdb.planning.suggest import suggest
from mux_graphdb.report.drawing import labels_of

_SUGGESTED, _SUSPECTS, _AUDITED = 30, 30, 500  # edges in each list
_EXPLAINED, _OBSERVATIONS = 3, 3  # for each edge: the fewest open layers with reasons, and the labels


@dataclass(frozen=True, eq=False)
class Stored:
    """What tells the page whether the answers that a browser has kept are still news."""

    key: str  # the same in all reports of one network
    revision: int | None  # grows with each change of its inputs; None without a database
    now: Evidence  # what it holds, which may be more than a stale result has seen
    audited: pd.DataFrame | None = None  # what its latest audit drew

    @classmethod
    def of(cls, name: str, evidence: Evidence) -> Stored:
        """For a result in memory."""
        return cls(repr((name, evidence.layers, int(evidence.node_hashes.sum()))), None, evidence)

    def state(self, evidence: Evidence, edges: Ints) -> Ints:
        """(edges, layers) the labels that these `edges` of a result's `evidence` have now."""
        at = locate(self.now.keys, evidence.keys[edges])
        layers = pd.Index(self.now.layers).get_indexer(evidence.layers)
        return np.where(at[:, None] >= 0, self.now.state[np.ix_(at, layers)], evidence.state[edges])


def queues(fit: Fit, stored: Stored) -> dict[str, Ints]:
    """By name, the edges to step through. Rows have lists of their own."""
    by_rows = fit.run.unit == "rows"
    found = {"suggested": np.zeros(0, int) if by_rows else suggest(fit, _SUGGESTED)[0]}
    if fit.label_doubts is not None and not by_rows:
        edges, chance, _ = suspects(fit, _SUSPECTS)
        found["suspects"] = edges[chance >= SUSPECT]
    if stored.audited is not None and "mark" not in stored.audited:
        edges = edge_positions(fit.evidence, stored.audited["source"], stored.audited["target"])
        edges = edges[edges >= 0]
        unanswered = stored.now.settled[locate(stored.now.keys, fit.evidence.keys[edges])] == UNKNOWN
        found["audit"] = edges[unanswered.any(1)][:_AUDITED]
    return found


def questions(fit: Fit, edges: Ints, lists: dict[str, Ints], stored: Stored) -> dict[str, Any]:
    """The page's data on the sorted `edges` that it draws. Each text is stored once, and the rows give its place."""
    evidence, q, explainer = fit.evidence, fit.reliability[edges], Explainer(fit)
    is_open, rows = evidence.settled[edges] == UNKNOWN, np.arange(len(edges))
    ranked = np.argsort(-q * is_open, axis=1, kind="stable")
    wanted = is_open & ((q >= LIKELY) | (q >= FLOOR) & (np.argsort(ranked, axis=1) < _EXPLAINED))
    asked = np.flatnonzero(wanted.any(1))
    stated = explainer.stated(edges[asked], wanted[asked], STRENGTHS[0])
    stated = stated.assign(row=asked[stated["row"]]).query("part != 'size'")
    stated = stated.sort_values(["row", "layer", "log_odds"], ascending=[True, True, False])
    likeliest, verdict = verdicts(fit, edges, stated)

    marks, forced = _marks(evidence, edges, stored.state(evidence, edges))
    # Forced cells of one edge and kind have one cause, so the first stands for all.
    first = pd.DataFrame({"row": forced[0], "mark": marks[forced]}).drop_duplicates().index
    causes = why_settled(fit, edges[forced[0][first]], forced[1][first])
    doubted = suspicions(fit, edges)
    places, texts = pd.factorize(np.concatenate([stated["reason"].to_numpy(object), verdict, causes]))
    of_reasons, of_verdicts, of_causes = np.split(places, [len(stated), len(stated) + len(rows)])
    patterns, cells = np.unique(marks.view(f"<U{marks.shape[1]}").ravel(), return_inverse=True)

    weighty = explainer.weighty(edges[asked], ranked[asked, 0], _OBSERVATIONS)
    nodes, ends = np.unique(evidence.ends[weighty.edge], return_inverse=True)
    layer = ranked[asked[weighty.cell], 0]
    labels = [asked[weighty.cell], layer, *ends.T, evidence.state[weighty.edge, layer], weighty.weight > 0]
    bounds = np.column_stack([evidence.least[edges], evidence.most[edges]])
    return {
        "key": hashlib.sha256(stored.key.encode()).hexdigest()[:16],
        "revision": stored.revision,
        "version": f"{stored.revision} {hashlib.sha256(stored.now.state.tobytes()).hexdigest()[:8]}",
        "patterns": patterns.tolist(),
        "cells": cells.tolist(),
        "bounds": bounds.tolist(),
        "symmetric": evidence.symmetric.tolist(),
        "needsLink": evidence.rule.link_implies_edge,
        "texts": texts.tolist(),
        "verdicts": np.column_stack([likeliest, of_verdicts]).tolist(),
        "reasons": np.column_stack(
            [stated["row"], stated["layer"], strength(stated["log_odds"].to_numpy()), of_reasons]
        ).tolist(),
        "causes": np.column_stack([forced[0][first], forced[1][first], of_causes]).tolist(),
        "suspicions": doubted,
        "others": labels_of(evidence)[nodes].tolist(),
        "observations": np.column_stack(labels).tolist(),
        "queues": {key: np.searchsorted(edges, listed).tolist() for key, listed in lists.items() if len(listed)},
    }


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
    marks = np.ascontiguousarray(np.select(list(kinds.values()), list(kinds), "?"))
    return marks, np.nonzero(np.isin(marks, ["r", "p", "a"]))
