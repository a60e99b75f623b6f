"""The aggregation rules, against their definitions on every pattern of links."""

from itertools import product

import numpy as np
import pytest

from mux_graphdb.network.tables import RULES


@pytest.mark.parametrize(("name", "merge"), [("or", np.any), ("sum", np.sum), ("and", np.all)])
@pytest.mark.parametrize("layers", [1, 2, 4])
def test_the_bounds_are_those_of_the_patterns_that_look_alike(name, merge, layers):
    rule, patterns = RULES[name], np.array(list(product([False, True], repeat=layers)))
    links, shown = patterns.sum(1), merge(patterns, axis=1).astype(int)
    assert (rule.aggregate(links, layers) == shown).all()
    least, most = rule.bounds(shown > 0, layers, links)
    assert least.tolist() == [links[shown == value].min() for value in shown]
    assert most.tolist() == [links[shown == value].max() for value in shown]


def test_an_edge_with_no_count_is_in_any_number_of_layers():
    least, most = RULES["sum"].bounds(np.ones(2, bool), 3, np.array([2, np.nan]))
    assert (least.tolist(), most.tolist()) == ([2, 1], [2, 3])
