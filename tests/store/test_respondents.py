"""Nodes that named all their links, in memory and in Neo4j."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import MuxWarning
from mux_graphdb.network import ABSENT, UNKNOWN
from tests.helpers import frame, refused, uneven_layers

LOG = "source,target a,b a,c b,c c,a c,d"
ANSWERS = "source,target,layer a,b,work a,c,home a,c,work"
FORGETFUL = f"{LOG} a,d"


def cells(evidence):
    """By edge, a letter per layer (home, work): y, n or ?."""
    names = ["".join(pair) for pair in evidence.nodes[evidence.ends]]
    return {name: "".join("ny?"[cell] for cell in row) for name, row in zip(names, evidence.state, strict=True)}


def in_memory(log=LOG, answers=ANSWERS, respondents="node a", directed=True, **more):
    given = {"respondents": frame(respondents), "directed": directed, "model": "configuration", "restarts": 1}
    return mux_graphdb.reconstruct(frame(log), frame(answers), **given, **more).fit.evidence


def respondents_of(db, net):
    query = "MATCH (a:MuxNode {network: $net})-[:RESPONDENT_IN]->(l) RETURN a.id + ' ' + l.name AS found ORDER BY found"
    return [row["found"] for row in db.query(query, {"net": net})]


@pytest.fixture
def survey(db, net):
    db.import_links(net, frame(LOG), frame(ANSWERS), respondents=frame("node a"), directed=True)
    return net


def test_a_respondent_speaks_for_its_outgoing_edges_or_for_all_if_undirected():
    assert cells(in_memory()) == {"ab": "ny", "ac": "yy", "bc": "??", "ca": "??", "cd": "??"}
    undirected = in_memory("source,target a,b b,c c,d", "source,target,layer a,b,work c,b,home", "node b", False)
    assert cells(undirected) == {"ab": "ny", "bc": "yn", "cd": "??"}


def test_a_layer_confines_a_respondent_and_a_blank_does_not():
    evidence = in_memory(respondents="node,layer a, c,home")
    assert cells(evidence) == {"ab": "ny", "ac": "yy", "bc": "??", "ca": "n?", "cd": "n?"}
    assert evidence.respondents.tolist() == [[True, True], [False, False], [True, False], [False, False]]
    assert evidence.surveyed is None
    part = evidence.part(np.ones(5, bool), np.array([False, True]))
    assert part.respondents.ravel().tolist() == [True, False, False, False]


@pytest.mark.parametrize("directed", [False, True])
def test_the_cells_of_honest_respondents_are_the_truth(directed):
    truth = uneven_layers(40, 3, directed=directed)
    links, asked = truth.links, truth.nodes[::3]
    answers = links[links["source"].isin(asked) | (links["target"].isin(asked) & (not directed))]
    given = {"respondents": pd.DataFrame({"node": asked}), "directed": directed, "model": "configuration"}
    evidence = mux_graphdb.reconstruct(links[["source", "target"]], answers, restarts=1, **given).fit.evidence
    assert (evidence.seen == evidence.covered).all()
    assert (evidence.state == truth.on(evidence))[evidence.seen].all()
    assert evidence.seen.all(1).sum() == len(answers.drop_duplicates(["source", "target"]))


def test_an_edge_that_its_respondent_did_not_name_is_refused_and_both_ways_out_work():
    with refused(r"'a' - 'd' is an edge, but a respondent named it in no layer \(.*row 6\)\n.*--conflicts skip"):
        in_memory(FORGETFUL)
    with pytest.warns(MuxWarning, match="1 edge"):
        found = cells(in_memory(FORGETFUL, conflicts="skip"))
    assert (found["ad"], found["ab"]) == ("??", "ny")
    evidence = in_memory(FORGETFUL, respondents="node,layer a,home a,work", layers=["home", "other", "work"])
    assert cells(evidence)["ad"] == "n?n"


@pytest.mark.filterwarnings("ignore:.*a respondent did not name")
def test_an_explicit_no_outlasts_a_respondent_that_forgot():
    answers = "source,target,layer,present a,b,work, a,c,home, a,d,home,false"
    assert cells(in_memory(FORGETFUL, answers, conflicts="skip"))["ad"] == "n?"


@pytest.mark.filterwarnings("ignore:.*a respondent did not name")
def test_under_sum_a_respondent_must_name_as_many_links_as_the_count():
    log = "source,target,count a,b,2 a,c,2 b,c,1"
    with refused("'a' - 'b' is an edge, but a respondent named it in fewer layers than its count"):
        in_memory(log, aggregation="sum")
    assert cells(in_memory(log, aggregation="sum", conflicts="skip"))["ab"] == "?y"


def test_under_and_an_edge_lists_its_links_and_further_pairs_are_absent(db, net):
    rows = frame("source,target,layer a,c, a,b,work b,c,home")
    db.import_links(net, rows, respondents=frame("node a"), aggregation="and", directed=True)
    evidence = db.evidence(net)
    assert cells(evidence) == {"ab": "ny", "ac": "??", "bc": "y?"}
    more = evidence.with_pairs(np.array([1 * 3 + 0]))
    assert more.state[2].tolist() == [UNKNOWN, UNKNOWN]
    db.import_links(net, respondents=frame("node c"))
    assert db.evidence(net).with_pairs(np.array([2 * 3 + 0])).state[-1].tolist() == [ABSENT, ABSENT]


def test_a_graph_of_numbers_takes_respondents():
    known = {"tube": nx.Graph([(0, 1)]), "bus": nx.Graph([(0, 5)])}
    result = mux_graphdb.reconstruct(
        nx.cycle_graph(6), known, model="configuration", respondents=pd.DataFrame({"node": [0], "layer": [None]})
    )
    assert result.fit.evidence.seen.sum() == 4


def test_stored_respondents_are_not_surveyed_and_give_the_same_evidence(db, survey):
    assert respondents_of(db, survey) == ["a home", "a work"]
    assert db.query("MATCH ()-[r:SURVEYED_IN]->() RETURN count(r) AS found")[0]["found"] == 0
    assert (db.show(survey)["respondents"], db.show(survey)["surveyed"]) == (1, 0)
    assert cells(db.evidence(survey)) == cells(in_memory())
    assert not db.import_links(survey, frame(LOG), frame(ANSWERS), respondents=frame("node a a")).changed
    db.drop(survey)
    assert db.query("MATCH (n {network: $net}) RETURN n", {"net": survey}) == []


def test_a_node_is_surveyed_and_a_respondent_apart(db, survey):
    both = frame("node,layer a,home c,home")
    assert db.import_links(survey, surveyed=both, respondents=both).added == {"surveyed": 2, "respondents": 1}
    assert db.import_links(survey, surveyed=both, remove=True).removed == {"surveyed": 2}
    assert db.import_links(survey, respondents=frame("node a"), remove=True).removed == {"respondents": 1}
    assert respondents_of(db, survey) == ["c home"]
    db.import_links(survey, frame(LOG), frame(ANSWERS), replace=True)
    assert respondents_of(db, survey) == []


def test_all_layers_are_those_that_exist_by_then(db, net):
    with refused("row 1: a respondent with no layer answered for all layers, and there are none yet"):
        db.import_links(net, frame(LOG), respondents=frame("node a"))
    db.import_links(net, frame(LOG), frame(ANSWERS), directed=True)
    assert db.import_links(net, respondents=frame("node a")).added == {"respondents": 1}
    db.import_links(net, layers=["zoo"])
    assert cells(db.evidence(net))["ab"] == "ny?"


def test_retired_windows_take_their_respondents_along(db, net):
    events = frame("source,target,time a,b,2024-01-01 a,c,2024-01-02 a,b,2024-01-03")
    db.import_links(net, events, window="1d", respondents=frame("node a"), keep_last=2)
    db.import_links(net, frame("source,target,time a,b,2024-01-04"), keep_last=2)
    assert respondents_of(db, net) == ["a 2024-01-03"]


def test_names_that_no_other_input_has_are_pointed_out(db, survey, mux, write):
    told = mux("import", survey, "--respondents", write("r.csv", "node,layer\na,home\nzed,home\nb,wrok\n"), "--json")
    notes = " ".join(told.json["notes"])
    assert "r.csv, line 3: the node 'zed' is in no other input" in notes
    assert "r.csv, line 4: the layer 'wrok' is in no other input" in notes
    failed = mux("import", survey, "--respondents", write("s.csv", "node,layer\na,home\n,home\n"), code=2)
    assert "line 3: the node is empty" in " ".join(failed.err.split())


def test_an_unnamed_edge_is_found_whichever_comes_last(db, survey):
    with refused(r"'a' - 'd' is an edge.*row 1\)"):
        db.import_links(survey, frame("source,target a,d"))
    with refused(r"'b' - 'c' is an edge.*row 2\)"):
        db.import_links(survey, respondents=frame("node a b"))
    assert (db.show(survey)["edges"], db.show(survey)["respondents"]) == (5, 1)
    skipped = db.import_links(survey, frame("source,target a,d"), respondents=frame("node b"), conflicts="skip")
    assert skipped.left_out == {"omissions by respondents": 2}
    assert not db.import_links(survey, frame("source,target a,d")).changed
    db.reconstruct(survey, model="configuration")
    db.import_links(survey, frame("source,target,layer a,d,home"))
    found = cells(db.evidence(survey))
    assert (found["ad"], found["bc"]) == ("yn", "??")
    assert db.import_links(survey, frame("source,target,layer a,b,work"), remove=True).left_out
    assert cells(db.evidence(survey))["ab"] == "??"


def test_an_edit_in_cypher_counts_and_makes_the_result_stale(db, survey):
    ends = "MATCH (a:MuxNode {network: $net, id: 'c'}), (l:MuxLayer {network: $net, name: 'home'})"
    db.connection.write(f"{ends} CREATE (a)-[:SURVEYED_IN]->(l)", net=survey)
    db.reconstruct(survey, model="configuration")
    assert db.show(survey)["status"] == "current"
    db.connection.write(f"{ends} MATCH (a)-[r:SURVEYED_IN]->(l) DELETE r CREATE (a)-[:RESPONDENT_IN]->(l)", net=survey)
    assert db.show(survey)["status"] == "stale"
    assert cells(db.evidence(survey))["cd"] == "n?"


def test_subsets_and_exports_keep_respondents(db, survey, mux):
    db.subset(survey, "nodes", nodes=["a", "b"])
    assert cells(db.evidence("nodes")) == {"ab": "ny"}
    db.subset(survey, "layer", layers=["home"])
    assert respondents_of(db, "layer") == ["a home"]
    assert "ab" not in cells(db.evidence("layer"))
    assert "--what respondents" in " ".join(mux("export", survey, "o.csv", "--what", "observations").err.split())
    mux("export", survey, "s.csv", "--what", "surveyed", code=2)
    mux("export", survey, "a.csv", "--what", "aggregate")
    mux("export", survey, "r.csv", "--what", "respondents")
    mux("import", "copy", "a.csv", "o.csv", "--respondents", "r.csv", "--directed")
    assert cells(db.evidence("copy")) == cells(db.evidence(survey))


def test_a_sync_keeps_respondents_and_follows_the_conflicts_of_its_query(db, net):
    query = "MATCH (c:Call) RETURN c.from AS source, c.to AS target"
    db.query("CREATE (:Call {from: 'a', to: 'b'}), (:Call {from: 'b', to: 'c'})", write=True)
    db.import_links(net, frame(ANSWERS), cypher=query, respondents=frame("node a"), directed=True)
    db.reconstruct(net, model="configuration")
    db.query("CREATE (:Call {from: 'a', to: 'd'})", write=True)
    with refused("(?s)'a' - 'd' is an edge.*import the query again with --conflicts skip"):
        db.sync(net)
    db.import_links(net, cypher=query, conflicts="skip")
    db.query("CREATE (:Call {from: 'a', to: 'e'})", write=True)
    assert db.sync(net).imported.left_out == {"omissions by respondents": 1}
    assert cells(db.evidence(net)) == {"ab": "ny", "ac": "yy", "ad": "??", "ae": "??", "bc": "??"}
