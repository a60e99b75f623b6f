import numpy as np
import pandas as pd
import pytest

from mux_graphdb import InputError
from mux_graphdb.store import pull
from tests.helpers import PUBLISHED, frame, needs_published, refused, stored, uneven_layers

TRUTH = uneven_layers(60, 3)
RNG = np.random.default_rng(0)
EVENTS = pd.DataFrame({"source": RNG.integers(25, size=300), "target": RNG.integers(25, size=300)})
EVENTS["time"] = 1_700_006_400 + RNG.integers(5 * 86_400, size=300)
DAYS = [day for _, day in EVENTS.groupby(EVENTS["time"] // 86_400)]


def fresh(db, name, *sources, **flags):
    db.import_links(f"{name}-fresh", *sources, **flags)
    return stored(db, f"{name}-fresh")


@pytest.mark.parametrize("lookups", [0, 100_000])
def test_day_by_day_shuffled_and_twice_equals_one_import(db, net, monkeypatch, lookups):
    monkeypatch.setattr(pull, "PAIR_LOOKUPS", lookups)
    for part in (DAYS[3].iloc[::2], DAYS[0], DAYS[4], DAYS[0], DAYS[3], DAYS[2], DAYS[1]):
        db.import_links(net, part, window="1d")
    assert stored(db, net) == fresh(db, net, EVENTS, window="1d")
    assert [row["repeats"] for row in db.query("imports", {"network": net})] == [0] * 7


@pytest.mark.parametrize("truth", [False, True])
@pytest.mark.filterwarnings("ignore:.*older than what is kept")
def test_keep_last_retires_old_windows_and_their_late_events(db, net, truth):
    for day in [*DAYS, DAYS[0]]:
        summary = db.import_links(net, day, window="1d", keep_last=2, truth=truth)
    assert not summary.changed
    assert summary.left_out["rows of retired windows"]
    assert stored(db, net) == fresh(db, net, *DAYS[-2:], window="1d", truth=truth)


def test_remove_takes_an_edge_with_its_last_link_unless_it_was_declared(db, net):
    db.import_links(net, frame("source,target,layer a,b, a,b,x b,c,x b,c,y c,d,y"))
    db.import_links(net, frame("source,target,layer a,b,x c,b,x c,d,y"), remove=True)
    assert stored(db, net) == fresh(db, net, frame("source,target,layer a,b, b,c,y"), layers=["x"])


def test_replace_changes_only_the_difference(db, net):
    db.import_links(net, frame("source,target,layer,weight a,b,x,1 b,c,x,1 c,d,old,1"), truth=True)
    mark = "MATCH (:MuxNode {network: $net, id: 'a'})-[r:LINK]->() RETURN elementId(r) AS id"
    before, snapshot = db.query(mark, {"net": net}), frame("source,target,layer,weight a,b,x,1 b,c,x,2 c,e,y,1")
    summary = db.import_links(net, snapshot, truth=True, replace=True)
    assert summary.updated == {"truth_links": 1}
    assert summary.added == summary.removed == {"nodes": 1, "layers": 1, "edges": 1, "truth_links": 1}
    assert db.query(mark, {"net": net}) == before
    assert stored(db, net) == fresh(db, net, snapshot, truth=True)


def test_a_newer_observation_corrects_an_older_one(db, mux, net, write):
    db.import_links(net, frame("source,target,layer a,b, a,b,x b,c,y"))
    db.reconstruct(net)
    correction = write("new.csv", "source,target,layer,present\nb,a,x,no\n")
    assert "dry run" in mux("import", net, correction, "--dry-run").out
    assert db.show(net)["status"] == "current"
    assert "Corrected: 1" in mux("import", net, correction).out
    for reader in (("query", "hubs", "-p", f"network={net}"), ("export", net, "out.csv"), ("materialize", net)):
        assert "stale" in mux(*reader).err
    assert "stale" in mux("query", f"MATCH (:MuxNode {{network: '{net}'}})-[r:RECONSTRUCTED]->() RETURN r").err
    (run,) = mux("reconstruct", net, "unknown", "--stale", "--json", code=1).json[:1]
    assert {"source": "a", "target": "b", "layer": "x", "before": 1, "after": 0} in run["changes"]
    assert mux("reconstruct", net, "--stale", "--json").json == []


def test_drawn_observations_follow_a_changing_truth(db, net):
    db.import_links(net, TRUTH.links.iloc[::2], truth=True)
    db.observe(net, 0.7, "nodes")
    db.import_links(net, TRUTH.links.iloc[10:], truth=True, replace=True)
    evidence = db.evidence(net)
    assert (evidence.state == db.truth(net).on(evidence))[evidence.seen].all()
    assert evidence.seen.mean() > 0.4


def test_keys_of_the_users_graph_keep_their_type(db, net):
    db.query("CREATE (:Person {of: $net, no: 7})-[:CALLS]->(:Person {of: $net, no: 8})", {"net": net}, write=True)
    db.import_links(
        net, cypher=f"MATCH (a:Person {{of: '{net}'}})-[r]->(b) RETURN a.no AS source, b.no AS target, type(r) AS layer"
    )
    joined = "MATCH (n:MuxNode {network: $net}), (p:Person {of: $net, no: n.key}) RETURN n.id AS id ORDER BY id"
    assert db.query(joined, {"net": net}) == [{"id": "7"}, {"id": "8"}]
    with pytest.raises(InputError, match="once a number and once text"):
        db.import_links(net, cypher="RETURN 7 AS source, '7' AS target")


def test_subsets_of_nodes(db, net, write):
    path = frame("source,target,layer a,b,x b,c,y c,d,x d,e,y").replace("a", "New York")
    db.import_links(net, path, truth=True)
    ways = [
        {"around": "b"},
        {"around": "New York", "hops": 2},
        {"nodes": write("list.txt", "New York\nb\nc\nnobody\n")},
        {"cypher": f"MATCH (n:MuxNode {{network: '{net}'}}) WHERE n.id < 'd' RETURN n"},
    ]
    for way in ways:
        db.subset(net, f"{net}-part", overwrite=True, **way)
        pd.testing.assert_frame_equal(db.truth(f"{net}-part").links, path.head(2))
    with refused("--overwrite"):
        db.subset(net, f"{net}-part", around="b")


def test_a_subset_of_times(db, net):
    db.import_links(net, EVENTS, window="1d")
    db.subset(net, f"{net}-part", since="2023-11-16", until="2023-11-18")
    assert stored(db, f"{net}-part") == fresh(db, net, *DAYS[1:3], window="1d")


@pytest.mark.parametrize("model", ["auto", "configuration"])
def test_an_edge_of_a_dropped_layer_is_not_forced_into_the_rest(db, net, model):
    db.import_links(net, frame("source,target,layer a,b,x b,c,y c,d,z d,e,z"), complete_labels=True)
    db.import_links(net, frame("source,target,layer c,d, e,f, f,g, f,g,z"), complete_labels=False)
    db.subset(net, f"{net}-part", layers=["x", "y"])
    total = db.reconstruct(f"{net}-part", model).links.groupby("source")["reliability"].sum()
    assert list(total.index) == ["a", "b", "e", "f"]
    assert total["f"] < total["e"] < 0.9
    db.import_links(f"{net}-part", frame("source,target,layer,present e,f,x,no e,f,y,no f,g,x,yes"))
    total = db.reconstruct(f"{net}-part", model).links.groupby("source")["reliability"].sum()
    assert (total["e"], total["f"] >= 1) == (0, True)


@pytest.mark.slow
def test_materialized_layers_follow_the_result(db, net):
    db.import_links(net, TRUTH.links.replace({"L0": "a b", "L1": "A`B", "L2": "tube"}), truth=True)
    db.observe(net, 0.2)
    db.reconstruct(net)
    assert db.materialize(net, 0.7) == {"A`B": "LAYER_A_B", "a b": "LAYER_A_B_2", "tube": "LAYER_TUBE"}
    db.observe(net, 1)
    db.reconstruct(net)
    count = "MATCH (:MuxNode {network: $net})-[r:LAYER_TUBE]->() RETURN count(r) AS links"
    assert db.query(count, {"net": net}) == [{"links": TRUTH.member[:, 2].sum()}]
    db.materialize(net, None)
    assert db.query(count, {"net": net}) == [{"links": 0}]


def test_results_as_python_objects(db, net):
    db.import_links(net, TRUTH.links, complete_labels=True)
    result = db.reconstruct(net)
    assert result.to_networkx().number_of_edges() == TRUTH.member.sum()
    assert result.to_scipy()["L1"].sum() == 2 * TRUTH.member[:, 1].sum()
    db.import_links(f"{net}-again", db.export(net, "seen.parquet", what="observations")[0])
    assert stored(db, f"{net}-again") == stored(db, net)


@needs_published
@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("**/*multiplex.edges")), ids=lambda path: path.stem)
def test_published_edge_lists_against_a_plain_count(db, net, path):
    rows = [line.split() for line in path.read_text("utf-8").splitlines()]
    pairs = {frozenset(row[1:3]) for row in rows if row[1] != row[2]}
    summary = db.import_links(net, path, truth=True, dry_run=True)
    assert (summary.nodes, summary.edges) == (len(frozenset().union(*pairs)), len(pairs))


@needs_published
@pytest.mark.parametrize("path", sorted(PUBLISHED.glob("mpx/*.mpx")), ids=lambda path: path.stem)
def test_published_mpx_against_uunet(db, net, path):
    multinet = pytest.importorskip("uunet.multinet", reason="uunet is in the group peers, for Python 3.11 and 3.12")
    theirs, summary = multinet.read(str(path)), db.import_links(net, path, truth=True, dry_run=True)
    assert (summary.nodes, summary.rows) == (multinet.num_actors(theirs), multinet.num_edges(theirs))
