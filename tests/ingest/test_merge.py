"""The rules of imports, as invariants."""

from collections import Counter
from operator import gt, lt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.merge import merge
from mux_graphdb.network.tables import Contents, LinkTable, Rules, table
from mux_graphdb.request import Request

RULES = Rules(window="1d", aggregate_weights=True)
NODE = st.sampled_from("abcd")
EVENTS = st.lists(st.tuples(NODE, NODE, st.integers(0, 5)), min_size=1, max_size=8)


def imported(contents, events, **flags):
    frame = pd.DataFrame(events, columns=["source", "target", "time"])
    rows = table("rows", frame.assign(time=frame["time"] * 43_200_000_000), present=True)
    return merge(contents, prepare(LinkTable(rows, ["events"]), RULES, Request(**flags))).contents


def differing(first, second, kinds=("edges", "links", "observed")):
    changes = difference(first, second)
    return [kind for kind in kinds if len(changes[kind])]


def counted(events):
    """Equal events are several, but one that is listed both ways is one."""
    forward, backward = (Counter((min(a, b), max(a, b), at) for a, b, at in events if way(a, b)) for way in (lt, gt))
    return forward | backward


@pytest.mark.slow
@given(EVENTS, EVENTS, st.booleans())
def test_overlapping_files_equal_their_union(first, second, truth):
    stepwise = imported(imported(Contents(RULES), second, truth=truth), first, truth=truth)
    whole = imported(Contents(RULES), list((union := counted(first) | counted(second)).elements()), truth=truth)
    assert not differing(stepwise, whole, ("nodes", "layers", "edges", "links", "observed"))
    assert (whole.links if truth else whole.observed)["weight"].sum() == union.total()


@pytest.mark.slow
@given(EVENTS, EVENTS, st.booleans())
def test_removing_undoes_adding_and_replacing_forgets(first, second, truth):
    second = [(a, b, time + 6 * (time % 2) + 0.5) for a, b, time in second]  # other events, some on the same links
    before = imported(Contents(RULES), first, truth=truth)
    both = imported(before, second, truth=truth)
    assert not differing(imported(both, second, truth=truth, mode="remove"), before)
    assert not differing(
        imported(both, first, truth=truth, mode="replace"), before, ("nodes", "layers", "edges", "links", "observed")
    )
