import pytest

from mux_graphdb import InputError
from tests.helpers import frame, stored

PARTLY = frame("source,target,layer,present a,b,, b,c,x, c,b,y,false c,d,y, d,d,x, d,c,y, a,d,x,false")


def observed(db, net):
    rows = db.query(
        "MATCH (a:MuxNode {network: $net})-[r:OBSERVED]->(b) RETURN a.id + b.id + r.layer AS cell, "
        "r.present AS present",
        {"net": net},
    )
    return {row["cell"]: row["present"] for row in rows}


def test_the_link_table(db, net):
    summary = db.import_links(net, PARTLY, layers=["z"])
    shown = db.show(net)
    assert (shown["nodes"], shown["edges"], shown["layers"], shown["status"]) == (4, 3, ["x", "y", "z"], "new")
    assert observed(db, net) == {"bcx": True, "bcy": False, "cdy": True, "adx": False}
    assert summary.left_out == {"self-loops": 1, "repeated or reversed rows": 1}


def test_importing_twice_changes_nothing(db, net):
    arguments = {"nodes": frame("id,size a,3 lone,4"), "surveyed": frame("node,layer a,x")}
    db.import_links(net, PARTLY, **arguments)
    db.reconstruct(net)
    before = stored(db, net), db.show(net)
    assert not db.import_links(net, PARTLY.iloc[::-1], **arguments).changed
    assert (stored(db, net), db.show(net)) == before


def test_complete_labels_rule_out_the_other_layers(db, net):
    db.import_links(net, frame("source,target,layer a,b,x a,b,y b,c,x c,d,"), complete_labels=True, layers=["z"])
    assert observed(db, net) == {"abx": True, "aby": True, "abz": False, "bcx": True, "bcy": False, "bcz": False}


def test_the_truth_gives_an_aggregate_without_weights_and_no_observations(db, net):
    links = frame("source,target,layer,weight a,b,x,2 a,b,y,3 b,c,x,1")
    weights = "MATCH (:MuxNode {network: $net})-[r:AGGREGATE]->() RETURN r.weight AS weight ORDER BY weight"
    db.import_links(net, links, truth=True)
    assert db.show(net)["observations"] == 0
    assert [row["weight"] for row in db.query(weights, {"net": net})] == [None, None]
    db.import_links(net, links, truth=True, aggregate_weights=True)
    assert [row["weight"] for row in db.query(weights, {"net": net})] == [1, 5]


def test_surveyed_nodes_imply_absences(db, net):
    db.import_links(
        net, frame("source,target,layer a,b,x b,c, c,d,"), layers=["y"], surveyed=frame("node,layer a,x b,x c,x")
    )
    assert db.evidence(net).state.tolist() == [[1, -1], [0, -1], [-1, -1]]


def test_attributes_keep_their_types_and_cannot_overwrite_ours(db, net, write):
    nodes = write("nodes.csv", "id,network,zip,size,lat,odd`}) name\na,other,007,3,51.5,x\nb,,,,,\n")
    db.import_links(net, PARTLY, nodes=nodes)
    (row,) = db.query("MATCH (n:MuxNode {network: $net, id: 'a'}) RETURN n", {"net": net})
    expected = {"attr_network": "other", "zip": "007", "size": 3, "lat": 51.5, "odd`}) name": "x"}
    assert row["n"] == expected | {"network": net, "id": "a", "listed": True}
    assert not db.import_links(net, PARTLY, nodes=nodes).changed


def test_names_like_code_stay_text(db, net):
    code, layer = "a'}) DETACH DELETE n //", "x`]->() \\u0060"
    db.import_links(net, PARTLY.replace({"a": code, "x": layer}))
    db.reconstruct(net)
    assert layer in {row["layer"] for row in db.query("node_links", {"network": net, "id": code, "threshold": 0})}


def test_a_contradiction_is_refused_and_nothing_is_stored(db, net):
    with pytest.raises(InputError, match=r"row 2: 'alpha' - 'beta' is both present and absent.*row 1"):
        db.import_links(net, frame("source,target,layer,present alpha,beta,x,true beta,alpha,x,false"))
    assert net not in set(db.list_networks()["name"])
    assert stored(db, net) == []


def test_rules_hold_from_the_first_import_on(db, net):
    db.import_links(net, frame("source,target a,b"), directed=True)
    db.import_links(net, frame("source,target b,a"))
    assert db.show(net)["edges"] == 2
    with pytest.raises(InputError, match="directed"):
        db.import_links(net, PARTLY, directed=False)


def test_drop_takes_one_network_whole(db, net):
    for name in (net, net + "2"):
        db.import_links(name, PARTLY)
        db.reconstruct(name)
    kept = stored(db, net + "2")
    db.drop(net)
    assert db.query("MATCH (n) WHERE n.network = $net OR n.name = $net RETURN n", {"net": net}) == []
    assert stored(db, net + "2") == kept
