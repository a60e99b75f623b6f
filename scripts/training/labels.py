"""A simulator of how labels arise. It composes a source of labels from parts, and may merge two sources.

A source looks at some unit (cells, edges, nodes, neighbourhoods, regions), in all layers at once or in each apart, with
a bias. It may miss links, cap them per edge or per node, record absences or not, and be wrong. Two further kinds of
source go by the layers: one seeks out examples of each, and one gives each layer regions of its own.
"""

from dataclasses import dataclass, replace

import numpy as np
from generators import log_uniform
from scipy.sparse import csgraph
from scipy.special import expit, logit

from mux_graphdb.analysis.suggest import suggest
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.uncertainty import Uncertainty
from mux_graphdb.network import UNKNOWN, Evidence

# How often each unit is observed: by a source that lists links, and by one that records absences too.
UNITS = {
    "cell": (0.47, 0.26),
    "edge": (0.18, 0.33),
    "node": (0.24, 0.12),
    "subgraph": (0.03, 0.14),
    "propensity": (0.035, 0.02),
    "neighbourhood": (0.02, 0.03),
    "region": (0.025, 0.1),
}
# How often all layers have the same units observed.
SHARED = {"cell": 0, "edge": 1, "node": 0.5, "subgraph": 0.2, "propensity": 0.5, "neighbourhood": 0.7, "region": 0.8}
SOUGHT, OWN_REGIONS = 0.11, 0.05  # the shares of the cases whose source goes by the layers


@dataclass(frozen=True)
class Case:
    evidence: Evidence
    coverage: np.ndarray  # (layers,) NaN where it is not given
    truth: np.ndarray  # (edges, layers)
    facts: dict  # how the labels arose, by the names of the network's outputs
    way: str


def scaled(values):
    return (values - values.mean(0)) / (values.std(0) + 1e-9)


def shares(rng, layers, shared, listing):
    """(layers,) or (1,): the share that is observed. It may differ widely by layer, and be none or all of one."""
    share = log_uniform(rng, 0.06 if listing else 0.025, 0.7) if rng.random() < 0.65 else rng.uniform(0.15, 0.4)
    if rng.random() < 0.08:
        share = log_uniform(rng, 0.003, 0.06) if rng.random() < 0.6 else rng.uniform(0.7, 0.97)
    # With two layers a list cannot tell a small layer from one that is seldom recorded, so even rates count for more.
    if shared or rng.random() < (0.52 if not listing else 0.82 if layers == 2 else 0.6):
        return np.full(1 if shared else layers, share)
    if rng.random() < 0.5:
        found = np.exp(rng.uniform(np.log(0.04), np.log(0.75), layers))
    else:
        found = expit(logit(share) + rng.normal(0, rng.uniform(0.3, 1.6), layers))
    if rng.random() < 0.1:
        found[rng.integers(layers)] = rng.choice([0, 0, 1])
    return found


def edge_bias(rng, truth, common, listing):
    """(edges, 1 or layers) log odds of being observed, which favour high-degree pairs, close ones, or strong ties."""
    if rng.random() > 0.27:
        return np.zeros((len(truth.ends), 1))
    degree = np.log(np.bincount(truth.ends.ravel())[truth.ends])
    in_layer = np.log((truth.incidence @ truth.member.astype(float))[truth.sides] + 1).sum(1)
    kinds = [degree.sum(1), degree.max(1), degree.min(1), np.log1p(common), np.log(truth.member.sum(1)), in_layer]
    kind = kinds[rng.choice(6, p=[0.56, 0.09, 0.09, 0.12, 0.08, 0.06] if listing else [0.7, 0.1, 0.1, 0.1, 0, 0])]
    return scaled(kind.reshape(len(degree), -1)) * (rng.uniform(0.3, 2.2) if rng.random() < 0.85 else -rng.random())


def looked_at(rng, truth, common, unit, listing):
    """(edges, layers) the cells that a source observes, and whether the layers share them."""
    (edges, layers), ends, size = truth.shape, truth.ends, len(truth.nodes)
    shared = rng.random() < SHARED[unit]
    share = shares(rng, layers, shared, listing)
    width, degree = len(share), np.bincount(ends.ravel(), minlength=size)
    node_bias = scaled(np.log(degree))[:, None] * rng.choice([0, 0, 0, rng.uniform(-0.6, 1.6)])
    if not shared and listing and rng.random() < 0.2:  # A node is studied in a layer in which it is active.
        node_bias = scaled(np.log(truth.degrees + 0.3)) * rng.uniform(0.5, 2)
    node_turn = rng.logistic(size=(size, width)) - node_bias
    turn = rng.logistic(size=(edges, width)) - edge_bias(rng, truth, common, listing)[:, : 1 if shared else None]
    if unit == "node":
        side = rng.choice(3, p=[0.7, 0.1, 0.2]) if truth.directed else 2
        asked = node_turn < logit(1 - np.sqrt(1 - share) if side == 2 else share)
        return (asked[ends].any(1) if side == 2 else asked[ends[:, side]]), shared
    if unit == "subgraph":
        return (node_turn < logit(np.sqrt(share)))[ends].all(1), shared
    if unit == "propensity":
        turn = turn + rng.normal(0, rng.uniform(0.4, 2), (size, rng.choice([1, width])))[ends].sum(1)
    elif unit == "neighbourhood":
        near = node_turn.copy()
        np.minimum.at(near, ends.ravel(), node_turn[ends[:, ::-1].ravel()])
        turn = near[ends].max(1) + 1e-6 * turn
    elif unit == "region":
        graph, count = truth.matrix(rng.uniform(1, 2, edges)), rng.integers(1, 7)
        reach = [csgraph.dijkstra(graph, False, rng.choice(size, count), min_only=True) for _ in range(width)]
        turn = np.minimum(np.column_stack(reach), 1e3)[ends].max(1) + rng.choice([1e-6, 1e-6, 0.3]) * turn
    if unit in ("cell", "edge"):
        return turn < logit(share), shared
    return np.argsort(np.argsort(turn, 0), 0) < share * edges, shared


def source(rng, truth, common, listing):
    """(edges, layers) the labels of one source, and a few words on it."""
    (edges, layers), said = truth.shape, truth.member
    unit = list(UNITS)[rng.choice(len(UNITS), p=[pair[not listing] for pair in UNITS.values()])]
    looked, shared = looked_at(rng, truth, common, unit, listing)
    words = [unit, "shared" if shared else "apart", "listed" if listing else "checked"]
    if rng.random() < 0.025:
        looked, words = np.ones((edges, 1), bool), ["edge", "all", words[-1]]
    if rng.random() < (0.07 if listing else 0.35 if unit == "edge" else 0.1):
        wrong = rng.random((edges, 1)) < rng.uniform(0.02, 0.2)
        other = said[rng.integers(edges, size=edges)]
        for _ in range(rng.choice([0, 4, 4])):  # A wrong label names other layers, where there are any.
            other = np.where((other == said).all(1, keepdims=True), said[rng.integers(edges, size=edges)], other)
        if rng.random() < 0.25:
            other = said ^ (rng.integers(layers, size=(edges, 1)) == np.arange(layers))
        said, words = np.where(wrong & other.any(1, keepdims=True), other, said), [*words, "wrong"]
    looked = np.broadcast_to(looked, truth.shape)
    if not listing:
        recorded = np.ones(layers)
        if rng.random() < 0.08:  # Absences are recorded less readily than links, or only in some layers.
            recorded = rng.random(layers) < 0.5 if rng.random() < 0.5 else np.full(layers, log_uniform(rng, 0.02, 0.6))
        return np.where(looked & (said | (rng.random(truth.shape) < recorded)), said, UNKNOWN), words
    found = looked & said
    if unit != "cell" and rng.random() < 0.2:
        found &= rng.random(truth.shape) < rng.uniform(0.35, 1, rng.choice([1, layers]))
    if rng.random() < (0.5 if unit == "edge" else 0.06):
        order = rng.gumbel(size=truth.shape) + rng.normal(0, rng.choice([0, 0, 0, 1, 5]), layers)
        found &= np.argsort(np.argsort(np.where(found, -order, np.inf), 1), 1) < rng.choice([1, 1, 1, 1, 2])
        words.append("capped")
    if rng.random() < (0.12 if unit == "node" else 0.025):  # A node names only a few others in each layer.
        naming = truth.ends[:, 0] if truth.directed else truth.ends[np.arange(edges), rng.integers(2, size=edges)]
        if unit == "node" and not truth.directed:
            asked = truth.incidence @ looked.mean(1) / truth.incidence.sum(1)
            naming = truth.ends[np.arange(edges), asked[truth.ends].argmax(1)]
        count = np.column_stack([np.bincount(naming, column)[naming] for column in found.T])
        found &= rng.random(truth.shape) * count < rng.integers(1, 8)
    return np.where(found, 1, UNKNOWN), words


def sought(rng, truth):
    """(edges, layers) the labels of edges that were picked as examples of a layer, and then checked in all layers."""
    (edges, layers), sizes = truth.shape, truth.member.sum(0)
    kind, budget = rng.choice(3, p=[0.5, 0.4, 0.1]), log_uniform(rng, 0.03, 0.45) * edges
    if rng.random() < 0.45:  # As many edges at random are the negative example for the output "sought".
        picked = rng.random((edges, 1)) * edges < budget
        return np.where(picked, truth.member, UNKNOWN), ["edge", "shared", "checked"]
    chance = rng.random() < 0.15  # Some edges are checked at random too.
    if kind == 0:  # So many of each kind, but perhaps no more than a share of a small layer.
        wanted = np.minimum(max(budget / layers, 3), sizes * rng.choice([1, 1, 0.5]))
    elif kind == 1:  # The rare kinds come first.
        wanted = sizes * (sizes.min() / np.maximum(sizes, 1)) ** rng.uniform(0.5, 2)
        if chance := rng.random() < 0.5:
            wanted = sizes * (sizes == sizes[sizes > 0].min())
        wanted = wanted * min(budget / max(wanted.sum(), 1), rng.uniform(0.3, 1))
    else:  # Each kind has its own effort.
        wanted = rng.lognormal(0, 0.8, layers) * sizes ** rng.uniform(0, 1)
        wanted = np.minimum(wanted * budget / wanted.sum(), 0.8 * sizes)
    picked, counting = np.zeros(edges, bool), rng.choice(3, p=[0.55, 0.25, 0.2])
    for layer in np.argsort(sizes):
        # An example of an earlier layer may be drawn again, be passed over, or count for this layer too.
        links = truth.member[:, layer]
        count = int(np.ceil(wanted[layer])) - np.sum(links & picked) * (counting == 2)
        picked[rng.permutation(np.flatnonzero(links & ~(picked & (counting > 0))))[: max(count, 0)]] = True
    picked |= rng.random(edges) < chance * rng.uniform(0.1, 1) * budget / edges
    return np.where(picked[:, None], truth.member, UNKNOWN), ["sought", "shared", "checked"]


def own_regions(rng, truth):
    """(edges, layers) the labels of a source for each layer, which covers the surroundings of a few nodes."""
    (edges, layers), listing = truth.shape, rng.random() < 0.75
    share, count = shares(rng, layers, False, listing), rng.choice([1, 1, 2, 3, 3, 4, 6])
    lengths = rng.uniform(1, rng.choice([1.01, 2]), edges)
    at_home, along, of_links, any_end = rng.random(4) < [0.5, 0.15, 0.5, 0.3]
    looked = np.zeros(truth.shape, bool)
    for layer, links in enumerate(truth.member.T):
        # A source may start where its layer is, and may follow its links.
        starts = truth.ends[links].ravel() if at_home and links.any() else len(truth.nodes)
        graph = truth.matrix(lengths * np.where(links | ~along, 1, 5))
        reach = np.minimum(csgraph.dijkstra(graph, False, rng.choice(starts, count), min_only=True), 1e3)[truth.ends]
        turn = (reach.min(1) if any_end else reach.max(1)) + 1e-6 * rng.random(edges)
        looked[:, layer] = turn <= np.quantile(turn[links] if of_links and links.any() else turn, share[layer])
    looked &= share > 0
    state = np.where(looked & truth.member if listing else looked, truth.member, UNKNOWN)
    return state, ["region", "apart", "listed" if listing else "checked"]


def suggested(rng, evidence, truth, reliability):
    """Further edges checked in rounds: those that `mux suggest` names, or else just the least certain ones."""
    step, plain = int(len(truth.ends) * rng.uniform(0.02, 0.08)) + 1, rng.random() < 0.2
    for _ in range(rng.choice([1, 2, 3, 4, 4, 5])):
        chance, state = reliability(evidence), evidence.state.copy()
        if plain:
            chosen = np.argsort(-np.minimum(chance, 1 - chance).sum(1))[:step]
        else:
            chosen = suggest(Fit(evidence, chance, None, Uncertainty.usual(evidence)), step)[0]
        state[chosen] = truth.member[chosen]
        evidence = replace(evidence, state=state)
    return evidence


def training_case(rng, truth, ordered, common, reliability):
    """Label a network. `common` (edges,) counts common neighbours; `reliability` fits any evidence."""
    layers, count = len(truth.layers), truth.member.sum(1)
    state, words = source(rng, truth, common, rng.random() < 0.6)
    lot = rng.random()
    planned = lot > 0.9
    if lot < SOUGHT + OWN_REGIONS:
        state, words = sought(rng, truth) if lot < SOUGHT else own_regions(rng, truth)
    elif planned:  # A few edges at random are the usual start for suggestions.
        state = np.where(rng.random((len(state), 1)) < rng.uniform(0.02, 0.1), truth.member, UNKNOWN)
        words = ["edge", "shared", "checked"]
    elif rng.random() < 0.13:
        kind = rng.choice(3, p=[0.45, 0.35, 0.2])
        if kind == 0:  # A few edges are checked at random.
            checked = rng.random((len(state), 1)) < log_uniform(rng, 10, 400) / len(state)
            more, words = np.where(checked, truth.member, UNKNOWN), [*words, "audited"]
        else:
            more, words = source(rng, truth, common, kind == 1)[0], [*words, "merged"]
        state = np.where(more != UNKNOWN, more, state)
    state = np.where((state == 0).all(1, keepdims=True), UNKNOWN, state).astype(np.int8)
    counted = rng.random() < 0.07 and not (state == ~truth.member).any()
    evidence = Evidence(
        nodes=truth.nodes,
        layers=truth.layers,
        ends=truth.ends,
        directed=truth.directed,
        state=state,
        least=count if counted else np.ones_like(count),
        most=count if counted else np.full_like(count, layers),
        aggregation="sum" if counted else "or",
        ordered=ordered,
    )
    vars(evidence).update(edge_hashes=truth.edge_hashes, sides=truth.sides)
    listing = words[2] == "listed"
    chosen = state.max() > 0 and (rng.random() < (0.9 if planned else 0.025))
    if chosen:
        evidence = suggested(rng, evidence, truth, reliability)
    member = truth.member
    if rng.random() < (
        0.3 if words[0] == "node" else 0.05
    ):  # The labels bring edges that the aggregate's source lacks.
        kept = evidence.seen.any(1) | (rng.random(len(member)) < rng.uniform(0.4, 0.9))
        if kept.sum() > 5:
            evidence, member, words = evidence.part(kept, np.ones(layers, bool)), member[kept], [*words, "thinned"]
    links, coverage = evidence.state == 1, np.full(layers, np.nan)
    if listing and rng.random() < 0.09:
        unchecked = member & ~(evidence.state == 0).any(1, keepdims=True)
        rate = (links & unchecked).sum(0) / np.maximum(unchecked.sum(0), 1) * rng.lognormal(0, 0.06, layers)
        coverage = np.where(rng.random(layers) < rng.choice([0.5, 1, 1]), np.minimum(rate, 1), np.nan)
    linked = links.any(1)
    facts = {
        "complete": float((links | ~member)[linked].all(1).mean() > 0.97) if linked.any() else 0.0,
        "by node": float(words[0] == "node"),
        "clustered": float(words[0] in ("node", "neighbourhood", "region") and words[1] == "shared"),
        "chosen": float(chosen),
        "sought": float(words[0] == "sought"),
    }
    return Case(evidence, coverage, member, facts, " ".join(words + ["chosen"] * bool(chosen)))
