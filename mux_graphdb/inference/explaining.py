"""Explain why a cell or a row has its reliability, and find the labels that are the most likely to be wrong.

The model attributes a cell's log odds to parts of its inputs. A part becomes a reason if some fact in the data points
the same way. The three strongest reasons are given, and all else is summed as the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.special import log_softmax

from mux_graphdb.errors import StateError, check_range
from mux_graphdb.inference.attribute_learner import Learner, added_log_odds
from mux_graphdb.inference.facts import AttributeFacts, Cells, Tally, at_end, clearly_differs, each
from mux_graphdb.inference.features import OWN, Features, spoken_of
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.row_model import RowContext, RowModel, RowPredictors, row_features, weighted_scores
from mux_graphdb.inference.structured.attribution import Attribution, log_odds
from mux_graphdb.inference.structured.layer_rules import select_features
from mux_graphdb.messages import LAYER, listed, spoken, whole_percent
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Floats, Ints
from mux_graphdb.network.arrays import Names
from mux_graphdb.network.attribute_types import position_columns
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.network.tables import type_column

_STRENGTHS = (0.15, 0.5, 1.5)  # the least log odds of a slight, a plain and a strong reason
EFFECTS = ("strongly against", "against", "slightly against", "", "slightly for", "for", "strongly for")
SUSPECT = 0.2  # A label is called suspect if it has this chance of being wrong.
_HEDGES = {"perhaps": 0, "more likely than not": 0.5, "probably": 0.7, "almost surely": 0.95}  # by least chance
_COLUMNS = {"edge weights": "weight", "the times of events": "time"}  # the user's column for a name in a run
_REASONS = 3  # A cell gets at most this many reasons.
_BLOCK_CELLS = 60_000
_TYPICAL = 1000  # An average row is the mean of about this many.


class Explainer:
    """Explains the cells of one result. Its model passes over the network once, and fits nothing."""

    def __init__(self, fit: Fit, quotable: Collection[str] | None = None) -> None:
        """Reasons quote only the `quotable` attributes. By default they may quote any."""
        self.fit, self.evidence, self.quotable = fit, fit.evidence, quotable
        self.reasons = None if fit.parameters is None else Attribution(fit.predictor)
        self._rules = fit.parameters.blend.rules if fit.parameters else None
        self.shares, self._expected = fit.reliability.mean(0, dtype=float), Tally(fit.reliability)

    def parts(self, edges: Ints) -> dict[str, Floats]:
        """(edges, layers) what each part of the model's inputs adds to the log odds. The layer's size comes first."""
        return self.reasons.parts(edges) if self.reasons and len(edges) else self._parts_from_degrees(edges)

    def stated(self, edges: Ints, cells: Bools) -> pd.DataFrame:
        """The `_strongest` reasons of these open (edges, layers) `cells`. A `row` is a position among the `edges`."""
        found, total = [], log_odds(self.fit.reliability[edges])
        for block in np.array_split(np.arange(len(edges)), 1 + cells.size // _BLOCK_CELLS):
            (row, layer), parts = np.nonzero(cells[block]), self.parts(edges[block])
            for part, values in (parts | {"rest": total[block] - sum(parts.values())}).items():
                columns = {"row": block[row], "layer": layer, "part": part, "log_odds": values[row, layer]}
                found.append(pd.DataFrame(columns))
        table = pd.concat(found, ignore_index=True).assign(reason="", attribute="").astype({"reason": object})
        for part, rows in table[table["log_odds"].abs() >= _STRENGTHS[0]].groupby("part"):
            asked = Cells(edges[rows["row"]], rows["layer"].to_numpy(), np.sign(rows["log_odds"]).to_numpy(int))
            table.loc[rows.index, "reason"], table.loc[rows.index, "attribute"] = self._facts(str(part), asked)
        return _strongest(table, f"{{}} of all edges are {LAYER}", self.shares)

    def rules(self, edge: int, count: int) -> list[tuple[int, str, float]]:
        """For each layer, the `count` rules that move this edge most: the layer, the rule in words, its log odds."""
        if self._rules is None:
            return []
        found = self._applying(np.array([edge]))
        effects, words = found.data[:, None] * self._rules.weights[found.indices], self._rule_words(found.indices)
        best = np.argsort(-np.abs(effects), axis=0, kind="stable")[:count].T
        reasons = [(layer, words[rule], float(effects[rule, layer])) for layer, row in enumerate(best) for rule in row]
        return [reason for reason in reasons if reason[2]]

    def observations(self, edge: int, count: int) -> pd.DataFrame:
        """For each open layer of an `edge`, the `count` most influential labels, in falling order of influence."""
        evidence, q = self.evidence, self.fit.reliability[edge]
        hops = dijkstra(evidence.matrix(np.ones(len(evidence.ends))), False, evidence.ends[edge], min_only=True)
        # Labels beyond its ends count a little, and one at a hub less than one at a stop.
        nearness = (0.1 ** (1 + hops[evidence.ends]) / np.bincount(evidence.ends.ravel())[evidence.ends] ** 2).max(1)
        nearness += self.reasons.influence(edge) if self.reasons else 0
        nearness[edge] = 0
        at, layer = np.nonzero(evidence.seen & (evidence.settled[edge] == UNKNOWN) & (nearness > 0)[:, None])
        weight = nearness[at] * np.abs(evidence.state[at, layer] - self.shares[layer]) * np.sqrt(q * (1 - q))[layer]
        heaviest = pd.Series(weight).sort_values(ascending=False, kind="stable")
        heaviest = heaviest.groupby(layer[heaviest.index]).head(count).index
        present = evidence.state[at, layer][heaviest] == PRESENT
        found = evidence.pairs(at[heaviest], layer[heaviest])
        return found.assign(present=present, effect=np.where(present, "raises", "lowers"))

    def _facts(self, part: str, cells: Cells) -> tuple[Names | str, Names | str]:
        """(cells,) the fact behind this `part`, or "" if none points its way, and the attribute that it quotes."""
        if part == "attributes":
            return self._of_attributes(cells)
        if part == "types" and self._may_quote(name := type_column(self.evidence.attributes) or "type"):
            return self._attributes.of_ends("type", self.evidence.types, cells), name
        facts: dict[str, Callable[[Cells], Names]] = {
            "source": partial(self._of_end, 0),
            "target": partial(self._of_end, 1),
            "triangles": self._of_triangles,
            "neighbourhood": self._of_neighbourhood,
            "shape": self._of_shape,
            "reverse": lambda cells: self._of_labels(cells, self.evidence.reverse, "the reverse edge"),
            "own": lambda cells: self._of_labels(cells, np.arange(len(self.evidence.ends)), "the edge itself"),
            "rules": self._of_rules,
        }
        return facts[part](cells) if part in facts else "", ""

    @cached_property
    def _labels(self) -> Tally:
        links = self.evidence.state == PRESENT
        # Where a layer has no absence on record, any edge with another link counts.
        only_links = ~(self.evidence.state == ABSENT).any(0)
        return Tally(links.view(np.int8), self.evidence.seen | only_links & (row_counts(links) > 0)[:, None])

    def _of_end(self, end: int, cells: Cells) -> Names:
        """Compare the edges at a cell's source (0) or target (1) with all edges."""
        evidence, tally = self.evidence, self._labels if self.reasons else self._expected
        return tally.compare(cells, evidence.incidence, evidence.sides[cells.at, end], at_end(end, evidence.directed))

    def _of_triangles(self, cells: Cells) -> Names:
        """Compare the other edges of a cell's triangles with all labelled edges."""
        edges, row = np.unique(cells.at, return_inverse=True)
        pairs = self.fit.predictor.labels.topology.around.pairs(self.evidence.ends[edges])
        triangle = np.tile(np.arange(pairs.legs.shape[1]), 2)
        size = pairs.legs.shape[1], len(self.evidence.ends)
        legs = pairs.triangles @ sparse.csr_array((np.ones(len(triangle)), (triangle, pairs.legs.ravel())), size) > 0
        sampled = pairs.common > np.diff(pairs.triangles.indptr)
        where = np.where(sampled, "in a sample of its triangles", "in its triangles")[row]
        return self._labels.compare(cells, legs, row, where)

    def _of_neighbourhood(self, cells: Cells) -> Names:
        """Compare the layer's expected share around the neighbours of a cell's ends with its share of all edges."""
        evidence, around = self.evidence, self.fit.predictor.labels.topology.around
        at_nodes = evidence.per_node(evidence.at_sides(self.fit.reliability)) / np.maximum(around.degree, 1)[:, None]
        near = (around.walk @ at_nodes)[evidence.ends[cells.at], cells.layer[:, None]].mean(1, float).clip(1e-6, 0.999)
        usual = self.shares[cells.layer]
        words = f"around it {{}} of the edges seem to be {LAYER}, compared with {{}} of all edges"
        stated = each(words.format, each(whole_percent, near), each(whole_percent, usual))
        return np.asarray(np.where(clearly_differs(near, usual, cells.sign), stated, ""))

    def _of_shape(self, cells: Cells) -> Names:
        """Compare the edges whose ends' degrees lie between the same powers of two with all edges."""
        degree = np.bincount(self.evidence.ends.ravel())[self.evidence.ends]
        degree = degree if self.evidence.directed else np.sort(degree)
        lead = each("its ends have {:,} and {:,} edges".format, *degree[cells.at].T)
        classes = np.log2(degree).astype(int) @ np.array([64, 1])
        return self._expected.alike(cells, classes, lead, "with similar degrees")

    def _of_labels(self, cells: Cells, edges: Ints, subject: str) -> Names:
        """Quote the label of a cell's own edge or of its reverse. `edges` has that for each edge, or -1 for none."""
        state, names = self.evidence.state[edges], [spoken(name, "layer") for name in self.evidence.layers]
        marks = np.column_stack([state == PRESENT, state == ABSENT]) & (edges >= 0)[:, None]
        marks = np.column_stack([marks, edges >= 0, edges < 0])
        leads = [f"{subject} is {no}in {name}" for no in ("", "not ") for name in names]
        leads += ["there is a reverse edge", "there is no reverse edge"]
        # A label in the cell's layer says most, and then a link in another.
        weight = marks[cells.at] * np.append(np.repeat([3, 2], len(names)), ["reverse" in subject] * 2)
        weight[np.arange(len(weight)), np.array([cells.layer, cells.layer + len(names)])] *= 2
        mark = weight.argmax(1)
        stated = self._labels.compare(cells, sparse.csr_array(marks.T), mark, "", np.array(leads)[mark])
        return np.asarray(np.where(weight.any(1), stated, ""))

    def _of_rules(self, cells: Cells) -> Names:
        """Quote the rule that moves each cell most, and compare the labelled edges to which it applies with all."""
        assert self._rules is not None
        # Layers compete for an edge, so a rule counts by how it favours this one over the others.
        found, weights = (
            self._applying(cells.at).tocoo(),
            self._rules.weights - self._rules.weights.mean(1, keepdims=True),
        )
        effects = found.data * weights[found.col, cells.layer[found.row]] * cells.sign[found.row]
        order = np.flatnonzero(effects > 0)[np.argsort(-effects[effects > 0], kind="stable")]
        rows, first = np.unique(found.row[order], return_index=True)
        rule, words = np.zeros(len(cells.at), int), np.full(len(cells.at), "", object)
        rule[rows] = found.col[order[first]]
        words[rows] = self._rule_words(rule[rows])
        return np.asarray(np.where(words != "", self._labels.compare(cells, self._by_rule, rule, "", words), ""))

    def _applying(self, edges: Ints) -> sparse.csr_array:
        """(edges, rules) the value of each rule's feature."""
        assert self._rules is not None
        found = self.fit.predictor.blender.features.of(self.evidence.ends[edges], with_own=True)
        return select_features(found, self._rules.features)

    def _rule_words(self, rules: Ints) -> Names:
        assert self._rules is not None
        return each(self.fit.predictor.blender.features.index.words, self._rules.features[rules])

    @cached_property
    def _by_rule(self) -> sparse.csr_array:
        """(rules, edges) the labelled edges that each rule applies to."""
        labelled = np.flatnonzero(row_counts(self.evidence.seen))
        found = self._applying(labelled).tocoo()
        shape = found.shape[1], len(self.evidence.ends)
        return sparse.csr_array((found.data != 0, (found.col, labelled[found.row])), shape)

    def _of_attributes(self, cells: Cells) -> tuple[Names, Names]:
        """Quote the attribute that moves each cell most in the direction of its reason, and give its name."""
        assert self.reasons is not None
        edges, row = np.unique(cells.at, return_inverse=True)
        effects = self.reasons.by_attribute(edges)
        moved = np.array([effect[row, cells.layer] * cells.sign for effect in effects.values()])
        stated, quoted = np.full((2, len(row)), "", object)
        names = _COLUMNS | dict.fromkeys(position_columns(self.evidence.attributes) or (), "positions")
        for at, key in enumerate(effects):
            name = names.get(spoken_of(key), spoken_of(key))
            if self._may_quote(name) and (own := (moved.argmax(0) == at) & (moved[at] > 0)).any():
                stated[own], quoted[own] = self._attributes.of(key, cells.where(own)), name
        return stated, quoted

    def _may_quote(self, name: str) -> bool:
        return self.quotable is None or name in self.quotable

    @cached_property
    def _attributes(self) -> AttributeFacts:
        predictor, parameters = self.fit.predictor, self.fit.predictor.parameters
        learner, groups = parameters.correction.learner or Learner(), parameters.blend.groups
        return AttributeFacts(self._labels, predictor.features, learner, self.evidence.attributes, groups)

    def _parts_from_degrees(self, edges: Ints) -> dict[str, Floats]:
        """The `parts` of a model without weights. As in the EM, an end counts by the layer's share of its edges."""
        evidence, q = self.fit.evidence, self.fit.reliability
        share, degree = q.mean(0).clip(1e-9, 1 - 1e-9), evidence.incidence.sum(1)[:, None]
        found = {"size": np.tile(log_odds(share), (len(edges), 1))}
        for name, side in zip(("source", "target"), evidence.sides[edges].T, strict=True):
            others = np.maximum((evidence.incidence[side] @ q) - q[edges], 0)
            found[name] = log_odds((others + share) / degree[side]) - found["size"]
        return found


def suspects(fit: Fit, count: int) -> tuple[Ints, Floats, Bools]:
    """The labelled edges that are the most likely to be wrong, that chance, and the cells that the model predicts."""
    check_range("--count", count, 1)
    if not fit.evidence.seen.any() or fit.evidence.rule.unknown_off_aggregate:
        raise StateError("There are no labels that the model can judge. It needs some, under OR or SUM.")
    # A result that needed no model has not scored its labels yet.
    chance_wrong = fit.predictor.label_doubts if fit.label_doubts is None else fit.label_doubts
    chance = chance_wrong.max(1)
    edges = np.argsort(-chance, kind="stable")[: min(count, np.count_nonzero(chance))]
    return edges, chance[edges].astype(float), _corrected_cells(fit, edges, chance_wrong[edges])


def suspicions(fit: Fit, edges: Ints) -> dict[int, str]:
    """A sentence on each of the `edges` whose label is suspect, by its position among them."""
    if fit.label_doubts is None:
        return {}
    chance_wrong, layers, found = fit.label_doubts[edges], np.array(fit.evidence.layers, object), {}
    rows = np.flatnonzero(chance_wrong.max(1) >= SUSPECT)
    for row, instead in zip(rows.tolist(), _corrected_cells(fit, edges[rows], chance_wrong[rows]), strict=True):
        chance = whole_percent(chance_wrong[row].max())
        names = listed([spoken(name, "layer") for name in layers[instead]])
        found[row] = f"Its label has a chance of {chance} to be wrong. If it is, the model would say {names}."
    return found


def _corrected_cells(fit: Fit, edges: Ints, chance_wrong: Floats) -> Bools:
    """(edges, layers) the links that the model predicts for these `edges`, if their least likely labels are wrong."""
    present, wrong = fit.evidence.state[edges] == PRESENT, 2 * chance_wrong >= chance_wrong.max(1, keepdims=True)
    instead = np.where(fit.evidence.seen[edges], present ^ wrong, fit.reliability[edges] > 0.5)
    # An edge is in some layer, so if its only link is wrong, the likeliest other one takes its place.
    likely = np.where(fit.evidence.seen[edges], chance_wrong, fit.reliability[edges]) - 2 * present
    empty = np.flatnonzero(~instead.any(1))
    instead[empty, likely[empty].argmax(1)] = True
    return instead


def strength(log_odds: Floats) -> Ints:
    """The grade of each reason among the `_STRENGTHS`, from -3 (strongly against a link) to 3 (strongly for one)."""
    return np.asarray(np.sign(log_odds).astype(int) * np.digitize(np.abs(log_odds), _STRENGTHS))


def _strongest(parts: pd.DataFrame, size: str, shares: Floats) -> pd.DataFrame:
    """For each `row` and `layer` of the `parts`: its size, its strongest parts that have a `reason`, and the rest.

    The words for the `size` have braces for one of the (layers,) `shares`.
    """
    sizes = parts[parts["part"] == "size"]
    words = np.array([size.format(whole_percent(share)) for share in shares])
    sizes = sizes.assign(reason=words[sizes["layer"]], log_odds=log_odds(shares)[sizes["layer"]])
    stated = parts[(parts["reason"] != "") & (parts["log_odds"].abs() >= _STRENGTHS[0])]
    # A rule may quote the same fact as another part, and the two then make one reason.
    stated = stated.assign(log_odds=stated.groupby(["row", "layer", "reason"])["log_odds"].transform("sum"))
    stated = stated.drop_duplicates(["row", "layer", "reason"], keep="last")
    stated = stated.sort_values("log_odds", key=np.abs, kind="stable").groupby(["row", "layer"]).tail(_REASONS)
    whole, given = (rows.groupby(["row", "layer"])["log_odds"].sum() for rows in (parts, pd.concat([sizes, stated])))
    rest = (whole - given).reset_index().assign(part="rest", reason="all else together", attribute="")
    found = pd.concat([sizes, stated.sort_values("log_odds", ascending=False, kind="stable"), rest])
    return found.sort_values(["row", "layer"], kind="stable", ignore_index=True)


def because(reasons: pd.DataFrame, layer: Ints) -> Names:
    """(rows,) a clause with the main one of the `_strongest` `reasons` for each row's `layer`."""
    own = reasons[(reasons["layer"] == layer[reasons["row"]]) & (reasons["log_odds"] >= _STRENGTHS[0])]
    own = own.sort_values("log_odds", kind="stable")
    best = own[own["part"] != "rest"].groupby("row")["reason"].last()
    how = np.where(own.groupby("row")["part"].last()[best.index] == "rest", "in part because ", "mainly because ")
    found = np.full(len(layer), "though no single fact speaks for that", object)
    found[best.index] = how.astype(object) + best.to_numpy(object)
    return found


def verdicts(fit: Fit, edges: Ints, reasons: pd.DataFrame) -> tuple[Ints, Names]:
    """(edges,) each one's likeliest layer, and a sentence on it, with marks for names. The `reasons` are `stated`."""
    q, evidence = fit.reliability[edges], fit.evidence
    layer = (q + (evidence.state[edges] == PRESENT)).argmax(1)
    clause = because(reasons, layer)
    forced = np.flatnonzero((evidence.settled[edges, layer] != UNKNOWN) & ~evidence.seen[edges, layer])
    clause[forced] = why_settled(fit, edges[forced], layer[forced])

    def say(chance: str, hedge: str, state: int, settled: int, clause: str) -> str:
        if state != UNKNOWN:
            return f"It was observed in {LAYER}." if state == PRESENT else "It was observed to be in no layer."
        if settled != UNKNOWN:
            return f"It must {'' if settled == PRESENT else 'not '}be {LAYER}, since {clause}."
        return f"It is {hedge} {LAYER} ({chance}), {clause}."

    chance = q[np.arange(len(edges)), layer].clip(1e-6, 1 - 1e-6)
    hedges = np.array(list(_HEDGES))[np.digitize(chance, list(_HEDGES.values())) - 1]
    known = evidence.state[edges, layer], evidence.settled[edges, layer]
    return layer, each(say, each(whole_percent, chance), hedges, *known, clause)


def why_settled(fit: Fit, edge: Ints, layer: Ints) -> Names:
    """(cells,) why each is settled, although it was not observed."""
    evidence = fit.evidence
    state, settled = evidence.state[edge], evidence.settled[edge, layer]
    mirrored = np.isin(layer, evidence.symmetric)
    reverse = evidence.reverse[edge]

    def say(link: bool, ruled_out: bool, one_way: bool, mirrored: bool, least: int, most: int, links: int) -> str:
        if ruled_out:
            return f"{LAYER} goes both ways, and there is no edge back" if one_way else f"{LAYER} joins no such types"
        if mirrored:
            return f"{LAYER} goes both ways, and the edge back is {'' if link else 'not '}in it"
        if evidence.rule.unknown_off_aggregate:
            return "under AND an edge is in every layer" if link else "it is no edge, and is in every other layer"
        if not link:
            return f"it is in at most {most:,} layer(s), and is known to be in {max(links, most):,} other(s)"
        needed = "an edge is in some layer" if least == 1 else f"it is in {least:,} layers"
        return f"{needed}, and every other is known to be absent or is ruled out"

    one_way, mirrored = mirrored & (reverse < 0), mirrored & (evidence.state[reverse, layer] != UNKNOWN)
    bounds = evidence.least[edge], evidence.most[edge], row_counts(state == PRESENT)
    return each(say, settled == PRESENT, evidence.ruled_out[edge, layer], one_way, mirrored, *bounds)


def row_reasons(fitted: Fit, model: RowModel, row: int, chances: Floats) -> pd.DataFrame:
    """The `_strongest` reasons of a `row` for each layer. They add up to the log odds of its `chances`.

    What is known of the row is added piece by piece, and the change in log odds from each piece is its reason.
    """
    evidence, size, features = fitted.evidence, len(chances), row_features(fitted.evidence)
    edge, label, at = evidence.row_edges, evidence.row_labels, np.array([row])
    structure = fitted.structure_without(np.arange(len(evidence.ends)) == edge[row])
    added = added_log_odds([model.learner], features, np.arange(len(label)), size)[0]
    context = RowContext(evidence, label, added, model.usual, structure)
    of_pairs = context.of_pairs()
    whole, nothing = context.of_rows(weighted_scores(of_pairs, model.of_pairs), at), np.zeros((1, size))
    structural, at_source, at_target = (term[edge[at]] for term in of_pairs)

    def mix(*terms: Floats) -> Floats:
        return weighted_scores(list(terms), model.of_pairs)

    # The baseline is an average row, so that a step shows only how this one differs.
    typical = np.arange(0, len(label), 1 + len(label) // _TYPICAL)
    plain = [term[edge[typical]].mean(0, keepdims=True) for term in of_pairs]
    usual, lift = model.usual[None], added[typical].mean(0, keepdims=True)
    first = RowPredictors(log_softmax(lift + usual, 1) - usual, mix(*plain), *[nothing] * 5)
    stages, steps = [first], [("size", "")]
    for key, effect in _effects_by_attribute(model.learner, features, np.append(row, typical)).items():
        lift = lift + effect[0] - effect[1:].mean(0)
        stages.append(first._replace(lift=log_softmax(lift + usual, 1) - usual))
        steps.append(("attributes", key))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, plain[2]), at_source=whole.at_source))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, at_target), at_target=whole.at_target))
    stages.append(stages[-1]._replace(mix=mix(structural, at_source, at_target)))
    stages.append(whole)
    steps += [("source", ""), ("target", ""), ("neighbourhood", ""), ("pair", ""), ("rest", "")]
    reached = log_odds(np.vstack([*map(model.predict_from, stages), chances]))

    links = label[:, None] == np.arange(size)
    tally = Tally(links.view(np.int8), np.broadcast_to(label[:, None] >= 0, links.shape), "row")
    attributes, found = AttributeFacts(tally, features, model.learner, evidence.attributes, np.arange(size)), []
    for (part, key), step in zip(steps, np.diff(reached, axis=0, prepend=0), strict=True):
        cells, fact = Cells(np.full(size, row), np.arange(size), np.sign(step).astype(int)), np.full(size, "", object)
        if part == "attributes":
            fact = attributes.of(key, cells)
        elif part == "pair":
            fact = tally.alike(cells, edge, "", "of its pair")
        elif part in ("source", "target"):
            end = int(part == "target")
            side = evidence.sides[edge[cells.at], end]
            fact = tally.compare(cells, evidence.incidence[:, edge], side, at_end(end, evidence.directed))
        found.append(pd.DataFrame({"row": 0, "layer": cells.layer, "part": part, "reason": fact, "log_odds": step}))
    shares = links[label >= 0].mean(0)
    return _strongest(pd.concat(found, ignore_index=True), f"{{}} of the labelled rows are {LAYER}", shares)


def _effects_by_attribute(learner: Learner, features: Features, at: Ints) -> dict[str, Floats]:
    """What each attribute adds to the rows `at`. How an amount compares within its pair counts toward that amount."""
    found: dict[str, Floats] = {}
    for key, part in learner.parts(features.describe(at, learner.keys), len(at)).items():
        own = OWN + spoken_of(key)
        own = own if key.startswith(OWN) and own in features.attributes else key
        found[own] = found.get(own, 0) + part
    return found
