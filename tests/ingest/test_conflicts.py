from collections import Counter

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import reconstruct
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.conversion import to_evidence
from mux_graphdb.ingest.import_plan import plan_import
from mux_graphdb.ingest.provenance import Ledger
from mux_graphdb.network.tables import Contents
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.helpers import refused

SHEETS = "p,q,x,yes q,p,x,no p,q,x,yes q,r,y,yes q,r,y,no q,r,x,yes"


def plan(rows, old=None, **flags):
    old, links = old or Contents(), read("source,target,layer,present\n" + rows.replace(" ", "\n"))
    links.layers = ["x", "y"]
    return plan_import("net", old, prepare(links, old.rules, Request(**flags)), Ledger(), whole=True)


def answers(contents):
    return {(row.source, row.target, row.layer): row.present for row in contents.observed.itertuples()}


def test_a_refusal_lists_every_conflict():
    with refused(r"(?s)2 cell.*--conflicts.*line 3: 'p' - 'q'.*2 yes, 1 no.*line 6: 'q' - 'r'"):
        plan(SHEETS)


def test_skip_and_vote_count_what_they_leave_out():
    skipped, voted = plan(SHEETS, conflicts="skip"), plan(SHEETS, conflicts="vote")
    assert answers(skipped.new) == {("q", "r", "x"): True}
    assert skipped.summary.left_out["cells whose labels disagree"] == 2
    assert answers(voted.new) == {("p", "q", "x"): True, ("q", "r", "x"): True}
    assert voted.summary.left_out["cells whose vote is tied"] == voted.summary.left_out["outvoted labels"] == 1


def test_complete_labels_leave_a_tie_unknown():
    assert ("q", "r", "y") not in answers(plan(SHEETS, conflicts="vote", complete_labels=True).new)


@pytest.mark.parametrize(
    ("earlier", "later"),
    [("r,s,,", "p,q,, p,q,x,no p,q,y,no"), ("p,q,, p,q,x,no", "p,q,y,no"), ("p,q,x,no p,q,y,no", "p,q,,")],
)
def test_an_edge_in_no_layer_never_reaches_a_fit(earlier, later):
    old = plan(earlier).new
    with refused(r"(?s)'p' - 'q' is known to be absent from every layer.*--conflicts"):
        plan(later, old)
    to_evidence(plan(later, old, conflicts="skip").new).check()


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from("qr"), st.sampled_from("xy"), st.booleans()), min_size=1, max_size=9))
def test_a_vote_is_the_majority_and_can_be_fitted(votes):
    new = plan("p,q,, " + " ".join(f"p,{end},{layer},{yes}" for end, layer, yes in votes), conflicts="vote").new
    lead = Counter()
    for end, layer, yes in votes:
        lead["p", end, layer] += 1 if yes else -1
    wanted = {cell: margin > 0 for cell, margin in lead.items() if margin}
    if lead["p", "q", "x"] < 0 and lead["p", "q", "y"] < 0:
        del wanted["p", "q", "x"], wanted["p", "q", "y"]
    assert answers(new) == wanted
    to_evidence(new).check()


def test_reconstruct_takes_the_same_rule():
    edges = pd.DataFrame({"source": ["p", "q"], "target": ["q", "r"]})
    labels = pd.DataFrame({"source": "p", "target": "q", "layer": "x", "present": [True, False, False]})
    links = reconstruct(edges, labels, ["x", "y"], model="configuration", conflicts="vote").links
    assert links.query("source == 'p'").set_index("layer")["reliability"].to_dict() == {"x": 0, "y": 1}


def test_a_query_is_remembered_with_its_flags(db, net):
    votes = "UNWIND [1, 1, 0] AS x RETURN 'a' AS source, 'b' AS target, x, 0 AS y"
    db.import_links(net, cypher=votes, layer_columns=["x", "y"], conflicts="vote", layers=["z"])
    assert db.sync(net).result.labels[["layer", "present"]].to_numpy().tolist() == [["x", True], ["y", False]]
