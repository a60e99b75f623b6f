"""Why a cell has its reliability, and which labels are the most likely to be wrong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from mux_graphdb.errors import StateError, check_range
from mux_graphdb.inference.statements import OUTWEIGHED, Cells, Statements, each, why_settled
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Fit, Floats, Ints
from mux_graphdb.model.arrays import Names
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.notes import LAYER, listed, spoken, whole_percent

PARTS = (
    *("size", "source", "target", "triangles", "neighbourhood", "reverse", "shape"),
    *("attributes", "types", "rules", "own", "rows", "rest"),
)
STRENGTHS = (0.15, 0.5, 1.5)  # the least log odds of a slight, a plain and a strong reason
EFFECTS = ("strongly against", "against", "slightly against", "", "slightly for", "for", "strongly for")
SUSPECT = 0.2  # the chance that a label is wrong, from which that is said
_HEDGES = {"perhaps": 0, "more likely than not": 0.5, "probably": 0.7, "almost surely": 0.95}  # from this chance
_ROUNDING = 0.002  # log odds, that a stored model may differ by from the fitted one
_BLOCK_CELLS = 60_000


@dataclass(frozen=True, eq=False)
class Weighty:
    """The observations that weigh most on some cells, each array with an entry per observation, heaviest first."""

    cell: Ints  # which of the cells
    edge: Ints  # where the observation is; it is in the cell's layer
    weight: Floats  # positive if it speaks for a link


class Explainer:
    """Explains the cells of one result. Its model passes over the network once, and fits nothing."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.reasons = fit, fit.model.reasons
        self.statements = Statements(fit)

    def parts(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) by each of the `PARTS`. They add up to a cell's log odds, and are NaN where it is settled."""
        fit = self.fit
        found = self.reasons.parts(edges) if self.reasons and len(edges) else self._by_degrees(edges)
        remainder = "rest" if fit.model.row_model is None else "rows"
        found[remainder] = log_odds(fit.reliability[edges]) - sum(found.values())
        is_open = fit.evidence.settled[edges] == UNKNOWN
        return {name: np.where(is_open, found[name], np.nan) for name in PARTS if name in found}

    def stated(self, edges: Ints, cells: Bools, least: float = 0) -> pd.DataFrame:
        """The reasons of the open ones among these (edges, layers) `cells`, from `least` log odds up.

        A row has the `row` in `edges`, the `layer`, the `part`, its `log_odds`, and the `reason` as a statement.
        """
        found = []
        for block in np.array_split(np.arange(len(edges)), 1 + cells.size // _BLOCK_CELLS):
            for part, values in self.parts(edges[block]).items():
                row, layer = np.nonzero(cells[block] & (np.abs(values) >= least))
                found.append(
                    pd.DataFrame({"row": block[row], "layer": layer, "part": part, "log_odds": values[row, layer]})
                )
        table = pd.concat(found, ignore_index=True).assign(reason="").astype({"reason": object})
        for part, rows in table.groupby("part"):
            asked = Cells(edges[rows["row"]], rows["layer"].to_numpy(), (rows["log_odds"] > _ROUNDING).to_numpy(int))
            table.loc[rows.index, "reason"] = self.statements.of(str(part), asked)
        return table.sort_values(["row", "layer"], kind="stable", ignore_index=True)

    def rules(self, edge: int, count: int) -> list[tuple[int, str, float]]:
        """For each layer, the `count` rules that move this edge most: the layer, the rule in words, its log odds."""
        return self.reasons.predictor.blender.reasons(self.fit.evidence.ends[edge], count) if self.reasons else []

    def weighty(self, edges: Ints, layers: Ints, count: int) -> Weighty:
        """Up to `count` observations near each of these cells' edges."""
        weights = self.reasons.influence(edges) if self.reasons else self._neighbours(edges)
        pairs = (weights + self._further(edges)).tocoo()
        evidence, layer = self.fit.evidence, layers[pairs.row]
        state = evidence.state[pairs.col, layer]
        said = (state - self.fit.reliability.mean(0)[layer]) * (state != UNKNOWN)
        weight = pairs.data * said * (pairs.col != edges[pairs.row])
        order = np.lexsort((pairs.col, -np.abs(weight), pairs.row))
        order = order[weight[order] != 0]
        cell = pairs.row[order]
        order = order[np.arange(len(cell)) - np.searchsorted(cell, cell) < count]
        return Weighty(pairs.row[order], pairs.col[order], weight[order])

    def _further(self, edges: Ints) -> sparse.csr_array:
        """(edges, all edges) a small weight on the nearest labelled edge beyond each end that has none itself."""
        evidence = self.fit.evidence
        labelled = np.flatnonzero(row_counts(evidence.seen))
        at_node = np.full(len(evidence.nodes), -1)
        at_node[evidence.ends[labelled]] = labelled[:, None]
        if not len(labelled):
            return sparse.csr_array((len(edges), len(evidence.ends)))
        graph, starts = evidence.matrix(np.ones(len(evidence.ends))), np.flatnonzero(at_node >= 0)
        hops, _, nearest = dijkstra(graph, False, starts, return_predecessors=True, min_only=True)
        row, end = np.nonzero((hops[evidence.ends[edges]] > 0) & (nearest[evidence.ends[edges]] >= 0))
        node = evidence.ends[edges[row], end]
        weight = 0.3 ** hops[node] / np.bincount(evidence.ends.ravel())[nearest[node]] ** 2
        return sparse.csr_array((weight, (row, at_node[nearest[node]])), (len(edges), len(evidence.ends)))

    def _by_degrees(self, edges: Ints) -> dict[str, Floats]:
        """For a model without weights: each end counts by its other edges' share of the layer, as in the paper's EM."""
        evidence, q = self.fit.evidence, self.fit.reliability
        share, degree = q.mean(0).clip(1e-9, 1 - 1e-9), evidence.incidence.sum(1)[:, None]
        found = {"size": np.tile(log_odds(share), (len(edges), 1))}
        for name, side in zip(("source", "target"), evidence.sides[edges].T, strict=True):
            others = np.maximum((evidence.incidence[side] @ q) - q[edges], 0)
            found[name] = log_odds((others + share) / degree[side]) - found["size"]
        return found

    def _neighbours(self, edges: Ints) -> sparse.csr_array:
        evidence = self.fit.evidence
        labelled = evidence.incidence * (row_counts(evidence.seen) > 0)
        labelled = sparse.csr_array(labelled / (1 + labelled.sum(1))[:, None])
        return sparse.csr_array(evidence.incidence.T.tocsr()[edges] @ labelled)


def label_doubts(fit: Fit) -> Floats:
    """(edges, layers) the chance that each label is wrong. A result that needed no model has not judged them yet."""
    if not fit.evidence.seen.any() or fit.evidence.rule.unknown_off_aggregate:
        raise StateError("There are no labels that the model can judge. It needs some, under OR or SUM.")
    return fit.model.judge_labels() if fit.label_doubts is None else fit.label_doubts


def suspects(fit: Fit, count: int) -> tuple[Ints, Floats, Bools]:
    """The labelled edges that are the most likely to be wrong, that chance, and their cells as the model has them."""
    check_range("--count", count, 1)
    doubts = label_doubts(fit)
    chance = doubts.max(1)
    edges = np.argsort(-chance, kind="stable")[: min(count, np.count_nonzero(chance))]
    return edges, chance[edges].astype(float), _instead(fit, edges, doubts[edges])


def suspicions(fit: Fit, edges: Ints) -> dict[int, str]:
    """By position among the `edges`, a sentence on each whose label is in doubt."""
    if fit.label_doubts is None:
        return {}
    doubts, layers = fit.label_doubts[edges], np.array(fit.evidence.layers, object)
    rows = np.flatnonzero(doubts.max(1) >= SUSPECT)
    return {
        int(row): f"Its label has a chance of {whole_percent(doubts[row].max())} to be wrong. If it is, the model "
        f"would say {listed([spoken(name, 'layer') for name in layers[instead]])}."
        for row, instead in zip(rows, _instead(fit, edges[rows], doubts[rows]), strict=True)
    }


def _instead(fit: Fit, edges: Ints, doubts: Floats) -> Bools:
    """(edges, layers) their cells as the model has them, given the (edges, layers) `doubts` about their labels."""
    present, wrong = fit.evidence.state[edges] == PRESENT, 2 * doubts >= doubts.max(1, keepdims=True)
    instead = np.where(fit.evidence.seen[edges], present ^ wrong, fit.reliability[edges] > 0.5)
    # An edge is in some layer, so if its only link is in doubt, the likeliest other one takes its place.
    likely = np.where(fit.evidence.seen[edges], doubts, fit.reliability[edges]) - 2 * present
    empty = np.flatnonzero(~instead.any(1))
    instead[empty, likely[empty].argmax(1)] = True
    return instead


def strength(log_odds: Floats) -> Ints:
    """From -3 to 3: which of the `STRENGTHS` each reason has, against a link or for it, or 0 for none."""
    return np.asarray(np.sign(log_odds).astype(int) * np.digitize(np.abs(log_odds), STRENGTHS))


def verdicts(fit: Fit, edges: Ints, reasons: pd.DataFrame) -> tuple[Ints, Names]:
    """(edges,) each one's likeliest layer, and a sentence on it, with marks for names. The `reasons` are `stated`."""
    q, evidence = fit.reliability[edges], fit.evidence
    layer = (q + (evidence.state[edges] == PRESENT)).argmax(1)
    own = reasons[(reasons["layer"] == layer[reasons["row"]]) & (reasons["part"] != "size")]
    own = own[~own["reason"].str.endswith(OUTWEIGHED)]
    best = own[strength(own["log_odds"].to_numpy()) > 0].sort_values("log_odds").groupby("row")["reason"].last()
    because = best.reindex(range(len(edges))).to_numpy(object, copy=True)
    forced = np.flatnonzero((evidence.settled[edges, layer] != UNKNOWN) & ~evidence.seen[edges, layer])
    because[forced] = why_settled(fit, edges[forced], layer[forced])

    def say(chance: str, hedge: str, state: int, settled: int, because: object, share: float) -> str:
        if state != UNKNOWN:
            return f"It was observed in {LAYER}." if state == PRESENT else "It was observed to be in no layer."
        if settled != UNKNOWN:
            return f"It must {'' if settled == PRESENT else 'not '}be {LAYER}, since {because}."
        if not isinstance(because, str):
            because = f"{whole_percent(share)} of all edges are, and little else speaks for it"
        return f"It is {hedge} {LAYER} ({chance}), mainly because {because}."

    chance, shares = q[np.arange(len(edges)), layer].clip(1e-6, 1 - 1e-6), fit.reliability.mean(0)
    hedges = np.array(list(_HEDGES))[np.digitize(chance, list(_HEDGES.values())) - 1]
    known = evidence.state[edges, layer], evidence.settled[edges, layer]
    return layer, each(say, each(whole_percent, chance), hedges, *known, because, shares[layer])
