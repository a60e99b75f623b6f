"""Dense graphs, where what is open is further links of labelled edges. `benchmarks/typed.py` uses these cases too."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.special import log_softmax

import mux_graphdb
from mux_graphdb import Evidence
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.structured.estimator import TrainingPlan
from mux_graphdb.inference.structured.layer_rules import FeatureIndex, RelationalFeatures
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN
from tests.helpers import unexplained

# The weights of the nodes' factors, the pairs' factors, noise and degree, and the share of layers implied by another.
FAMILIES = {
    "nodes": (1, 0.3, 0.8, 0.4, 0.15),
    "pairs": (0.2, 1.5, 0.8, 0.2, 0.15),
    "implied": (0.4, 0.4, 1.2, 0.3, 0.5),
    "types": (1, 0, 0.15, 0.1, 0.15),
}


def dense_case(family, nodes, layers, per_pair, share, seed=0, directed=True, checked=False):
    """Evidence with this share of the links listed, or of the cells `checked`, and the (edges, layers) truth.

    Layers come in clusters that hang on the same factors. Some are symmetric, and some lie within another or its
    reverse. In the family "types", a node is much like four others.
    """
    rng, (of_nodes, of_pairs, noise, of_popularity, implied) = np.random.default_rng(seed), FAMILIES[family]
    cluster = rng.integers(max(layers // 6, 3), size=layers)

    def loadings():
        return (rng.normal(size=(layers, 4))[cluster] + 0.6 * rng.normal(size=(layers, 4))).T / 2

    node, pair, popularity = (
        rng.normal(size=(nodes, 4)),
        rng.normal(size=(nodes, nodes, 4)),
        rng.normal(size=(nodes, 1)),
    )
    if family == "types":
        node = rng.normal(size=(nodes // 5, 4))[rng.integers(nodes // 5, size=nodes)] + 0.15 * node
    score = of_nodes * (node[:, None] @ loadings() + node @ loadings() + (node[:, None] * node) @ loadings())
    score += of_pairs * (pair + 0.7 * pair.swapaxes(0, 1)) / 1.2 @ loadings()
    score += noise * rng.normal(size=score.shape) + of_popularity * (popularity[:, None] + popularity)
    for layer in 1 + np.flatnonzero(rng.random(layers - 1) < implied):
        other = score[..., rng.integers(layer)]
        score[..., layer] = other.T if rng.random() < 0.3 else other
    score += score.swapaxes(0, 1) * ((rng.random(layers) < 0.25) | (not directed))
    ends = np.argwhere(~np.eye(nodes, dtype=bool) if directed else ~np.tri(nodes, dtype=bool))
    sizes, score = rng.lognormal(0, 1.1, layers), score[tuple(ends.T)]
    truth = score > np.quantile(score, 1 - np.minimum(sizes * per_pair / sizes.sum(), 0.8), axis=0).diagonal()
    ends, truth = ends[truth.any(1)], truth[truth.any(1)]
    seen = (rng.random(truth.shape) < share) & (truth | checked)
    evidence = Evidence(
        nodes=np.array([f"n{at:03}" for at in range(nodes)], object),
        layers=tuple(map("".join, product("abcdefgh", repeat=2)))[:layers],
        ends=ends,
        directed=directed,
        state=np.where(seen, truth, UNKNOWN).astype(np.int8),
        least=np.ones(len(ends), int),
        most=np.full(len(ends), layers),
    )
    return evidence, truth


def regression(evidence):
    """(edges, layers) scores from a softmax regression of each labelled link's layer, with a ridge of 1.

    It sees the logarithms of the counts of links at either end and of two-step paths, the reverse edge's layers, and
    the edge's own other links, which are no rivals.
    """
    (source, target), links = evidence.ends.T, (evidence.state == PRESENT).astype(np.float32)
    size, cube = len(evidence.layers), np.zeros((len(evidence.nodes), len(evidence.nodes), links.shape[1]), np.float32)
    cube[source, target] = links
    steps = np.dstack([cube, cube.swapaxes(0, 1)]) if evidence.directed else cube + cube.swapaxes(0, 1)
    at_ends = steps.sum(1)[source] - steps[source, target], steps.sum(1)[target] - steps[target, source]
    paths = [steps[node].T @ steps[target[source == node]] for node in np.unique(source)]
    paths = sparse.vstack([sparse.csr_array(part.reshape(len(part), -1)) for part in paths], format="csc")
    around = sparse.csr_array(np.hstack([*at_ends, cube[target, source]]))
    counts = sparse.hstack([around, paths[:, paths.sum(0) >= 5]], format="csr").log1p()
    counts = counts.toarray() if counts.nnz > 0.1 * np.prod(counts.shape) else counts
    edge, layer = np.nonzero(links)
    drawn, rows = np.eye(size, dtype=np.float32)[layer], sparse.eye_array(len(links), dtype=np.float32).tocsr()[edge]
    others = links[edge] - drawn

    def parts(flat):
        return np.split(flat.reshape(-1, size).astype(np.float32), [1, 1 + size])

    def objective(flat):
        bias, of_own, of_counts = parts(flat)
        log_share = log_softmax((counts @ of_counts)[edge] + others @ of_own + bias - 50 * others, axis=1)
        slope = np.exp(log_share) - drawn
        slopes = np.vstack([slope.sum(0), others.T @ slope, counts.T @ (rows.T @ slope)])
        return flat @ flat / 2 - (log_share * drawn).sum(dtype=float), flat + slopes.ravel()

    start, options = np.zeros((1 + size + counts.shape[1]) * size), {"maxiter": 100, "maxcor": 5}
    bias, of_own, of_counts = parts(optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)
    return counts @ of_counts + links @ of_own + bias


def right(score, evidence, truth):
    """The share of the hidden links that beat every open cell of their edge that is no link (filtered Hit@1)."""
    rival = np.where(truth | (evidence.state == ABSENT), -np.inf, score).max(1, keepdims=True)
    return (score > rival)[truth & ~evidence.seen].mean()


def calibration_error(reliability, evidence, truth):
    """Over the open cells, in ten bins."""
    chance, link = reliability[~evidence.seen], truth[~evidence.seen]
    return np.abs(np.bincount((10 * chance).astype(int), chance - link)).sum() / len(chance)


EVIDENCE, TRUTH = dense_case("implied", 16, 20, 4, 0.8)


@pytest.fixture(scope="module")
def result():
    return mux_graphdb.reconstruct(EVIDENCE)


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (("implied", 14, 30, 7, 0.8), {}),
        (("nodes", 16, 24, 6, 0.7), {}),
        (("types", 20, 20, 3, 0.8), {}),
        (("types", 50, 20, 0.6, 0.6), {}),
        (("pairs", 30, 15, 4, 0.5), {"directed": False}),
        (("implied", 16, 20, 4, 0.6), {"checked": True}),
    ],
)
@pytest.mark.slow
def test_hidden_links_are_named_as_well_as_by_a_plain_regression_and_with_fair_chances(case, options):
    measured = []
    for seed in range(2):
        evidence, truth = dense_case(*case, seed, **options)
        reliability = mux_graphdb.reconstruct(evidence).fit.reliability
        lead = right(reliability, evidence, truth) - right(regression(evidence), evidence, truth)
        links = reliability[~evidence.seen].sum() / truth[~evidence.seen].sum()
        measured.append((lead, calibration_error(reliability, evidence, truth), links))
    lead, calibration, links = np.mean(measured, 0)
    assert lead >= 0
    assert calibration < 0.04
    assert 0.6 < links < 1.6


def test_a_list_that_lacks_nothing_gets_few_further_links():
    evidence, truth = dense_case("implied", 16, 20, 4, 1)
    assert mux_graphdb.reconstruct(evidence).fit.reliability.sum() < 1.08 * truth.sum()


def test_a_list_of_whole_edges_is_hidden_by_edges():
    state = np.where(TRUTH & (np.arange(len(TRUTH)) % 2 == 0)[:, None], PRESENT, UNKNOWN).astype(np.int8)
    whole = replace(EVIDENCE, state=state)
    assert TrainingPlan(EVIDENCE, labelling_of(EVIDENCE)).unit == "links"
    assert TrainingPlan(whole, labelling_of(whole)).unit != "links"


def test_a_label_moves_the_rules_of_its_edges_other_cells_and_not_of_its_own(result):
    rules, (edge, layer) = result.fit.parameters.blend.rules, np.argwhere(EVIDENCE.state == PRESENT)[0]
    state = EVIDENCE.state.copy()
    state[edge, layer] = UNKNOWN
    both = EVIDENCE, replace(EVIDENCE, state=state)
    before, after = (
        rules.shift(RelationalFeatures(evidence).of(evidence.ends[[edge]], with_own=True)) for evidence in both
    )
    assert before[layer] == pytest.approx(after[layer])
    assert np.abs(before - after).max() > 0.1


def test_an_explanation_names_the_edges_own_links_and_adds_up(result):
    edge = np.where(EVIDENCE.seen, 0, result.fit.reliability).max(1).argsort()[-5:]
    found = [result.explain(*EVIDENCE.nodes[ends]) for ends in EVIDENCE.ends[edge]]
    assert any(one.rules["rule"].str.startswith("the edge itself is in ").any() for one in found)
    assert all(unexplained(result, one.source, one.target) < 0.05 for one in found)
    assert all(rule["links"] <= rule["edges"] for rule in result.run.rules)


def test_a_stored_model_scores_as_the_fitted_one(result):
    fit, hidden = result.fit, np.zeros(EVIDENCE.shape, bool)
    loaded = Fit.load(fit.evidence, fit.reliability, fit.run, fit.to_json())
    np.testing.assert_allclose(loaded.scores_without(hidden)[1], fit.scores_without(hidden)[1], atol=1e-4)


def test_features_keep_the_numbers_under_which_rules_are_stored():
    index = FeatureIndex(("a", "b"), directed=True)
    assert index.starts.tolist() == [0, 4, 8, 10, 11, 65, 81, 83]
    assert index.words(80) == "there is a path (source)<-[b]-()-[b]->(target)"
    assert index.words(82) == "the edge itself is in b"


def test_counts_hold_and_a_given_rate_is_followed():
    counts = TRUTH.sum(1)
    counted = mux_graphdb.reconstruct(replace(EVIDENCE, aggregation="sum", least=counts, most=counts)).fit.reliability
    np.testing.assert_allclose(counted.sum(1), counts, atol=1e-3)
    told = mux_graphdb.reconstruct(EVIDENCE, coverage=dict.fromkeys(EVIDENCE.layers, 0.8)).fit.reliability
    assert told.sum() == pytest.approx(TRUTH.sum(), rel=0.05)
