"""The data of a fit: the aggregate network, the observed cells, and the rule by which layers were aggregated.

Every aggregation rule is a bound on a pair's number of links. The true layers are never part of the evidence.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.limits import Aggregation
from mux_graphdb.messages import Message, option
from mux_graphdb.network.arrays import Bools, Floats, Ints, distinct, locate
from mux_graphdb.network.graph import Graph, Multiplex, decode_pairs
from mux_graphdb.network.tables import RULES, Constraints, Rule, node_types

PRESENT, ABSENT, UNKNOWN = 1, 0, -1


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Evidence(Graph):
    """The aggregate and the observations, as arrays. `observe` and `Database.evidence` give one to `reconstruct`.

    Each aggregation rule is a bound on a pair's number of links: 1 to L under OR, and its count under SUM. Under AND
    it is L for an edge, and 0 to L - 1 for the other pairs, of which only some are listed. An edge that may belong
    only to a layer that was left out has a lower bound of 0.

    Attributes:
        nodes: the ids, sorted.
        layers: their names.
        ends: (edges, 2) the positions of each edge's nodes.
        directed: whether edges have a direction.
        state: (edges, layers) 1 for a cell that is present, 0 for one that is absent, and -1 for an unknown one.
        least: (edges,) the lower bound on each edge's number of links.
        most: (edges,) the upper bound.
        aggregation: the rule that gave those bounds.
        surveyed: (nodes, layers) whether the node was surveyed there. The absences that follow are in `state` too.
        respondents: (nodes, layers) whether the node named all its links there, or its outgoing ones if directed. The
            absences that follow are in `state` too, except on an edge that they would leave with too few links.
        weight: (edges,) NaN where an edge has none.
        elsewhere: (edges,) the probability that an edge is only in layers that were left out.
        declared: (edges,) whether the aggregate lists the edge, or only a label implies it. None unless both occur.
        denied: the cells that were observed to be absent on pairs that are no edges, if any were.
        attributes: a row per node, or empty.
        group: the node attribute that names each node's village, class or other group, if the user has given one.
        edge_attributes: a row per edge, or empty. A missing value is NaN.
        ordered: the layers follow each other in time, or may do so by the numbers in their names.
        windows: the layers are time windows.
        constraints: what the user declared of the layers. `most` already allows for exclusive layers.
        rows: the input's rows, if they hold more than the edges do, and else empty. Each has its ends, `layer` (blank
            if unknown), values and `id`. They are sorted by `pair` and the hash `key`, and a sheet identifies one by
            its `mark`. If a row is `answered`, its layer may differ from the one that was `given` in the data.
        parallel: each row is a record in one layer, as a payment is, a pair may have many, and some have a label.
        single: each row is such a record, but a pair has only one.
        known: the user has said that every link is on record.
        link_weights: of a known network, as in `Multiplex`. Only the analyses use them.
        timezone: the zone in which the times of events are read.
    """

    state: Ints
    least: Ints
    most: Ints
    aggregation: Aggregation = "or"
    surveyed: Bools | None = None
    respondents: Bools | None = None
    weight: Floats | None = None
    elsewhere: Floats | None = None
    declared: Bools | None = None
    denied: Multiplex | None = None
    attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    group: str | None = None
    edge_attributes: pd.DataFrame = field(default_factory=pd.DataFrame)
    ordered: bool = False
    windows: bool = False
    constraints: Constraints = field(default_factory=Constraints)
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    parallel: bool = False
    single: bool = False
    known: bool = False
    link_weights: pd.Series | None = None
    timezone: str | None = None

    def __repr__(self) -> str:
        return f"<Evidence: {self._sizes()}, {self.seen.sum():,} observed cells>"

    @property
    def rule(self) -> Rule:
        """What `aggregation` means."""
        return RULES[self.aggregation]

    @cached_property
    def on_aggregate(self) -> Bools:
        """(edges,) which of the listed pairs are edges of the aggregate. Under OR and SUM all are."""
        return np.asarray((self.least > 0) | self.rule.link_implies_edge)

    @property
    def covered(self) -> Bools:
        """(edges, layers) the cells in which a survey or a respondent would have listed any link."""
        return covered_cells(self.ends, len(self.layers), self.directed, self.surveyed, self.respondents)

    @property
    def seen(self) -> Bools:
        """(edges, layers) the observed cells."""
        return np.asarray(self.state != UNKNOWN)

    @property
    def by_rows(self) -> bool:
        """Whether the user's unit is the row: a relationship that is of one kind."""
        return self.parallel or self.single

    @cached_property
    def row_edges(self) -> Ints:
        """(rows,) the edge of each of the `rows`."""
        return locate(self.keys, self.rows["pair"].to_numpy())

    @cached_property
    def row_labels(self) -> Ints:
        """(rows,) the layer of each, or -1. A label counts only while its cell is observed to be a link."""
        label = pd.Index(self.layers, dtype="str").get_indexer(self.rows["layer"])
        return np.where(self.state[self.row_edges, label] == PRESENT, label, -1)

    @cached_property
    def types(self) -> pd.Series:
        """(nodes,) each one's type, which is missing where it has none."""
        return node_types(self.attributes, len(self.nodes))

    @cached_property
    def node_groups(self) -> Ints:
        """(nodes,) the position of each one's `group` among their sorted names, or -1 where it has none."""
        if self.group is None or self.group not in self.attributes:
            return np.full(len(self.nodes), -1)
        return np.asarray(self.attributes[self.group].astype("str").factorize(sort=True)[0])

    @cached_property
    def symmetric(self) -> Ints:
        """The positions of the layers whose links go both ways."""
        return np.flatnonzero(np.isin(self.layers, self.constraints.symmetric) & self.directed)

    @cached_property
    def reverse(self) -> Ints:
        """(edges,) the position of the edge in the other direction, or -1."""
        return self.find(*self.ends.T[::-1]) if self.directed else np.full(len(self.ends), -1)

    @cached_property
    def ruled_out(self) -> Bools:
        """(edges, layers) the cells that the types of their ends forbid, and the symmetric ones of one-way edges."""
        return self._forbidden(self.ends, self.reverse)

    @property
    def scored(self) -> Bools:
        """(edges, layers) the cells that a reconstruction is scored on: those that are unknown and could be links."""
        return ~self.seen & ~(self.on_aggregate[:, None] if self.rule.unknown_off_aggregate else self.ruled_out)

    @cached_property
    def settled(self) -> Ints:
        """(edges, layers) `state`, with the cells that the aggregate and the constraints force filled in."""
        found = settle(np.where(self.ruled_out & ~self.seen, ABSENT, self.state), self.least, self.most)
        mirror = np.ix_(np.where(self.reverse >= 0, self.reverse, np.arange(len(found))), self.symmetric)
        # What is settled in one direction holds in the other, and may force further cells there.
        while len(self.symmetric) and (new := (found[:, self.symmetric] == UNKNOWN) & (found[mirror] != UNKNOWN)).any():
            found[:, self.symmetric] = np.where(new, found[mirror], found[:, self.symmetric])
            found = settle(found, self.least, self.most)
        return found

    @property
    def somewhere(self) -> Self:
        """This evidence, conditioned on every edge being in one of these layers. See `chance_here`."""
        if self.elsewhere is None:
            return self
        return replace(self, least=np.maximum(self.least, row_counts(self.settled != ABSENT) > 0), elsewhere=None)

    @property
    def chance_here(self) -> Floats:
        """(edges,) the probability that an edge is in one of these layers at all."""
        if self.elsewhere is None:
            return np.ones(len(self.ends))
        return np.where((row_counts(self.state == PRESENT) > 0) | (self.least > 0), 1, 1 - self.elsewhere)

    def check(self) -> None:
        """Refuse evidence that no multiplex could give, naming an edge."""
        present, possible = (self.state == PRESENT).sum(1), (self.state != ABSENT).sum(1)
        wrong = np.flatnonzero((present > self.most) | (possible < self.least))
        if not len(wrong):
            return
        edge, size = int(wrong[0]), len(self.layers)
        if self.rule.counts_links:
            cause: str = (
                f"has count {self.least[edge]}, but is seen in {present[edge]} of the {size} layers "
                f"and known to be absent from {size - possible[edge]}. Correct its count or its observations"
            )
        elif self.rule.link_implies_edge:
            cause = Message(
                "is known to be absent from every layer. Correct an observation, or add a layer with {--layers}"
            )
        elif self.least[edge]:
            cause = "is known to be absent from a layer, but an edge is in them all. Correct the observation"
        else:
            cause = "is seen in every layer but is not in the aggregate. Add the edge or correct an observation"
        raise InputError(f"Impossible under {self.rule}: {self.pair_name(edge)} " + cause + and_others(len(wrong)))

    def as_edges(self, ends: Ints) -> tuple[Ints, Ints, Ints]:
        """What `settled`, `least` and `most` would be for the (pairs, 2) `ends`, if they were unlabelled edges."""
        least, most = self.rule.bounds(np.ones(len(ends), bool), len(self.layers))
        most = np.minimum(most, 1) if self.constraints.exclusive else most
        forbidden = self._forbidden(ends, self.find(*ends.T[::-1]))
        return settle(np.where(forbidden, np.int8(ABSENT), np.int8(UNKNOWN)), least, most), least, most

    def _forbidden(self, ends: Ints, reverse: Ints) -> Bools:
        if not self.constraints.allowed and not len(self.symmetric):
            return np.broadcast_to(np.False_, (len(ends), len(self.layers)))
        found = self.constraints.ruled_out(self.types, ends, self.layers, self.directed)
        found[:, self.symmetric] |= (reverse < 0)[:, None]
        return found

    def informed_by(self, known: Evidence | None) -> Self:
        """A copy with the weights, attributes, groups, constraints and layer order of the `known` evidence."""
        if known is None:
            return self
        at = locate(known.keys, self.keys)
        weight = None if known.weight is None else np.where(at >= 0, known.weight[at], np.nan)
        return replace(
            self,
            weight=weight,
            attributes=known.attributes,
            group=known.group,
            edge_attributes=_rows_at(known.edge_attributes, at),
            ordered=known.ordered,
            constraints=known.constraints,
            most=np.minimum(self.most, 1) if known.constraints.exclusive else self.most,
        )

    def part(self, edges: Bools, layers: Bools) -> Self:
        """Some of the edges in some of the layers. The bounds allow for links in the layers left out."""
        outside, names = self.state[np.ix_(edges, ~layers)], tuple(np.array(self.layers, object)[layers])
        return replace(
            self,
            layers=names,
            link_weights=None,
            declared=None if self.declared is None else self.declared[edges],
            denied=self.denied and replace(self.denied, layers=names, member=self.denied.member[:, layers]),
            ends=self.ends[edges],
            state=self.state[np.ix_(edges, layers)],
            least=np.maximum(self.least[edges] - (outside != ABSENT).sum(1), 0),
            most=np.minimum(self.most[edges] - (outside == PRESENT).sum(1), layers.sum()),
            surveyed=None if self.surveyed is None else self.surveyed[:, layers],
            respondents=None if self.respondents is None else self.respondents[:, layers],
            weight=None if self.weight is None else self.weight[edges],
            elsewhere=None if self.elsewhere is None else self.elsewhere[edges],
            edge_attributes=_rows_at(self.edge_attributes, np.flatnonzero(edges)),
            rows=self.rows[edges[self.row_edges]].reset_index(drop=True) if len(self.rows) else self.rows,
        )

    def with_pairs(self, keys: Ints, as_edges: bool = False) -> Self:
        """A copy that also lists the pairs with these `keys`: as non-edges under AND, or `as_edges` with no label."""
        keys = distinct(np.concatenate([self.keys, keys]))
        at, ends = locate(self.keys, keys), decode_pairs(keys, len(self.nodes))
        old, size = at >= 0, len(self.layers)
        state, weight = np.full((len(keys), size), UNKNOWN, np.int8), None
        if as_edges:
            _, least, most = self.as_edges(ends)
            weight = None if self.weight is None else np.where(old, self.weight[at], np.nan)
        else:
            state[covered_cells(ends, size, self.directed, self.surveyed, self.respondents)] = ABSENT
            least, most = self.rule.bounds(np.zeros(len(keys), bool), size)
        state[old], least[old], most[old] = self.state, self.least, self.most
        bare = replace(self, edge_attributes=pd.DataFrame(), declared=None)
        return replace(bare, ends=ends, state=state, least=least, most=most, weight=weight)


def covered_cells(ends: Ints, layers: int, directed: bool, surveyed: Bools | None, respondents: Bools | None) -> Bools:
    """(pairs, layers) the cells between two surveyed nodes, and those that a respondent would have named."""
    source, target = ends.T
    covered = np.zeros((len(ends), layers), bool)
    if surveyed is not None:
        covered |= surveyed[source] & surveyed[target]
    if respondents is not None:
        covered |= respondents[source] if directed else respondents[source] | respondents[target]
    return covered


def _rows_at(attributes: pd.DataFrame, positions: Ints) -> pd.DataFrame:
    """The rows at these positions, with a blank row for -1."""
    return attributes.reindex(positions).reset_index(drop=True) if len(attributes.columns) else attributes


def row_counts(cells: Bools) -> Ints:
    """(edges,) the number of true cells of each edge. numpy is slow to sum along a short axis."""
    if cells.shape[1] > 8:
        return np.asarray(cells.sum(1))
    return sum((column.astype(np.int32) for column in cells.T), np.zeros(len(cells), np.int32))


def settle(state: Ints, least: Ints, most: Ints) -> Ints:
    """Fill in the unknown cells of each edge whose bounds leave them no choice."""
    full, tight = row_counts(state == PRESENT) >= most, row_counts(state != ABSENT) <= least
    forced = np.where(tight, PRESENT, np.where(full, ABSENT, UNKNOWN)).astype(np.int8)
    return np.where(state == UNKNOWN, forced[:, None], state)


def and_others(count: int) -> str:
    """The end of a sentence about the first of `count` faults, with the number of the others."""
    return f". The same goes for {count - 1:,} more." if count > 1 else "."


class _Violation(NamedTuple):
    edge: int
    layer: int | None  # if one cell is at fault
    words: str  # a message with the edge, the cause, and what to do


def first_violation(evidence: Evidence) -> _Violation | None:
    """The first edge that breaks one of the constraints of `evidence`, if any does."""
    if not evidence.constraints:
        return None
    layers, settled, symmetric, reverse = evidence.layers, evidence.settled, evidence.symmetric, evidence.reverse
    links, one_way = settled == PRESENT, np.zeros(evidence.shape, bool)
    one_way[:, symmetric] = (settled[:, symmetric][reverse] == ABSENT) | (reverse < 0)[:, None]
    forbidden = evidence.constraints.ruled_out(evidence.types, evidence.ends, layers, evidence.directed)
    too_few = (row_counts(settled != ABSENT) < evidence.least) & (
        row_counts(evidence.state != ABSENT) >= evidence.least
    )

    layer = None
    if (wrong := (links & forbidden).any(1)).any():
        layer = int((links & forbidden)[wrong.argmax()].argmax())
        first, second = evidence.types.fillna("any type").iloc[evidence.ends[wrong.argmax()]]
        cause = f"is in {layers[layer]!r}, which by " + option("--allowed") + f" does not join {first!r} and {second!r}"
        cause += ". Correct the label or the nodes' types, or allow it"
    elif (wrong := (links & one_way).any(1)).any():
        layer = int((links & one_way)[wrong.argmax()].argmax())
        cause = Message(
            "is in {layer!r}, which is {--symmetric}, but the other direction {other}. Correct one of the two",
            layer=layers[layer],
            other="is no edge" if reverse[wrong.argmax()] < 0 else "cannot be in it",
        )
    elif (wrong := (row_counts(links) > 1) & evidence.constraints.exclusive).any():
        first, second = (layers[at] for at in np.flatnonzero(links[wrong.argmax()])[:2])
        cause = f"is in {first!r} and in {second!r}" + Message(", but the layers are {--exclusive}. Keep one label")
    elif (wrong := too_few).any():
        cause = Message(
            "is an edge, but {--allowed}, {--symmetric} and its labels leave it too few layers. Allow more, or add a "
            "layer for the rest with {--layers}"
        )
    else:
        return None
    edge = int(wrong.argmax())
    return _Violation(edge, layer, f"{evidence.pair_name(edge)} " + cause + and_others(wrong.sum()))
