"""The neural network's features that come from the labels, by name, for each cell and for each layer.

They are smoothed label rates at the ends and in the triangles, label propagation, and short runs of the EM. From the
features of whole layers the network infers how the labels arose. A pair's own labels are left out of all features but
those that are named "own". Arrays have the pairs on their last axis.

The trained weights expect each feature under its name and as it is defined here, so any change calls for new training.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mux_graphdb.inference.structured.topology import IncidentLabels, Named, Pairs, Topology
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.network.arrays import F32, blocks, uniform
from mux_graphdb.network.evidence import row_counts
from mux_graphdb.parallel import map_blocks

_WALKS = (2, 8, 32)  # the numbers of steps over which labels are spread
MOST_ROWS = 20_000  # Anything is learned or measured on at most this many edges, and on fewer if layers are many.
_REGRESSED = ("rate", "steady rate", "walk 2", "walk 8", "walk 32", "alike", "twins", "other side", "other layers")


@dataclass(frozen=True, eq=False)
class Inputs:
    """The network's inputs for some pairs."""

    end: Named  # (layers, 2, pairs), or less where a value is the same along an axis
    cell: Named  # (layers, pairs)
    edge: Named  # (pairs,)
    present: Floats  # (layers, pairs) 1 where the labels and the aggregate settle that there is a link
    free: Floats  # (layers, pairs) 1 where they leave it open


class LabelledSample(NamedTuple):
    """A sample of the labelled edges, on which it is measured where labels lie and how well features predict them."""

    edges: Ints
    end: Named  # as in `Inputs`
    relative: Named  # (edges,) their standardised topological features
    predictions: Named  # (layers, edges) each feature's prediction of their labels, made without them
    targets: Floats  # (layers, edges) the standardised residuals of those labels
    unlabelled: Named  # as `predictions`, of some edges that have no label


def _columns(table: Floats, rows: Ints, layers: int) -> Floats:
    """(k, layers, ...rows) from a table that has k values per layer in each row."""
    return np.ascontiguousarray(table.take(rows.ravel(), 0).T).reshape(table.shape[1] // layers, layers, *rows.shape)


class LabelFeatures:
    """Sums over one set of labels on a network, from which any pair's features follow at once.

    `coverage` (layers,) is the share of each layer's links that has a label, and NaN where the user does not know it.
    """

    def __init__(self, topology: Topology, evidence: Evidence, coverage: Floats) -> None:
        self.topology, self.evidence, self.coverage = topology, evidence, coverage
        self.size, state, around = len(evidence.layers), evidence.state, topology.around
        self.settled = evidence.somewhere.settled
        self.links = (state == PRESENT).astype(F32)
        self.linked = (row_counts(state == PRESENT) > 0).astype(F32)
        self.whole = row_counts(evidence.seen) == self.size
        # Where partly labelled edges show no absences, a label in one layer counts as a vote against the others.
        links, absences = ((state[~self.whole] == value).sum(0).astype(F32) for value in (PRESENT, ABSENT))
        smoothing = 4 * absences.sum() / (absences.sum() + links.sum() + 1)
        self.absent_share = (absences + smoothing) / (absences + links + 4)
        # An edge's vote in a layer is its label's residual from the layer's rate, and the weight of that.
        self.votes = np.empty((len(state), 2 * self.size), F32)
        self.residuals, self.known = np.hsplit(self.votes, 2)
        self.known[:] = np.where(state == UNKNOWN, np.outer(self.linked, np.exp(-20 * self.absent_share)), F32(1))
        link_counts, known_counts = _column_sums(self.links), _column_sums(self.known)
        self.rate = np.clip((link_counts + 1.2 / self.size) / (known_counts + 1), 1e-3 / self.size, 0.98)
        self._spread = np.sqrt(self.rate * (1 - self.rate))
        self.base = _logit(self.rate / max(1, 1.2 * self.rate.sum()))
        self.residuals[:] = self.links - self.known * self.rate
        # Beside the votes, each side counts its links, and its edges that have any.
        linked = np.repeat(around.incidence @ self.linked[:, None], self.size, 1)
        self.at_sides = np.hstack([around.incidence @ self.votes, around.incidence @ self.links, linked])
        self.density = np.append(link_counts, np.full(self.size, self.linked.sum())) / len(state)
        self.walks, spread = {}, evidence.per_node(self.at_sides[:, : 2 * self.size])
        for step in range(1, _WALKS[-1] + 1):
            spread = (spread + around.walk @ spread) / 2
            if step in _WALKS:
                self.walks[step] = spread
        self.incident = IncidentLabels(around, row_counts(evidence.seen) > 0)
        self.guesses = np.hstack([self._propagated(1.0, 8, held=True), self._propagated(0.15, 16, held=False)])
        self.guessed_degrees = around.incidence @ self.guesses
        self.on_edges = self._correlations(self.residuals, self.known)
        mass = np.sqrt(self.at_sides[:, self.size : 2 * self.size] + 1)
        self.on_nodes = self._correlations(self.at_sides[:, : self.size] / mass, 1 - 1 / mass**2)
        self.totals = np.stack([np.full(self.size, len(state), F32), link_counts + 3, known_counts + 10], 1)
        self._regress()

    def of_pairs(self, pairs: Pairs) -> Inputs:
        """All inputs of these `pairs`. A pair that is no edge has no label, and no count of links."""
        end, is_edge = self._ends(pairs), pairs.edge >= 0
        raw, relative = self.topology.of_pairs(pairs)
        state, (present, free) = np.where(is_edge, self.evidence.state[pairs.edge].T, UNKNOWN), self.settled_of(pairs)
        links = (state == PRESENT).astype(F32)
        residuals = self._own(self.votes, pairs.edge)[0] / self._spread[:, None]
        count = self.evidence.least[pairs.edge] * (self.evidence.least == self.evidence.most)[pairs.edge] * is_edge
        cell = self._triangles(pairs) | {
            "reverse": self.lift(self._own(self.votes, pairs.reverse), 0.5),
            "reverse link": self._own(self.links, pairs.reverse)[0],
            "own link": links,
            "own absence": (state == ABSENT).astype(F32),
            "own other links": np.log1p(links.sum(0) - links),
            "own any other link": np.minimum(links.sum(0) - links, 1),
            "own other absences": ((state == ABSENT).sum(0) - (state == ABSENT)).astype(F32) / (self.size - 1),
            "own freedom": free / np.maximum(free.sum(0), 1),
            "own other layers": np.clip(self.on_edges @ residuals, -3, 3),
            "own adjacent layers": np.clip(self.adjacent @ residuals, -3, 3),
            "own adjacent links": self.adjacent @ links,
        }
        by_shape, by_ends = np.split(self._slopes, [len(relative) + 1], 1)
        cell["fit of shape"] = np.clip(by_shape[:, :-1] @ np.stack(list(relative.values())) + by_shape[:, -1:], -3, 3)
        fitted = sum(end[name] * slope[:, None, None] for name, slope in zip(_REGRESSED, by_ends.T, strict=True))
        end["fit of end"] = np.clip(fitted, -3, 3)
        edge = raw | {name: values / 2 for name, values in relative.items()}
        edge |= {"counted": (count > 0) * F32(1), "count": np.log(np.maximum(count, 1))}
        edge["single"] = (count == 1) * F32(1)
        return Inputs(end | self.topology.of_ends(pairs), cell, edge, present, free)

    def release(self) -> None:
        """Free what only `of_pairs` needs."""
        del self.guesses, self.guessed_degrees, self.walks, self.incident

    def settled_of(self, pairs: Pairs) -> tuple[Floats, Floats]:
        """The `present` and `free` of their `Inputs`."""
        settled = np.where(pairs.edge >= 0, self.settled[pairs.edge].T, UNKNOWN)
        return (settled == PRESENT).astype(F32, order="C"), (settled == UNKNOWN).astype(F32, order="C")

    def pooling(self, pairs: Pairs) -> Floats:
        """(layers, pairs, 3) each cell's weight in its layer's means over all cells, over links, and by residuals."""
        links, residuals = (self._own(table, pairs.edge)[0] for table in (self.links, self.votes))
        weights = np.stack([np.ones_like(links), links, residuals / self._spread[:, None]], 2)
        return np.asarray(weights / self.totals[:, None])

    def steady_rates(self, pairs: Pairs) -> Floats:
        """(layers, 2, pairs) only the input "steady rate": the strongly smoothed label rate at each end."""
        votes = _columns(self.at_sides, pairs.sides, self.size)[:2]
        return self.lift(votes - self._own(self.votes, pairs.edge)[:, :, None], 6)

    def _ends(self, pairs: Pairs) -> Named:
        """The `Inputs.end` that come from the labels around each end."""
        size, others = self.size, pairs.others
        own_labels = [self._own(table, pairs.edge) for table in (self.votes, self.links)]
        own = np.concatenate([*own_labels, np.broadcast_to(own_labels[1].max(1), own_labels[1].shape)])[:, :, None]
        direct = _columns(self.at_sides, pairs.sides, size) - own
        found = {"rate": self.lift(direct, 1), "steady rate": self.lift(direct, 6), "votes": _log_count(direct[1])}
        for name, count, usual in zip(("links", "linked"), direct[2:], self.density.reshape(2, -1, 1, 1), strict=True):
            usual = usual + F32(1e-3)
            found[f"{name} share"] = count / (others + F32(0.5))
            found[f"{name} excess"] = np.log((count + F32(0.7) * usual) / (others + F32(0.7)) / usual) / 2
        found["unlinked"] = _log_count(2 * (others - direct[3, :1]))
        degree = np.maximum(self.topology.around.degree[pairs.ends], 1).astype(F32)
        for step, spread in self.walks.items():
            # About this much of an edge's own vote stays at its end, or comes back to it.
            votes = _columns(spread, pairs.ends, size) - own[:2] * (0.5**step + 0.3 / step**0.5 / degree)
            found[f"walk {step}"], found[f"walk {step} votes"] = (
                self.lift(votes, 0.6 / step),
                _log_count(votes[1] * step),
            )
        incident = self.incident.of(pairs)
        similarity = np.minimum(incident.data - 1, 0)
        for name, sharpness, pseudo in (("alike", 3, 0.3), ("twins", 12, 0.1)):
            incident.data = np.exp(sharpness * similarity)
            votes = np.ascontiguousarray((incident @ self.votes).T).reshape(2, size, 2, -1)
            found[name], found[f"{name} votes"] = self.lift(votes, pseudo), _log_count(3 * votes[1])
        guessed = _columns(self.guessed_degrees, pairs.sides, size) - self._own(self.guesses, pairs.edge)[:, :, None]
        share = (self.rate / self.rate.sum())[:, None, None]
        for name, degrees, pseudo in zip(("held guess", "free guess"), guessed, (1.0, 0.15), strict=True):
            degrees = np.maximum(degrees, 0) + pseudo * share
            found[name] = np.log(degrees / degrees.sum(0) / share) / 2
        found["other side"] = found["other side linked"] = np.zeros((1, 1, 1), F32)
        if self.evidence.directed:
            opposite = (pairs.sides + len(self.evidence.nodes)) % self.evidence.n_sides
            votes = _columns(self.at_sides, opposite, size)
            found["other side"] = self.lift(votes, 2)
            found["other side linked"] = votes[3, :1] / (self.topology.around.side_degree[opposite] + F32(0.5))
        found["other layers"] = np.clip(np.tensordot(self.on_nodes, found["rate"], 1), -3, 3)
        found["adjacent layers"] = np.tensordot(self.adjacent, found["rate"], 1)
        return found

    def _triangles(self, pairs: Pairs) -> Named:
        """The inputs that come from the labels on the other two edges of each pair's triangles."""
        first, second = (self.votes.take(leg, 0) for leg in pairs.legs)
        votes = np.ascontiguousarray((pairs.triangles @ (first + second)).T).reshape(2, self.size, -1)
        both = (pairs.triangles @ (self.links.take(pairs.legs[0], 0) * self.links.take(pairs.legs[1], 0))).T
        return {
            "triangles": self.lift(votes, 1),
            "triangles votes": _log_count(votes[1]),
            "triangles closed": _log_count(both),
        }

    def _regress(self) -> None:
        """Fit a ridge regression per layer on a sample of the labelled edges, and keep that as `sample`."""
        evidence, topology = self.evidence, self.topology
        labelled = row_counts(evidence.seen) > 0
        # Among thousands of layers, no sample that could be held tells much of any one.
        most = MOST_ROWS * min(50 / self.size, 1) * min(500 / self.size, 1)
        hashes = uniform(evidence.edge_hashes, 1)
        edges = np.flatnonzero(
            np.where(labelled, hashes * labelled.sum() < most, hashes * (~labelled).sum() < most / 8)
        )
        # A small network is one block, whose pairs are described already.
        pairs = topology.blocks[0] if len(topology.blocks) == 1 else topology.around.pairs(evidence.ends[edges])
        kept, full = np.searchsorted(pairs.edge, edges), (self.size, 2, len(pairs.edge))
        end = {name: np.broadcast_to(values, full)[:, :, kept] for name, values in self._ends(pairs).items()}
        relative = {name: values[kept] for name, values in topology.of_pairs(pairs)[1].items()}
        weight, targets = self.known[edges].T, self.residuals[edges].T / self._spread[:, None]
        shapes = [np.broadcast_to(values / 2, weight.shape) for values in relative.values()]
        design = np.stack([*shapes, np.ones_like(weight), *(end[name].sum(1) for name in _REGRESSED)], 1)
        inverse = np.linalg.inv((design * weight[:, None]) @ design.mT + 12 * np.eye(design.shape[1], dtype=F32))
        self._slopes = (inverse @ (design @ targets[:, :, None]))[:, :, 0]
        leverage = np.minimum(((inverse @ design) * design).sum(1), F32(0.9))
        predictions = {name: end[name].sum(1) for name in (*_REGRESSED, "held guess", "free guess", "adjacent layers")}
        predictions["fit"] = ((self._slopes[:, None] @ design)[:, 0] - leverage * targets) / (1 - leverage * weight)
        predictions["triangles"] = self._triangles(pairs)["triangles"][:, kept]
        predictions["reverse"] = self.lift(self._own(self.votes, pairs.reverse[kept]), 0.5)
        self._slopes[:, : len(relative)] /= 2
        own = labelled[edges]
        parts = [{name: values[..., own] for name, values in named.items()} for named in (end, relative, predictions)]
        others = {name: values[:, ~own] for name, values in predictions.items()}
        self.sample = LabelledSample(edges[own], parts[0], parts[1], parts[2], targets[:, own], others)

    def _propagated(self, pseudo: float, rounds: int, held: bool) -> Floats:
        """(edges, layers) a short EM with a `pseudo` count on degrees. Sizes may be `held` near the labels' shares."""
        share, ones = self.rate / self.rate.sum(), np.ones(self.size, F32)
        prior = F32(pseudo) * (share if held else ones / self.size)
        guess = (self.settled == PRESENT).astype(F32)
        open_edges = np.flatnonzero(guess @ ones == 0)
        # Only the edges that have no link yet are guessed at.
        parts = [open_edges[block] for block in blocks(len(open_edges), 8 * self.size)]
        parts_known = [(edges, self.evidence.sides[edges].T.copy(), self.settled[edges] == UNKNOWN) for edges in parts]
        for edges, _, free in parts_known:
            guess[edges] = free * prior / (free @ prior + F32(1e-20))[:, None]

        def step(degree: Floats, scale: Floats, part: tuple[Ints, Ints, Bools]) -> None:
            edges, (source, target), free = part
            own = guess.take(edges, 0)
            odds = np.maximum(degree.take(source, 0) - own, prior) * np.maximum(degree.take(target, 0) - own, prior)
            odds *= free * scale
            guess[edges] = F32(0.3) * own + F32(0.7) * odds / (odds @ ones + F32(1e-20))[:, None]

        for _ in range(rounds):
            degree, sizes = self.topology.around.incidence @ guess + prior, _column_sums(guess) + 1
            sizes /= sizes.sum()
            map_blocks(partial(step, degree, share / sizes**2 if held else 1 / sizes), parts_known)
        return np.asarray(guess)

    def _correlations(self, residuals: Floats, known: Floats) -> Floats:
        """(layers, layers) the correlations between the layers' residuals, shrunk toward 0."""
        found = residuals.T @ residuals / (known.T @ known + 15) / np.outer(self._spread, self._spread)
        np.fill_diagonal(found, 0)
        return np.asarray(found / np.sqrt(1 + (found**2).sum(1, keepdims=True)))

    @cached_property
    def adjacent(self) -> Floats:
        """(layers, layers) a weight on the layers just before and after each, if layers have an order."""
        bands = sparse.diags_array([0.2, 0.5, 0.5, 0.2], offsets=[-2, -1, 1, 2], shape=(self.size + 2,) * 2).toarray()
        return np.asarray(bands[2:, 2:] * self.evidence.ordered, F32)

    def _own(self, table: Floats, edge: Ints) -> Floats:
        """(k, layers, pairs) these edges' rows of the table, and zeros for a pair that is no edge."""
        return np.asarray(_columns(table, edge, self.size) * (edge >= 0))

    def lift(self, votes: Floats, pseudo: float) -> Floats:
        """Half the log odds that `votes`, a sum of residuals and its weight, add to each layer's shrunken rate."""
        rate = self.rate.reshape(-1, *[1] * (votes.ndim - 2))
        found = rate + votes[0] / (np.maximum(votes[1], 0) + F32(pseudo))
        return (_logit(np.clip(found, F32(0.03) * rate, 1 - F32(0.03) * (1 - rate))) - _logit(rate)) / 2


def _column_sums(table: Floats) -> Floats:
    """The sum of each column, as a product, since numpy is slow to sum a long table with short rows."""
    return np.asarray(np.ones(len(table), F32) @ table)


def _log_count(count: Floats) -> Floats:
    return np.asarray(np.log1p(np.maximum(count, 0)) / 2)


def _logit(chance: Floats) -> Floats:
    return np.asarray(np.log(chance / (1 - chance)))


def layer_inputs(labels: LabelFeatures) -> Named:
    """(layers,) or single numbers: how many labels there are, where they lie, and how predictable they are."""
    evidence, size, edges = labels.evidence, labels.size, len(labels.links)
    links, absences, linked = _column_sums(labels.links), (evidence.state == ABSENT).sum(0), labels.linked.sum()
    checked = (labels.whole & (row_counts(evidence.state == ABSENT) > 0)).astype(F32)
    others = labels.links.sum(1, keepdims=True) - labels.links > 0
    given, coverage = ~np.isnan(labels.coverage), np.clip(np.nan_to_num(labels.coverage, nan=0.5), 1e-3, 0.999)
    guessed = (_column_sums(labels.guesses)[size:] + 1) / (edges + 1)
    found = {
        "base": labels.base / 3,
        "rate": _logit(labels.rate) / 3,
        "links per linked edge": np.log(labels.rate.sum()),
        "absent share": np.sqrt(labels.absent_share),
        "link count": np.log1p(np.minimum(links, 3000)) / 4,
        "absence count": np.log1p(np.minimum(absences, 3000)) / 4,
        "linked count": np.log1p(np.minimum(linked, 3000)) / 4,
        "checked count": np.log1p(np.minimum(checked.sum(), 3000)) / 4,
        "checked rate": _logit((checked @ labels.links + 2 * labels.rate) / (checked.sum() + 2)) / 3,
        "checked share": checked.sum() / (linked + 1),
        "link share": np.log(links / edges + 1e-3) / 2,
        "seen share": np.log((links + absences) / edges + 1e-3) / 2,
        "linked share": _logit(np.clip((linked + 0.5) / (edges + 1), 1e-3, 0.999)) / 2,
        "link beside another": np.log((_column_sums(labels.links * others) + 0.1) / (others.sum(0) + 3) + 0.003) / 2,
        "repeats": np.log((links.sum() - linked + 0.2) / (linked + 3) + 0.003) / 2,
        "free guess": np.log(guessed * labels.rate.sum() / labels.rate) / 2,
        "coverage given": given,
        "coverage": _logit(coverage) / 2,
        "size by coverage": given * np.log(np.minimum((links + 0.5) / (coverage * edges + 0.5), 1) / labels.rate),
        "edges": np.log(min(edges, 8000)) / 4 - 1.5,
        "layers": np.log(min(size, 60)) / 2,
        "two layers": size == 2,
        "directed": evidence.directed,
        "ordered": evidence.ordered,
        "counted": np.mean(evidence.least == evidence.most),
    }
    # This is the overdispersion of the labels at nodes. A node counts by its degree, and not by its pairs of edges.
    degree = labels.topology.around.side_degree[:, None]
    count, usual = labels.at_sides[:, 2 * size :], np.clip(labels.density, 1e-4, 0.999)
    excess = ((count - degree * usual) ** 2 - count * (1 - 2 * usual) - degree * usual**2) / (degree + 1)
    overdispersion = _column_sums(excess) / (usual * (1 - usual) * (degree * (degree - 1) / (degree + 1)).sum() + 3)
    found["gathering of links"], found["gathering of linked"] = np.split(np.arcsinh(8 * overdispersion), 2)
    return found | _predictive_skill(labels) | _selection_bias(labels) | labels.topology.of_network


def _predictive_skill(labels: LabelFeatures) -> Named:
    """How well each feature predicts the labels, and on what kinds of edges and ends the labels lie."""
    edges, end, relative, predictions, targets, _ = labels.sample
    weight, found = labels.known[edges].T, {}
    for name, values in predictions.items():
        scale = np.sqrt(((values**2 * weight).sum(1) + 3) * (weight.sum(1) + 20))
        found[f"skill of {name}"] = 2 * (values * targets).sum(1) / scale
    # Links where the other labels all but rule them out are the sign of wrong labels.
    links, linked = labels.links[edges].T, labels.linked[edges][None]
    for name, limit in (("held guess", -1.0), ("free guess", -2.0), ("rate", -1.5)):
        unlikely = predictions[name] < limit
        unexpected, tested = (links * unlikely).sum(1), (weight * unlikely).sum(1)
        found[f"links against {name}"] = np.log((unexpected + 0.3) / (tested * labels.rate + 3)) / 2 + 1
        found[f"all links against {name}"] = np.log((unexpected.sum() + 0.3) / (tested @ labels.rate + 3)) / 2 + 1
        found[f"share ruled out by {name}"] = 2 * tested / (weight.sum(1) + 10)
    places = {name: relative[f"relative {name}"] for name in ("common", "first side degree", "second side degree")}
    for name in ("links share", "linked share", "links excess", "linked excess"):
        places |= {f"least {name}": end[name].min(1), f"most {name}": end[name].max(1)}
    places["an end with all linked"] = np.any(end["unlinked"] < 0.1, axis=1) * np.ones(1, F32)
    for name, values in places.items():
        found[f"{name} of links"] = (values * links).sum(1) / (links.sum(1) + 3)
        found[f"{name} of linked"] = (values * linked).sum(1) / (linked.sum() + 3)
    return found


def _selection_bias(labels: LabelFeatures) -> Named:
    """Whether edges seem to have been labelled because of their layers, and which layers were favoured.

    If so, the layers have about as many labels each, or the features predict other layers for the unlabelled edges.
    """
    sample, links = labels.sample, _column_sums(labels.links)
    found = {
        "links over the fewest": np.log((links + 1) / (links.min() + 1)) / 2,
        "unevenness": np.log((links.var() + 0.1) / (links.mean() + 1)) / 4,
    }
    for name in ("fit", "held guess", "alike", "steady rate"):
        own, others = sample.predictions[name], sample.unlabelled[name]
        counts = own.shape[1] + 1e-3, others.shape[1] + 1e-3
        gap = (others.sum(1) / counts[1] - own.sum(1) / counts[0]) / (np.hstack([own, others]).std(1) + 0.01)
        deviations = gap / np.sqrt(1 / counts[0] + 1 / counts[1])
        found[f"gap in {name}"] = np.arcsinh(2 * gap) * min(counts[1] / 20, 1)
        found[f"sure gap in {name}"] = np.arcsinh(deviations / 2)
        found[f"any gap in {name}"] = np.log1p(np.mean(deviations**2)) / 2 - 0.3
    return found
