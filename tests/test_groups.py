"""Many small networks as one: the option, the rows of each group, and cross-validation by groups."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.analysis.properties import whole_and_groups
from mux_graphdb.inference import evaluation
from mux_graphdb.inference.fitting import FitOptions
from tests.helpers import frame, refused, uneven_layers


def village(number):
    links = uneven_layers(20, seed=number).links
    return links.assign(source=links["source"] + f"v{number}", target=links["target"] + f"v{number}")


# The ids of the villages interleave, their numbers sort otherwise as text, and one edge joins two of them.
NUMBERS = [2, 3, 10, 11]
LINKS = pd.concat([*map(village, NUMBERS), frame("source,target,layer n00001v10,n00001v11,L0")], ignore_index=True)
EDGES = LINKS[["source", "target"]].drop_duplicates()
NODES = pd.DataFrame(
    [(f"n{at:05}v{number}", number) for at in range(20) for number in NUMBERS], columns=["id", "village"]
)
NODES = pd.concat([NODES, pd.DataFrame({"id": ["stranger"]})], ignore_index=True)
LABELS = LINKS[~LINKS["target"].str.endswith("v11")]


def reconstruct(labels=LABELS, nodes=NODES, **more):
    return mux_graphdb.reconstruct(EDGES, labels, nodes=nodes, complete_labels=True, **more)


@pytest.fixture(scope="module")
def result():
    return reconstruct(group="village")


def test_a_group_has_the_properties_that_it_has_alone(result):
    table = result.properties(5).table
    assert table["group"].unique().tolist() == ["", "2", "3", "10", "11"]
    alone = mux_graphdb.reconstruct(village(10), nodes=NODES[NODES["village"] == 10], known=True).properties(5).table
    own = table[table["group"] == "10"].drop(columns="group").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, alone)
    assert (table.query("group == '11' and property == 'links'")["variance"] > 0).all()


def test_a_statistic_is_of_the_whole_and_of_each_group(result):
    def sizes(network):
        return {"nodes": len(network.nodes), "edges": len(network.ends)}

    found = result.statistic(sizes, 2)
    assert found.loc["nodes"].set_index("group")["mean"].to_dict() == {"": 81, "2": 20, "3": 20, "10": 20, "11": 20}
    whole, *groups = found.loc["edges", "mean"]
    assert whole == len(EDGES) == sum(groups) + 1
    assert "group" not in reconstruct(model="configuration").statistic(sizes, 2)


def test_a_groups_links_keep_their_weights():
    weighted = LINKS.assign(weight=np.arange(len(LINKS)) + 2.0)
    network = mux_graphdb.reconstruct(weighted, known=True).sample()
    part = dict(whole_and_groups(network, NODES.set_index("id")["village"].convert_dtypes()))["3"]
    own = weighted[weighted["source"].str.endswith("v3") & (weighted["layer"] == "L1")]
    assert part.weights("L1")[part.member[:, 1]].tolist() == own["weight"].tolist()


@pytest.mark.parametrize(
    ("group", "nodes", "words"),
    [
        ("town", NODES, "--group is 'town', which is no attribute of the nodes. They have 'village'"),
        ("village", None, "They have none"),
        ("id", NODES, "as an id has"),
        ("phone", NODES.assign(phone=np.arange(81) * 7919), "81 values on 81 nodes"),
        ("land", NODES.assign(land="in"), "only the value 'in'"),
    ],
)
def test_an_attribute_that_makes_no_groups_is_refused(group, nodes, words):
    with refused(words):
        reconstruct(nodes=nodes, group=group)


def test_cross_validation_hides_whole_groups_only_where_some_have_no_labels(result, monkeypatch):
    labelled, fit = [], evaluation.fit

    def watched(evidence, options):
        labelled.append(np.bincount(evidence.node_groups[evidence.ends[evidence.seen.any(1), 0]], minlength=4))
        return fit(evidence, options)

    def hides_groups(evidence):
        notes = evaluation.cross_validate(evidence, FitOptions("configuration", restarts=1, em_tolerance=0.1)).notes
        return any("whole groups" in note for note in notes)

    monkeypatch.setattr(evaluation, "fit", watched)
    assert hides_groups(result.fit.evidence)
    assert [np.count_nonzero(counts) for counts in labelled] == [2, 2, 2]
    assert all(
        set(counts) <= {0, most} for counts, most in zip(np.transpose(labelled), np.max(labelled, 0), strict=True)
    )
    monkeypatch.setattr(evaluation, "fit", fit)
    assert not hides_groups(replace(result.fit.evidence, group=None))
    for labels in LINKS, village(2):
        assert not hides_groups(reconstruct(labels, group="village").fit.evidence)


def test_a_stored_network_remembers_its_groups(db, mux, net, result):
    db.import_links(net, EDGES, LABELS, nodes=NODES, complete_labels=True)
    assert "They have 'village'" in mux("reconstruct", net, "--group", "town", code=2).err
    assert "Groups: by village" in mux("reconstruct", net, "--group", "village").out
    assert db.reconstruct(net).fit.evidence.group == "village"
    stored = db.result(net)
    assert stored.fit.evidence.group == "village"
    pd.testing.assert_frame_equal(stored.properties(3).table, result.properties(3).table)
    assert "whole groups" in mux("evaluate", net).out
    assert "The links within each group" in mux("properties", net, "--samples", 2, "--plot", "degrees.png").out
    rows = mux("properties", net, "--on", "aggregate", "--json").json["properties"]
    assert {row["group"] for row in rows} == {"", "2", "3", "10", "11"}

    db.reset(net, "group")
    with pytest.warns(mux_graphdb.MuxWarning, match="stale"):
        assert db.result(net).fit.evidence.group == "village"  # The stored model was fitted with them.
    assert "group" not in db.reconstruct(net).properties(2).table


def test_a_truth_has_rows_for_the_groups_too(db, net):
    db.import_links(net, LINKS, nodes=NODES, truth=True)
    db.reconstruct(net, group="village")
    table = db.properties(net, ["truth"]).table
    assert table.query("group == '3' and property == 'links'")["mean"].sum() == len(village(3))
