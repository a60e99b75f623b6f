"""Each reason as a statement about one cell, with the thing that it rests on and its value.

A statement has marks in place of the names of the two ends and the layer. Many cells therefore share one, and a report
stores it once.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mux_graphdb.inference.attributes.features import AROUND, LENGTH, OF_ENDS, OUTLYING
from mux_graphdb.inference.attributes.learner import Learner
from mux_graphdb.inference.attributes.quotes import quoting
from mux_graphdb.inference.structured.predictor import Predictor
from mux_graphdb.inference.structured.surroundings import Surroundings
from mux_graphdb.model import ABSENT, PRESENT, UNKNOWN, Bools, Fit, Floats, Ints
from mux_graphdb.model.arrays import Names
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.positions import geographic_columns
from mux_graphdb.notes import LAYER, SOURCE, TARGET, spoken, whole_percent

OUTWEIGHED = ", but the other edges there count for more"  # ends a statement whose fact is not what moved the cell
_KILOMETRES = 111.2  # in a degree of latitude
_TYPICAL = 20_000  # edges, on which a layer's usual values are measured


class Cells(NamedTuple):
    """Some cells, and which way one reason moves each."""

    edge: Ints
    layer: Ints
    raised: Ints  # 1 or 0

    def where(self, kept: Ints) -> Cells:
        return Cells(*(values[kept] for values in self))


def each(say: Callable[..., str], *columns: object) -> Names:
    """What `say` gives for each row of these `columns`. It is called once for each distinct row."""
    rows = pd.DataFrame(dict(enumerate(columns)))
    groups = rows.groupby(list(rows), dropna=False, sort=False).ngroup().to_numpy()
    distinct = rows.iloc[np.unique(groups, return_index=True)[1]]
    return np.asarray(np.array([say(*row) for row in distinct.itertuples(index=False)], object)[groups])


def so_many(links: float, labelled: float, edges: str, layer: str = LAYER, noun: str = "edge") -> str:
    """Such as "5 of the 6 labelled edges at Central are metro"."""
    if labelled == 0:
        return f"no {noun} {edges} has a label for {layer}"
    if labelled == 1:
        return f"the one labelled {noun} {edges} is {'' if links else 'not '}{layer}"
    some = "none" if links == 0 else "all" if links == labelled else f"{links:,.0f}"
    return f"{some} of the {labelled:,.0f} labelled {noun}s {edges} {'is' if links <= 1 else 'are'} {layer}"


def _short(values: Floats) -> Floats:
    """To the two or three digits that are said."""
    scale = 10.0 ** np.floor(np.log10(np.abs(values) + 1e-300) - 1).clip(-300, 0)
    return np.asarray(np.round(values / scale) * scale)


class Statements:
    """States the reasons of one result. `of` takes a key of `Explainer.parts`."""

    def __init__(self, fit: Fit) -> None:
        self.fit, self.evidence, self.reasons = fit, fit.evidence, fit.model.reasons
        self.shares = fit.reliability.mean(0, dtype=float)
        self._names = np.array([spoken(name, "layer") for name in fit.evidence.layers], object)

    def of(self, part: str, cells: Cells) -> Names:
        """(cells,) why this `part` moves each of them."""
        stating: dict[str, Callable[[Cells], Names]] = {
            "size": self._size,
            "source": lambda cells: self._end(0, cells),
            "target": lambda cells: self._end(1, cells),
            "triangles": self._triangles,
            "neighbourhood": self._neighbourhood,
            "reverse": self._reverse,
            "shape": self._shape,
            "attributes": self._attributes,
            "types": lambda cells: self._kinds("type", self.evidence.types, cells),
            "rules": self._rules,
            "own": self._own,
            "rows": self._rows,
            "rest": self._rest,
        }
        return stating[part](cells) if len(cells.edge) else np.zeros(0, object)

    @cached_property
    def _votes(self) -> tuple[Floats, Floats]:
        """(edges, layers) the labelled links, and the cells that they are counted among."""
        links = self.evidence.state == PRESENT
        # Where a layer has no absence on record, any edge with another link counts.
        listed = ~(self.evidence.state == ABSENT).any(0)
        return links.view(np.int8), (self.evidence.seen | listed & (row_counts(links) > 0)[:, None]).view(np.int8)

    @cached_property
    def _usual(self) -> Floats:
        """(layers,) the share of links among all cells that are counted."""
        return np.asarray(self._votes[0].sum(0) / np.maximum(self._votes[1].sum(0), 1))

    def _size(self, cells: Cells) -> Names:
        return each(lambda share: f"{whole_percent(share)} of all edges are {LAYER}", self.shares[cells.layer])

    def _end(self, end: int, cells: Cells) -> Names:
        evidence, side = self.evidence, self.evidence.sides[cells.edge, end]
        at = f"{('from', 'to')[end] if evidence.directed else 'at'} {(SOURCE, TARGET)[end]}"
        if self.reasons is None:
            others = self.fit.degree[side, cells.layer] - self.fit.reliability[cells.edge, cells.layer]
            return each(
                lambda links, edges: f"about {links:g} of the {edges:,} other edges {at} seem to be {LAYER}",
                others.clip(0).round(1),
                np.diff(evidence.incidence.indptr)[side] - 1,
            )
        sides, row = np.unique(side, return_inverse=True)
        links, labelled = ((evidence.incidence[sides] @ votes)[row] - votes[cells.edge] for votes in self._votes)
        # Layers compete for an edge. Where this one's labels do not speak as the reason does, another's may.
        rows, surplus = np.arange(len(side)), (links - self._usual * labelled) * (2 * cells.raised - 1)[:, None]
        own = (labelled[rows, cells.layer] > 0) & (surplus[rows, cells.layer] > -0.1)
        surplus[rows, cells.layer] = 0
        other = ~own & (surplus.min(1) < -0.1)
        layer = np.where(other, surplus.argmin(1), cells.layer)

        def say(links: int, labelled: int, name: str, contrary: bool) -> str:
            return so_many(links, labelled, at, name) + OUTWEIGHED * contrary

        names = np.where(other, self._names[layer], LAYER)
        return each(say, links[rows, layer], labelled[rows, layer], names, ~own & ~other)

    def _triangles(self, cells: Cells) -> Names:
        edges, row = np.unique(cells.edge, return_inverse=True)
        pairs = self._around.pairs(self.evidence.ends[edges])
        links, labelled = ((pairs.triangles @ votes[pairs.legs].sum(0))[row, cells.layer] for votes in self._votes)
        counts = links, labelled * self._telling(links, labelled, cells)

        def say(common: float, tried: int, links: float, labelled: float) -> str:
            if not common:
                return "its ends have no common neighbour"
            shared = f"its ends have {common:,.0f} common neighbour{'s' * (common > 1)}"
            to = "to it" if common == 1 else "to them" if tried >= common else f"to {tried} of them"
            return f"{shared}, and {so_many(links, labelled, to)}" if labelled else shared

        return each(say, pairs.common[row].round(), np.diff(pairs.triangles.indptr)[row], *counts)

    def _neighbourhood(self, cells: Cells) -> Names:
        evidence, around = self.evidence, self._around
        at_nodes = evidence.per_node(evidence.at_sides(self.fit.reliability)) / np.maximum(around.degree, 1)[:, None]
        share = (around.walk @ at_nodes)[evidence.ends[cells.edge], cells.layer[:, None]].mean(1)
        return each(
            lambda near, usual: (
                f"around it {whole_percent(near)} of the edges seem to be {LAYER}, and {whole_percent(usual)} of all"
            ),
            share.round(2),
            self.shares[cells.layer],
        )

    def _reverse(self, cells: Cells) -> Names:
        def say(reverse: bool, state: int, labelled: bool) -> str:
            if not reverse:
                return "there is no edge back"
            if state == UNKNOWN:
                return "the edge back is labelled in other layers" if labelled else "there is an edge back"
            return f"the edge back is {'' if state == PRESENT else 'not '}{LAYER}"

        reverse = self.evidence.reverse[cells.edge]
        state = self.evidence.state[reverse]
        return each(say, reverse >= 0, state[np.arange(len(state)), cells.layer], row_counts(state == PRESENT) > 0)

    def _shape(self, cells: Cells) -> Names:
        degree = self._around.degree[self.evidence.ends]
        degree = degree if self.evidence.directed else np.sort(degree)
        usual = np.exp(np.log(degree.T) @ self.fit.reliability / (self.shares * len(degree) + 1e-9)).round()
        return each(
            lambda a, b, c, d: (
                f"its ends have {a:,} and {b:,} edges, where those of {LAYER} have about {c:,.0f} and {d:,.0f}"
            ),
            *degree[cells.edge].T,
            *usual[:, cells.layer],
        )

    def _own(self, cells: Cells) -> Names:
        state, names = self.evidence.state[cells.edge], self._names
        other, (links, counted) = (state == PRESENT).argmax(1), self._votes
        labelled = np.flatnonzero(row_counts(links > 0))
        both, among = (links[labelled].T.astype(np.float32) @ votes[labelled] for votes in (links, counted))

        def say(linked: bool, other: int, absent: int, first: int, links: float, labelled: float) -> str:
            if linked:
                return f"it is {names[other]}, and {so_many(links, labelled, f'in {names[other]}')}"
            if not absent:
                return "it has no label in another layer"
            return f"it is known not to be {names[first]}" + f", nor in {absent - 1:,} other layer(s)" * (absent > 1)

        absent, counts = state == ABSENT, (values[other, cells.layer] for values in (both, among))
        return each(say, (state == PRESENT).any(1), other, absent.sum(1), absent.argmax(1), *counts)

    def _rules(self, cells: Cells) -> Names:
        assert self.reasons is not None
        ends, signs = self.evidence.ends[cells.edge], 2 * cells.raised - 1
        rules = self.reasons.predictor.blender.strongest(ends, cells.layer, signs)
        return each(lambda rule: rule or "no rule between layers speaks for another layer more", rules)

    def _rows(self, cells: Cells) -> Names:
        evidence, chances = self.evidence, self.fit.model.row_reliability
        count = np.bincount(evidence.row_edges, minlength=len(evidence.ends))[cells.edge]
        best = np.zeros(evidence.shape)
        if chances is not None:
            np.fmax.at(best, evidence.row_edges, chances)
        return each(
            lambda rows, chance: (
                f"by its own values, {'its row' if rows == 1 else f'the likeliest of its {rows:,} rows'}"
                f" is {LAYER} with a chance of {whole_percent(chance)}"
            ),
            count,
            best[cells.edge, cells.layer].round(2),
        )

    def _rest(self, cells: Cells) -> Names:
        """What the model's inputs leave is the work of the aggregate's rule and of the constraints."""
        evidence = self.evidence

        def say(symmetric: bool, count: int, raised: int) -> str:
            if symmetric:
                return f"{LAYER} goes both ways, and the edge back makes it {'more' if raised else 'less'} likely"
            bound = f"it is in exactly {count:,} layer(s)" if count else "an edge is in some layer"
            if evidence.rule.unknown_off_aggregate:
                bound = "it is no edge, and so not in every layer"
            return f"{bound}, and the others fit it {'worse' if raised else 'better'}"

        counts = np.where(evidence.least == evidence.most, evidence.least, 0)[cells.edge]
        return each(say, np.isin(cells.layer, evidence.symmetric), counts, cells.raised)

    def _attributes(self, cells: Cells) -> Names:
        """Of the attribute that moves each cell most in the direction that all together do."""
        assert self.reasons is not None
        edges, row = np.unique(cells.edge, return_inverse=True)
        effects, found = self.reasons.by_attribute(edges), np.full(len(row), "its attributes", object)
        moved = [effect[row, cells.layer] * (2 * cells.raised - 1) for effect in effects.values()]
        for at, key in enumerate(effects):
            own = np.flatnonzero(np.argmax(moved, 0) == at)
            if len(own):
                found[own] = self._attribute(self.reasons.predictor, key, cells.where(own))
        return found

    def _attribute(self, predictor: Predictor, key: str, cells: Cells) -> Names:
        features, learned = predictor.features, predictor.learned
        evidence, column, kind = self.evidence, features.columns[key], features.attributes[key].type
        name = key.partition(" ")[2]
        if kind in ("text", "list", "vector") or name == AROUND:
            learner, layer = learned.correction.learner or Learner(), learned.blend.groups[cells.layer]
            return quoting(learner, features, key, cells.edge, layer, 2 * cells.raised - 1)
        if key.startswith(OF_ENDS):
            return self._kinds(name, column, cells)
        if name in (LENGTH, OUTLYING):
            scale, unit = (_KILOMETRES, " km") if geographic_columns(evidence.attributes) else (1, "")
            words = "it is {} long" if name == LENGTH else "it lies {} from the centre"
            return self._number(words, unit, column.to_numpy() * scale, cells)
        if kind == "number":
            return self._number(f"its {name} is {{}}", "", column.to_numpy(float, na_value=np.nan), cells)
        codes, levels = column.astype("str").fillna("blank").factorize()
        if kind == "date":
            return each(lambda code: f"its {name} is {levels[code]}", codes[cells.edge])
        counts = self._among(codes, cells)
        return each(
            lambda code, links, labelled: f"its {name} is {levels[code]}, and {so_many(links, labelled, 'with that')}",
            codes[cells.edge],
            *counts,
        )

    def _number(self, words: str, unit: str, values: Floats, cells: Cells) -> Names:
        """The `words` with each edge's value in their braces, beside the range of four in five of its layer's."""
        (before, _, after), known = words.rpartition("{}"), np.flatnonzero(~np.isnan(values))
        known = known[:: 1 + len(known) // _TYPICAL]
        known = known[np.argsort(values[known])]
        q, usual = self.fit.reliability[known], []
        for weights in (q, q.sum(1, keepdims=True) - q):  # These are the layer's edges, and the others'.
            running = np.cumsum(weights, 0, float)
            usual += [_short(values[known[(running >= level * running[-1]).argmax(0)]]) for level in (0.1, 0.9)]

        def say(value: float, raised: int, low: float, high: float, *others: float) -> str:
            if np.isnan(value):
                return f"{before}not known" if not after else "its place is not known"
            stated, span = f"{before}{value:g}{unit}{after}", f"{low:g} to {high:g}{unit}"
            if (low <= value <= high) == raised:
                return f"{stated}, {'like' if raised else 'unlike'} most {LAYER} edges ({span})"
            return (
                f"{stated}, where most {LAYER} edges have {span} and most others {others[0]:g} to {others[1]:g}{unit}"
            )

        return each(say, _short(values[cells.edge]), cells.raised, *(bound[cells.layer] for bound in usual))

    def _kinds(self, name: str, column: pd.Series, cells: Cells) -> Names:
        """The values of an attribute at the two ends and, if it has few, the labels between such nodes."""
        evidence = self.evidence
        codes, levels = column.convert_dtypes().astype("str").fillna("blank").factorize()
        ends = codes[evidence.ends]
        kinds = (ends if evidence.directed else np.sort(ends)) @ np.array([len(levels), 1])

        def say(source: int, target: int, links: float, labelled: float) -> str:
            if name == "type":
                joins = "it goes from {} to {}" if evidence.directed else "it joins {} and {}"
                words = joins.format(levels[source], levels[target])
            elif source == target:
                words = f"both ends have the {name} {levels[source]}"
            else:
                words = f"the {name} is {levels[source]} at {SOURCE} and {levels[target]} at {TARGET}"
            return f"{words}, and {so_many(links, labelled, 'between such nodes')}" if labelled else words

        links, labelled = self._among(kinds, cells)
        return each(say, *ends[cells.edge].T, links, labelled * self._telling(links, labelled, cells))

    def _telling(self, links: Floats, labelled: Floats, cells: Cells) -> Bools:
        """(cells,) whether these counts point the way that the reason does. If not, they are not what it rests on."""
        return np.asarray((links / np.maximum(labelled, 1) - self._usual[cells.layer]) * (2 * cells.raised - 1) > 0.02)

    def _among(self, kinds: Ints, cells: Cells) -> list[Floats]:
        """(cells,) the labelled links and cells in each one's layer, on the other edges of its kind."""
        found = []
        for votes in self._votes:
            totals = pd.DataFrame(votes).groupby(kinds).sum()
            at = totals.index.get_indexer(kinds[cells.edge])
            found.append(totals.to_numpy()[at, cells.layer] - votes[cells.edge, cells.layer])
        return found

    @cached_property
    def _around(self) -> Surroundings:
        assert self.reasons is not None
        return self.reasons.labels.shape.around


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
