"""The rules of imports, as invariants."""

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb.ingest.batch import Intent, prepare
from mux_graphdb.ingest.difference import difference
from mux_graphdb.ingest.merge import merge
from mux_graphdb.model.tables import Contents, LinkTable, Rules, table

RULES = Rules(window="1d", aggregate_weights=True)
NODE = st.sampled_from("abcd")
EVENTS = st.lists(st.tuples(NODE, NODE, st.integers(0, 5)), min_size=1, max_size=8)


def imported(contents, events, **intent):
    frame = pd.DataFrame(events, columns=["source", "target", "time"])
    rows = table("rows", frame.assign(time=frame["time"] * 43_200_000_000), present=True)
    return merge(contents, prepare(LinkTable(rows, ["events"]), RULES, Intent(**intent)))


def differing(first, second, kinds=("edges", "links", "observed")):
    changes = difference(first, second)
    return [kind for kind in kinds if len(changes[kind])]


@given(EVENTS, EVENTS, st.booleans())
def test_overlapping_files_equal_their_union(first, second, truth):
    stepwise = imported(imported(Contents(RULES), second, truth=truth), first + second[:2], truth=truth)
    whole = imported(Contents(RULES), first + second, truth=truth)
    assert not differing(stepwise, whole, ("nodes", "layers", "edges", "links", "observed"))
    events = {(min(a, b), max(a, b), time) for a, b, time in first + second if a != b}
    assert (whole.links if truth else whole.observed)["weight"].sum() == len(events)


@given(EVENTS, EVENTS, st.booleans())
def test_removing_undoes_adding_and_replacing_forgets(first, second, truth):
    second = [(a, b, time + 6 * (time % 2) + 0.5) for a, b, time in second]  # other events, some on the same links
    before = imported(Contents(RULES), first, truth=truth)
    both = imported(before, second, truth=truth)
    assert not differing(imported(both, second, truth=truth, mode="remove"), before)
    assert not differing(
        imported(both, first, truth=truth, mode="replace"), before, ("nodes", "layers", "edges", "links", "observed")
    )
