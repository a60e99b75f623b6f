"""Estimate how many edges the aggregate lacks, and on which pairs it can lack any.

Where labels and aggregate are two independent records of the edges, this is capture-recapture, with the
Lincoln-Petersen estimator. Where all edges come from respondents, it extrapolates to the nodes that were not asked.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from mux_graphdb.errors import InputError
from mux_graphdb.messages import Message
from mux_graphdb.network import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import blocks
from mux_graphdb.network.evidence import covered_cells, row_counts
from mux_graphdb.network.run import Note

Missing = float | Literal["auto"] | None
_MOST_MISSING = 0.95
_LEAST_EDGES = 5  # An estimate needs at least this many edges.
_MOST_UNDECLARED = 0.75  # If the aggregate lacks more of the labelled edges, the user just did not list them twice.
_MOST_UNASKED = 0.75  # Answers that would lack more than this share may be a whole egocentric study.
_CLUSTERED = 1.5  # The variance is inflated by this factor, since one node's edges are missed together.
_RANGE = 1.645  # Nine in ten normal values lie within this many standard deviations.


@dataclass(frozen=True)
class Shortfall:
    """The edges that the aggregate lacks. Its `basis` says whether the user gave their share, or what shows it."""

    basis: Literal["given", "labels", "respondents", "answers"]
    share: float  # their share of the true edges, before labels added any
    count: float  # the edges that are still missing
    sd: float

    @property
    def range(self) -> tuple[float, float]:
        """The 90% interval of `count`."""
        spread = np.exp(_RANGE * self.sd / max(self.count, 1))
        return float(self.count / spread), float(self.count * spread)

    def note(self, kind: str) -> Note:
        low, high = map(round, self.range)
        return Note(kind, share=self.share, edges=round(self.count), low=low, high=high)


def check_missing(missing: object) -> None:
    if missing not in (None, "auto") and not (isinstance(missing, Real) and 0 <= float(missing) <= _MOST_MISSING):
        rule = f"it must be a share from 0 to {_MOST_MISSING}, like 0.2, or auto."
        raise InputError(Message("{--missing} is {missing!r}; ", missing=missing) + rule)


def assumed(evidence: Evidence, missing: Missing) -> Shortfall | None:
    """The shortfall that a fit allows for. If no share is given, that is the one that respondents clearly show."""
    if missing is not None:
        return shortfall(evidence, missing) if missing else Shortfall("given", 0.0, 0.0, 0.0)
    if evidence.known or (found := estimate(evidence)) is None or found.count < 1 or found.basis == "labels":
        return None
    return found if found.basis == "respondents" or found.share <= _MOST_UNASKED else None


def shortfall(evidence: Evidence, missing: Missing) -> Shortfall | None:
    """The shortfall for the share that is `missing` or, if none is given, the one that the evidence shows, if any."""
    if evidence.rule.unknown_off_aggregate:
        raise InputError(
            "Under AND the links off the aggregate are what a result infers, so no edge counts as missing."
        )
    found = estimate(evidence)
    if missing == "auto" and found is None:
        raise InputError(
            Message(
                "{--missing auto} needs a second look at the same edges: respondents or labels that name some edges of "
                "the aggregate, and some that it lacks. There is none, so give the share itself, like {--missing 0.2}."
            )
        )
    if missing is None or isinstance(missing, str):
        return found
    odds = missing / (1 - missing)
    count = odds * len(evidence.ends)
    if found is not None and found.basis != "answers" and missing:
        # The share may be that of the aggregate's own rows, of which the labels have made up a part.
        left = found.count * odds * (1 - found.share) / found.share
        count = left if left * count > found.count**2 or not found.count else count
    spread = np.sqrt(count * (1 + odds))
    return Shortfall("given", float(missing), float(count), float(spread))


def estimate(evidence: Evidence) -> Shortfall | None:
    """Estimate it by capture-recapture, or from the share of nodes that did not answer. None if neither applies."""
    if evidence.rule.unknown_off_aggregate or not len(evidence.ends):
        return None
    answered, labelled = is_answered(evidence), row_counts(evidence.state == PRESENT) > 0
    # An aggregate with the answers' edges and some others is an independent record, however few those others are.
    undeclared = 0 if evidence.declared is None else np.sum(answered & ~evidence.declared)
    has_log = undeclared <= _MOST_UNDECLARED * answered.sum() and np.sum(~labelled) >= _LEAST_EDGES
    if answered.mean() > 0.9 and not has_log and (found := _of_answers_alone(evidence, answered)):
        return found
    # A labelled relationship is one of the aggregate's own rows, so it is no independent record.
    if evidence.declared is None or (evidence.by_rows and not answered.any()):
        return None
    captured = answered if answered.any() else labelled
    both, added = np.sum(captured & evidence.declared), np.sum(captured & ~evidence.declared)
    if min(both, added) < _LEAST_EDGES or added / (both + added) > _MOST_UNDECLARED:
        return None
    odds = added / both
    count = max(odds * np.sum(evidence.declared & ~captured) - np.sum(~evidence.declared & ~captured), 0)
    variance = count**2 * (1 / both + 1 / added) + count * (1 + odds)
    basis: Literal["respondents", "labels"] = "respondents" if answered.any() else "labels"
    return Shortfall(basis, float(odds / (1 + odds)), float(count), float(np.sqrt(_CLUSTERED * variance)))


def is_answered(evidence: Evidence) -> Bools:
    """(edges,) which edges have a link that a respondent or a survey had to list."""
    if evidence.surveyed is None and evidence.respondents is None:
        return np.zeros(len(evidence.ends), bool)
    return row_counts((evidence.state == PRESENT) & evidence.covered) > 0


def _of_answers_alone(evidence: Evidence, answered: Bools) -> Shortfall | None:
    """Extrapolate from the respondents to the other nodes, if next to no edge is on record among those."""
    size = len(evidence.nodes)
    pairs = np.random.default_rng(0).integers(size, size=(50_000, 2))
    shares = (evidence.state[answered] == PRESENT).mean(0)
    unasked = chance_undetected(evidence, shares, pairs[pairs[:, 0] != pairs[:, 1]], allowed=False).mean()
    expected = answered.sum() * unasked / max(1 - unasked, 1 - _MOST_MISSING)
    if expected < _LEAST_EDGES or np.sum(~answered) > 0.25 * expected:
        return None
    asked = asked_nodes(evidence)
    degree = np.diff(evidence.incidence.indptr)[:size][asked]
    variance = degree.var() / degree.mean() ** 2 * (1 / asked.sum() + 1 / max(size - asked.sum(), 1)) + 1 / expected
    count = expected - np.sum(~answered)
    return Shortfall("answers", float(count / (count + len(answered))), float(count), float(count * np.sqrt(variance)))


def asked_nodes(evidence: Evidence) -> Bools:
    """(nodes,) the respondents and the surveyed, in any layer."""
    marks = [marked.any(1) for marked in (evidence.respondents, evidence.surveyed) if marked is not None]
    return np.asarray(np.any(marks, 0))


def without_asking(evidence: Evidence, nodes: Bools) -> Evidence:
    """The `evidence` as if these (nodes,) had not been respondents or surveyed. Its labels stay."""
    marks = {name: getattr(evidence, name) for name in ("respondents", "surveyed")}
    return replace(evidence, **{name: own & ~nodes[:, None] for name, own in marks.items() if own is not None})


def known_absent(evidence: Evidence, ends: Ints) -> Bools:
    """(pairs, layers) the cells that are known to be absent, for (pairs, 2) `ends` that are no edges."""
    found = covered_cells(ends, len(evidence.layers), evidence.directed, evidence.surveyed, evidence.respondents)
    return found if evidence.denied is None else found | evidence.denied.at(ends)


def chance_undetected(evidence: Evidence, shares: Floats, ends: Ints, allowed: bool = True) -> Floats:
    """(pairs,) the chance that an edge between these `ends` would not have been found.

    Args:
        evidence: says who was asked, and what was answered.
        shares: (layers,) the share of the edges that each holds.
        ends: (pairs, 2)
        allowed: also give 0 where the declared constraints leave no layer.

    Returns:
        The chance that it has no link in the cells that are `known_absent`.
    """
    found, constrained = np.ones(len(ends)), allowed and bool(evidence.constraints)
    if evidence.surveyed is None and evidence.respondents is None and evidence.denied is None and not constrained:
        return found
    for block in blocks(len(ends), len(shares)):
        absent = known_absent(evidence, ends[block])
        possible = evidence.as_edges(ends[block])[0] != 0 if constrained else True
        found[block] = np.exp(absent @ np.log1p(-np.minimum(shares, 0.999))) * (possible & ~absent).any(1)
    return found


def shortfall_notes(evidence: Evidence, used: Shortfall | None) -> list[Note]:
    """What a run says of the missing edges that it has `used`, or of those that it seems to leave out."""
    found = estimate(evidence)
    if used is None and (evidence.known or evidence.rule.unknown_off_aggregate):
        return []
    if used is None and found is not None and found.count >= _LEAST_EDGES:
        return [found.note(f"lacking by {found.basis}")]
    if used is None:
        return [] if (evidence.settled == UNKNOWN).any() else [Note("on record")]
    kind = "missing" if used.basis in ("given", "labels") else f"missing by {used.basis}"
    notes = [used.note(kind)] if used.count else []
    if found is not None and abs(used.count - found.count) > 3 * np.hypot(used.sd, found.sd):
        notes.append(found.note("other share"))
    return notes
