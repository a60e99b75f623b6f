"""The digest of a result's inputs, and the lanes of a write."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mux_graphdb.ingest.difference import digest
from mux_graphdb.network.tables import EVENTS, Contents, table
from mux_graphdb.store.transactions import rounds

HOUR, NODES = 3_600_000_000, [str(at) for at in range(8)]
COLUMNS = {"edges": ["weight", *EVENTS], "observed": ["present"]}


def star(layers, weights, times):
    ends = {"source": "7", "target": NODES[:7]}
    events = {"event_times": [[time * HOUR for time in pair] for pair in times], "event_weights": [[1.0, 1.0]] * 7}
    return Contents(
        nodes=table("nodes", id=NODES),
        layers=table("layers", name=["x", "y"]),
        edges=table("edges", ends, weight=np.array(weights) * 1e-12, **events),
        observed=table("observed", ends, layer=layers, present=True),
    )


@settings(max_examples=60)
@given(st.data())
def test_any_rearrangement_of_values_changes_it_and_none_of_rows(data):
    values = [list("xyyxxxy"), [1, 2, 3, 4, 5, 6, 7], [(8 * at, 48 - 8 * at) for at in range(7)]]
    first, which = star(*values), data.draw(st.integers(0, 2))
    edited = [data.draw(st.permutations(part)) if at == which else part for at, part in enumerate(values)]
    assert (digest(star(*edited), COLUMNS) == digest(first, COLUMNS)) == (edited == values)
    shuffled = replace(first, nodes=first.nodes[::-1], edges=first.edges[::-1], observed=first.observed[::-1])
    assert digest(shuffled, COLUMNS) == digest(first, COLUMNS)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1), st.sampled_from([2, 4]))
def test_lanes_of_one_round_share_no_node_and_all_pairs_are_written_once(pairs, lanes):
    ends = np.array(pairs)
    found = rounds(ends, lanes)
    assert sorted(at for matches in found for match in matches for at in match) == list(range(len(ends)))
    for matches in found:
        assert len(matches) <= lanes
        assert not any({*ends[one].ravel()} & {*ends[other].ravel()} for one, other in combinations(matches, 2))
