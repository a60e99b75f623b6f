"""Labels that disagree with each other, or leave an edge in no layer."""

from collections import Counter
from itertools import count

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import reconstruct
from tests.helpers import refused

SHEETS = "p,q,x,yes q,p,x,no p,q,x,yes q,r,y,yes q,r,y,no q,r,x,yes"
OBSERVED = "MATCH (a:MuxNode {network: $net})-[r:OBSERVED]->(b) RETURN [a.id, b.id, r.layer] AS cell, r.present AS yes"


@pytest.fixture
def imported(db, net, write):
    def import_rows(rows, name=net, **flags):
        file = write("links.csv", "source,target,layer,present\n" + rows.replace(" ", "\n"))
        return db.import_links(name, file, layers=["x", "y"], directed=False, **flags)

    return import_rows


def labels(db, summary):
    return {tuple(row["cell"]): row["yes"] for row in db.query(OBSERVED, {"net": summary.network})}


def test_a_refusal_lists_every_conflict(imported):
    with refused(r"(?s)2 cell.*--conflicts.*line 3: 'p' - 'q'.*2 yes, 1 no.*line 6: 'q' - 'r'"):
        imported(SHEETS)


def test_skip_and_vote_count_what_they_leave_out(db, imported):
    skipped, voted = imported(SHEETS, "skipped", conflicts="skip"), imported(SHEETS, "voted", conflicts="vote")
    assert labels(db, skipped) == {("q", "r", "x"): True}
    assert skipped.left_out["cells whose labels disagree"] == 2
    assert labels(db, voted) == {("p", "q", "x"): True, ("q", "r", "x"): True}
    assert voted.left_out["cells whose vote is tied"] == voted.left_out["outvoted labels"] == 1


def test_complete_labels_leave_a_tie_unknown(db, imported):
    assert ("q", "r", "y") not in labels(db, imported(SHEETS, conflicts="vote", complete_labels=True))


@pytest.mark.parametrize(
    ("earlier", "later"),
    [("r,s,,", "p,q,, p,q,x,no p,q,y,no"), ("p,q,, p,q,x,no", "p,q,y,no"), ("p,q,x,no p,q,y,no", "p,q,,")],
)
@pytest.mark.filterwarnings("ignore:No row makes an edge")
def test_an_edge_in_no_layer_never_reaches_a_fit(db, net, imported, earlier, later):
    imported(earlier)
    with refused(r"(?s)'p' - 'q' is known to be absent from every layer.*--conflicts"):
        imported(later)
    imported(later, conflicts="skip")
    db.evidence(net).check()


@pytest.mark.slow
def test_a_vote_is_the_majority_and_can_be_fitted(db, imported):
    names = map("votes-{}".format, count())

    @given(st.lists(st.tuples(st.sampled_from("qr"), st.sampled_from("xy"), st.booleans()), min_size=1, max_size=9))
    def check(votes):
        rows = "p,q,, " + " ".join(f"p,{end},{layer},{yes}" for end, layer, yes in votes)
        summary, lead = imported(rows, next(names), conflicts="vote"), Counter()
        for end, layer, yes in votes:
            lead["p", end, layer] += 1 if yes else -1
        wanted = {cell: margin > 0 for cell, margin in lead.items() if margin}
        if lead["p", "q", "x"] < 0 and lead["p", "q", "y"] < 0:
            del wanted["p", "q", "x"], wanted["p", "q", "y"]
        assert labels(db, summary) == wanted
        db.evidence(summary.network).check()

    check()


def test_reconstruct_takes_the_same_rule():
    edges = pd.DataFrame({"source": ["p", "q"], "target": ["q", "r"]})
    labels = pd.DataFrame({"source": "p", "target": "q", "layer": "x", "present": [True, False, False]})
    links = reconstruct(edges, labels, ["x", "y"], model="configuration", conflicts="vote").links
    assert links.query("source == 'p'").set_index("layer")["reliability"].to_dict() == {"x": 0, "y": 1}


def test_a_query_is_remembered_with_its_flags(db, net):
    votes = "UNWIND [1, 1, 0] AS x RETURN 'a' AS source, 'b' AS target, x, 0 AS y"
    db.import_links(net, cypher=votes, layer_columns=["x", "y"], conflicts="vote", layers=["z"])
    assert db.sync(net).result.labels[["layer", "present"]].to_numpy().tolist() == [["x", True], ["y", False]]
