"""A result is replaced in place, and only where it has moved."""

import threading

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import StaleWarning, StateError
from mux_graphdb.store import access, transactions
from tests.helpers import frame, uneven_layers
from tests.kills import UNLINKED
from tests.store.test_interruptions import cut_after

TRUTH = uneven_layers(90, 2)
CELLS = """MATCH (a:MuxNode {network: $net})-[r]->(b:MuxNode) WHERE type(r) = $type OR type(r) STARTS WITH $type + '_'
           RETURN a.id AS source, b.id AS target, r.layer AS layer, r.reliability AS reliability, r.observed AS observed
           ORDER BY source, target, layer"""


@pytest.fixture
def materialized(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, 0.3)
    db.reconstruct(net, "configuration")
    db.materialize(net, 0.4)
    return net


def assert_stored(db, net, result, tolerance=0.0):
    for kind, threshold in (("RECONSTRUCTED", 0.01), ("LAYER", 0.4)):
        stored = db.query(CELLS, {"net": net, "type": kind}).to_frame()
        pd.testing.assert_frame_equal(stored, result.to_pandas(threshold), atol=tolerance + 1e-12)
    degrees = """MATCH (a:MuxNode {network: $net})-[r:IN_LAYER]->(l)
                 RETURN a.id AS node, l.name AS layer,
                        r.estimated_degree AS estimated_degree, r.degree_sd AS degree_sd"""
    both = result.degrees.merge(db.query(degrees, {"net": net}).to_frame(), "outer", ["node", "layer"])
    allowed = tolerance * np.maximum(both["estimated_degree_x"], 1)
    for name in ("estimated_degree", "degree_sd"):
        assert ((both[f"{name}_x"] - both[f"{name}_y"]).abs() <= allowed).all()


@pytest.mark.slow
def test_many_updates_write_little_and_do_not_drift(db, materialized):
    for step in range(1, 6):
        db.observe(materialized, 0.3 + step / 200)
        result = db.reconstruct(materialized, "configuration", tolerance=0.02)
        assert db.show(materialized)["run"]["written_edges"] < len(TRUTH.ends) / 3
        assert_stored(db, materialized, result, 0.02)
    assert_stored(db, materialized, db.reconstruct(materialized, "configuration", tolerance=0))


@pytest.mark.filterwarnings("ignore:.*is stale")
@pytest.mark.slow
def test_new_layers_lost_edges_and_damaged_links_are_mended(db, materialized):
    db.import_links(materialized, TRUTH.links.head(20), truth=True, remove=True)
    db.import_links(materialized, frame("source,target,layer n00001,n00002,L_0 n00001,new,l0"))
    damage = "MATCH (:MuxNode {network: $net})-[r:RECONSTRUCTED]->() WITH r LIMIT 3 DELETE r"
    for _ in range(2):
        db.query(damage, {"net": materialized}, write=True)
        assert_stored(db, materialized, db.reconstruct(materialized, "configuration"))
    types = "MATCH (:MuxNode {network: $net})-[r]->() WHERE r.mux_run IS NOT NULL RETURN DISTINCT r.layer, type(r)"
    found = {tuple(row.values()) for row in db.query(types, {"net": materialized})}
    assert found == set(db.materialize(materialized, 0.4).items())


def test_a_small_update_is_one_transaction(db, materialized, monkeypatch):
    db.observe(materialized, 0.35)
    commits, commit = [], db.connection.commit
    monkeypatch.setattr(db.connection, "commit", lambda *given: commits.append(commit(*given)))
    db.reconstruct(materialized, "configuration")
    assert len(commits) == 1


@pytest.mark.slow
def test_a_reader_never_finds_an_edge_without_links(db, materialized, monkeypatch):
    monkeypatch.setattr(transactions, "BATCH_ROWS", 30)
    db.observe(materialized, 0.5, seed=1)
    over, answers = threading.Event(), []

    def poll():
        while not over.is_set():
            answers.append(db.connection.read(UNLINKED, net=materialized))

    reader = threading.Thread(target=poll)
    reader.start()
    try:
        db.reconstruct(materialized, "configuration")
    finally:
        over.set()
        reader.join()
    assert len(answers) > 3
    assert not any(answers)


@pytest.mark.filterwarnings("ignore:.*is incomplete")
def test_named_queries_answer_after_a_cut_with_a_warning(db, materialized, monkeypatch):
    db.import_links(materialized, layers=["another"])
    with pytest.raises(KeyboardInterrupt), cut_after(db, monkeypatch, 3):
        db.reconstruct(materialized, "configuration")
    assert db.show(materialized)["status"] == "incomplete"
    assert db.query(UNLINKED.replace("RETURN a.id", "RETURN count(*) AS n"), {"net": materialized})[0]["n"] == 0
    for query in ("hubs", "uncertain_edges"):
        with pytest.warns(StaleWarning, match="incomplete"):
            assert db.query(query, {"network": materialized})
    assert_stored(db, materialized, db.reconstruct(materialized, "configuration"))


def test_under_and_links_off_the_aggregate_are_replaced(db, net):
    db.import_links(net, uneven_layers(40, 2, 12).links, truth=True, aggregation="and")
    for fraction in (0.3, 0.6):
        db.observe(net, fraction, "nodes")
        result = db.reconstruct(net)
        db.materialize(net, 0.4) if fraction == 0.3 else None
        assert_stored(db, net, result)


def test_a_simulation_does_not_outlive_its_network(db, materialized, monkeypatch):
    def made_anew_first(*arguments):
        monkeypatch.setattr(access, "lock", lock)
        db.drop(materialized)
        db.import_links(materialized, TRUTH.links, truth=True)
        return lock(*arguments)

    lock = access.lock
    monkeypatch.setattr(access, "lock", made_anew_first)
    with pytest.raises(StateError, match="made anew"):
        db.simulate(materialized, mux_graphdb.Walk(), on=["truth"], write=True)


def test_surveys_are_exported(db, materialized, tmp_path):
    db.observe(materialized, 0.3, "nodes")
    files = {what: tmp_path / f"{what}.csv" for what in ("aggregate", "observations", "surveyed")}
    with pytest.warns(mux_graphdb.MuxWarning, match="what='surveyed'"):
        [db.export(materialized, file, what=what) for what, file in files.items()]
    db.import_links(f"{materialized}-again", files["aggregate"], files["observations"], surveyed=files["surveyed"])
    np.testing.assert_array_equal(db.evidence(f"{materialized}-again").state, db.evidence(materialized).state)
