from itertools import product

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from mux_graphdb.inference.conditioning import condition, posterior


def brute_force(prior, state, least, most):
    patterns = np.array(list(product((0, 1), repeat=len(prior))))
    fits = ((patterns == state) | (state == -1)).all(1) & (patterns.sum(1) >= least) & (patterns.sum(1) <= most)
    weight = np.where(state == -1, np.where(patterns, prior, 1 - prior), 1).prod(1) * fits
    return weight @ patterns, weight.sum()


cells = st.lists(st.tuples(st.floats(1e-6, 1 - 1e-6), st.sampled_from([-1, -1, -1, 0, 1])), min_size=2, max_size=7)


@given(cells, st.sampled_from(["or", "sum", "and", "any"]), st.data())
def test_posterior_equals_enumeration(drawn, rule, data):
    prior, state = (np.array(column) for column in zip(*drawn, strict=True))
    size = len(prior)
    low, high = sorted(data.draw(st.tuples(st.integers(0, size), st.integers(0, size))))
    least, most = {"or": (1, size), "sum": (high, high), "and": (0, size - 1), "any": (low, high)}[rule]
    joint, chance = brute_force(prior, state, least, most)
    assume(chance > 0)
    q, found = condition(prior[None], state[None], np.array([least]), np.array([most]))
    np.testing.assert_allclose(q[0], joint / chance, atol=1e-9)
    np.testing.assert_allclose(found[0], chance, rtol=1e-7)


def test_a_high_count_from_tiny_priors_still_adds_up():
    prior = np.random.default_rng(0).uniform(1e-12, 1e-10, (4, 80))
    count = np.array([1, 20, 50, 79])
    np.testing.assert_allclose(posterior(prior, np.full(prior.shape, -1), count, count).sum(1), count)
