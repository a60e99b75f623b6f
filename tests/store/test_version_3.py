"""A database that the release with schema version 3 made opens whole, and what is stored has fixed names."""

from dataclasses import fields

import pytest

from mux_graphdb import Run
from mux_graphdb.store import access
from mux_graphdb.store.connection import ReadOnlyError
from mux_graphdb.store.networks import StoredNetwork
from tests.helpers import ROOT, frame

FIXTURE = ROOT / "tests" / "store" / "version_3.cypher"
LISTS = "MATCH (:MuxNode {network: $net})-[r:AGGREGATE]->() UNWIND r.reliabilities AS q RETURN q ORDER BY q"


@pytest.fixture(autouse=True)
def _stored(db):
    blobs = [bytes.fromhex(line) for line in FIXTURE.with_suffix(".hex").read_text("utf-8").split()]
    db.connection.write(FIXTURE.read_text("utf-8"), bytes=blobs)


@pytest.mark.parametrize("may_write", [True, False])
@pytest.mark.parametrize("net", ["bank", "people"])
def test_a_result_is_current_and_as_it_was(db, net, may_write, monkeypatch):
    def forbidden(*_):
        raise ReadOnlyError("This user may only read.")

    if not may_write:
        monkeypatch.setattr(access, "open_writer", forbidden)
    before, result = [row["q"] for row in db.connection.read(LISTS, net=net)], db.result(net)
    assert (result.status, sorted(result.links["reliability"])) == ("current", before)
    assert db.show(net)["schema_version"] == (4 if may_write else 3)


def test_an_edit_from_before_the_migration_is_noticed(db):
    db.connection.write("MATCH (:MuxNode {network: 'bank', id: 'g'})-[r:AGGREGATE]->() SET r.amount = 1.0")
    assert db.show("bank")["status"] == "stale"


def test_rows_options_and_answers_carry_over(db):
    shown = db.show("bank")
    assert shown["settings"] == {"model": "configuration", "seed": 7, "restarts": 2, "known_degrees": True}
    assert (shown["answers"], sorted(db.result("bank").rows["amount"])) == (1, [2, 3.5, 4, 5, 750, 800, 900, 900])
    rows = frame("source,target,layer,time,amount f,a,fee,2026-03-02,6 g,b,pay,2026-03-05,700")
    for row in (rows[:1], rows[1:]):
        db.import_links("bank", row, edge_attributes=["amount"])
    assert sorted(db.reconstruct("bank").rows["amount"]) == [2, 3.5, 4, 5, 6, 750, 800, 900, 900]
    db.import_links("bank", rows[:1], replace=True)
    labels = db.reconstruct("bank").labels[["source", "target", "layer"]]
    assert labels.to_numpy().tolist() == [["f", "a", "fee"], ["f", "b", "pay"], ["g", "b", "pay"]]


def test_a_query_is_synced_with_its_flags_and_annotations(db):
    assert db.show("people")["settings"] == {"keep": "30d", "max_removed": 0.5, "annotate": True}
    assert not db.sync("people").imported.changed
    db.connection.write("MATCH (a:Person {no: 2}), (b:Person {no: 4}) CREATE (a)-[:KNOWS {at: '2026-03-05'}]->(b)")
    labels = db.sync("people").result.labels.query("source == '1' and target == '4'")
    assert dict(zip(labels["layer"], labels["present"], strict=True)) == {"sport": True, "work": False}
    assert db.query("MATCH ()-[r:KNOWS]->() RETURN count(r.mux_layer) AS count") == [{"count": 5}]


def test_no_stored_property_has_lost_its_name(db):
    """Fields are stored by their names, so to rename one takes a migration."""
    stored = {
        label: {key for row in db.connection.read(f"MATCH (n:{label}) RETURN keys(n) AS keys") for key in row["keys"]}
        for label in ("MuxNetwork", "MuxRun")
    }
    added = {"has_repeats", "keep", "keep_last", "changed_rows", "annotate", "tolerance", "fit_options", "readings"}
    added |= {"watch", "dense"}
    unset = {"window", "timezone", "interchange", "declared", "pending_import", "retiring", "since", "until"}
    unset |= {"layer_by", "unlabelled", "max_error", "materialized_threshold"}
    assert set(StoredNetwork("any").properties()) == stored["MuxNetwork"] - {"last_sync"} | added | unset
    unset = {"unit", "expected_row_error", "group", "missing", "new_label_error", "expected_new_label_error"}
    assert {part.name for part in fields(Run)} - stored["MuxRun"] <= unset | {"updated"}
