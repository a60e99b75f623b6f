"""Attributes of edges in Neo4j, through all that can happen to a network."""

import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.store import transactions
from tests.helpers import frame, stored

EDGES = frame("source,target,layer,size,channel a,b,,1,call a,c,,NA,mail b,c,,3, a,b,x,, c,d,y,4,call")
BOTH = ["size", "channel"]


def values(db, net, name="size"):
    """By edge, without the missing ones."""
    evidence = db.evidence(net)
    column = evidence.edge_attributes[name].dropna()
    return {"".join(evidence.nodes[evidence.ends[edge]]): value for edge, value in column.items()}


def test_the_evidence_is_the_same_as_in_memory(db, net):
    table = EDGES.assign(time=["100", "200", "", "50000", "300"])
    db.import_links(net, table, edge_attributes=BOTH)
    aggregate, observations = table[table["layer"] == ""], table[table["layer"] != ""]
    expected = mux_graphdb.reconstruct(aggregate, observations, edge_attributes=BOTH).fit.evidence.edge_attributes
    assert expected.shape == (4, 13)
    pd.testing.assert_frame_equal(db.evidence(net).edge_attributes, expected, check_exact=True, check_index_type=True)


@pytest.mark.slow
def test_later_imports(db, net):
    db.import_links(net, EDGES, edge_attributes=BOTH)
    db.reconstruct(net, "configuration")
    assert db.import_links(net, EDGES[::-1], edge_attributes=BOTH).status == "current"
    assert db.import_links(net, EDGES.drop(columns=BOTH)).status == "current"
    assert db.import_links(net, frame("source,target,layer,size a,b,x,9"), edge_attributes=["size"]).status == "current"
    summary = db.import_links(net, frame("source,target,size b,a,2 b,c,"), edge_attributes=["size"])
    assert (summary.status, summary.updated) == ("stale", {"edges": 1})
    assert values(db, net) == {"ab": 2, "bc": 3, "cd": 4}

    text = frame("source,target,size a,c,large b,c,")
    assert db.import_links(net, text, edge_attributes=["size"]).updated == {"edges": 1}
    assert not db.import_links(net, text, edge_attributes=["size"]).changed
    assert not db.import_links(net, frame("source,target,size a,b,2 a,c,"), edge_attributes=["size"]).changed
    assert values(db, net) == {"ab": "2", "ac": "large", "bc": "3", "cd": "4"}
    assert db.evidence(net).edge_attributes["size"].dtype == "str"

    db.import_links(net, frame("source,target a,c"), remove=True)
    assert values(db, net) == {"ab": 2, "bc": 3, "cd": 4}
    db.import_links(net, EDGES.drop(columns="channel"), edge_attributes=["size"], replace=True, force=True)
    assert db.show(net)["edge_attributes"] == list(db.evidence(net).edge_attributes) == ["size"]
    db.import_links(f"{net}-new", EDGES.drop(columns="channel"), edge_attributes=["size"])
    assert stored(db, net) == stored(db, f"{net}-new")


def test_retired_windows_give_no_values(db, net):
    table = frame("source,target,time,size a,b,2024-01-01,1 a,b,2024-01-02,3 a,c,2024-01-01,5 b,c,2024-01-03,7 c,d,,9")
    db.import_links(net, table[:3], window="1d", edge_attributes=["size"])
    assert values(db, net) == {"ab": 2, "ac": 5}
    db.import_links(net, table, keep_last=2, edge_attributes=["size"])
    assert values(db, net) == {"ab": 3, "bc": 7, "cd": 9}
    assert list(db.evidence(net).edge_attributes) == ["size"]


@pytest.mark.slow
def test_subsets_and_exports_keep_them(db, net, tmp_path, monkeypatch):
    monkeypatch.setattr(transactions, "BATCH_ROWS", 1)
    db.import_links(net, EDGES.assign(time=["100", "", "", "", ""]), edge_attributes=BOTH, layers=["z"])
    db.subset(net, f"{net}-part", nodes=["a", "b", "c"])
    assert values(db, f"{net}-part", "channel") == {"ab": "call", "ac": "mail"}
    assert values(db, f"{net}-part", "events: count") == {"ab": 1}
    db.subset(net, f"{net}-part", layers=["x", "z"], overwrite=True)
    assert values(db, f"{net}-part") == {"ab": 1, "bc": 3}
    for ending in ("csv", "parquet", "graphml", "gexf"):
        (path,) = db.export(net, tmp_path / f"aggregate.{ending}", what="aggregate")
        db.import_links(f"{net}-{ending}", path, edge_attributes=BOTH)
        pd.testing.assert_frame_equal(
            db.evidence(f"{net}-{ending}").edge_attributes, db.evidence(net).edge_attributes[sorted(BOTH)]
        )


def test_names_are_only_text_and_never_ours(db, net):
    ours = ["declared", "weight", "count", "reliabilities", "label_doubts", "next_count", "mux_run", "events: span"]
    odd = ["a` b}) $x '", "line", "time", "größe"]
    table = frame("source,target a,b").assign(**dict.fromkeys(ours + odd, 0.5))
    db.import_links(net, table, edge_attributes=ours + odd)
    names = sorted([f"attr_{name}" for name in ours] + odd)
    (row,) = db.query("MATCH (:MuxNode {network: $net})-[r:AGGREGATE]->() RETURN properties(r) AS r", {"net": net})
    assert row["r"] == dict.fromkeys(names, 0.5) | {"declared": True, "weight": 0.5}
    assert db.show(net)["edge_attributes"] == list(db.evidence(net).edge_attributes) == names


def test_the_command_line(db, net, mux, write):
    path = write("calls.csv", "source,target,duration,cost\na,b,12,1\nb,c,,2\n")
    assert "'duration', 'cost'" in mux("import", net, path, "--edge-attributes", "length", code=2).err.replace(
        "\n", " "
    )
    assert net not in db.list_networks()["name"].tolist()
    preview = mux("import", net, path, "--edge-attributes", "duration", "--dry-run", "--json").json["preview"]
    assert preview[0]["attribute: duration"] == 12
    notes = mux("import", net, path, "--edge-attributes", "duration", "--json").json["notes"]
    assert any("'cost'" in note and "--edge-attributes" in note for note in notes)
    mux("import", net, "--cypher", "RETURN 'c' AS source, 'd' AS target, 'sms' AS type", "--edge-attributes", "type")
    shown = mux("show", net, "--json").json
    assert (shown["edge_attributes"], shown["layers"]) == (["duration", "type"], [])


@pytest.mark.parametrize("column", ["time", "weight"])
def test_a_network_that_does_not_say_whether_it_has_events(db, net, column):
    db.import_links(net, frame(f"source,target,{column} a,b,100 b,c,200"), layers=["x", "y"])
    db.query(
        "MATCH (n:MuxNetwork {name: $net}) SET n.schema_version = 1 REMOVE n.timed, n.edge_attributes",
        {"net": net},
        write=True,
    )
    db.import_links(net, frame("source,target c,d"))
    assert ("events: count" in db.evidence(net).edge_attributes) == (column == "time")
    db.reconstruct(net, "configuration")
    assert db.query("MATCH (n:MuxNetwork {name: $net}) RETURN n.timed AS t", {"net": net})[0]["t"] == (column == "time")
