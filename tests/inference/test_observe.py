import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import InputError, observe
from mux_graphdb.network.graph import pair_count, random_pairs
from tests.helpers import REGIMES, all_pairs, uneven_layers

TRUTH = uneven_layers(900, 2, 10)


@pytest.mark.parametrize("regime", REGIMES)
def test_each_layer_shows_its_fraction_of_the_truth(regime):
    evidence = observe(TRUTH, {"L0": 0.2, "L1": 0.6}, regime)
    among = TRUTH.member if regime == "links" else np.ones_like(TRUTH.member)
    np.testing.assert_allclose(evidence.seen.sum(0) / among.sum(0), [0.2, 0.6], atol=0.08)
    assert (evidence.state[evidence.seen] == TRUTH.member[evidence.seen]).all()


def test_what_sets_the_regimes_apart():
    assert set(observe(TRUTH, 0.3, "edges").seen.sum(1)) == {0, 2}
    assert not (observe(TRUTH, 0.3, "links").state == 0).any()
    survey = observe(TRUTH, 0.3, "nodes")
    assert (survey.seen == survey.surveyed[survey.ends].all(1)).all()


@pytest.mark.parametrize("fraction", [-0.1, 25, float("nan"), [0.1, 0.2, 0.3], {"bus": 0.1}])
def test_a_wrong_fraction_is_refused(fraction):
    with pytest.raises(InputError, match=r"fraction|layer"):
        observe(TRUTH, fraction)


@given(st.integers(2, 12), st.booleans())
def test_drawing_every_pair_gives_each_once(nodes, directed):
    keys = random_pairs(nodes, pair_count(nodes, directed), np.random.default_rng(0), directed)
    assert sorted(keys) == list(all_pairs(nodes, directed) @ [nodes, 1])
