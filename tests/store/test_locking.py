import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mux_graphdb import MuxError, MuxWarning
from mux_graphdb.store import access
from mux_graphdb.store.access import open_writer
from mux_graphdb.store.connection import Statement
from tests.helpers import uneven_layers

LINKS = uneven_layers().links


@pytest.fixture(autouse=True)
def _quick_watch(monkeypatch):
    monkeypatch.setattr(access, "WATCH_SECONDS", 0.1)


def test_writers_of_one_network_queue_and_others_go_ahead(db, net):
    db.import_links(net, LINKS.head(40), complete_labels=True)
    with ThreadPoolExecutor(3) as threads:
        with open_writer(db.connection, net):
            waiting = [threads.submit(db.import_links, net, part) for part in (LINKS.iloc[40:90], LINKS.iloc[70:])]
            waiting.append(threads.submit(db.reconstruct, net))
            assert db.import_links(f"{net}-other", LINKS).changed
            time.sleep(0.5)
            assert not any(future.done() for future in waiting)
        *_, result = (future.result() for future in waiting)
    shown = db.show(net)
    assert shown["edges"] == len(LINKS[["source", "target"]].drop_duplicates())
    assert (shown["status"] == "current") == (result.fit.evidence.seen.sum() == shown["observations"])


def test_a_writer_that_falls_silent_loses_the_lock_and_writes_nothing(db, net, monkeypatch):
    db.import_links(net, LINKS)
    monkeypatch.setattr(access, "SILENT_SECONDS", 0.5)
    monkeypatch.setattr(access, "BEAT_SECONDS", 600)
    with open_writer(db.connection, net) as silent:
        db.reconstruct(net, "configuration")
        silent.begin("observe")
        with pytest.raises(MuxError, match="lock"):
            silent.flush()
    assert db.show(net)["status"] == "current"


@pytest.mark.slow
def test_a_writer_that_is_only_slow_keeps_the_lock(db, net, monkeypatch):
    db.import_links(net, LINKS.head(9))
    monkeypatch.setattr(access, "SILENT_SECONDS", 3)
    monkeypatch.setattr(access, "BEAT_SECONDS", 0.05)
    with ThreadPoolExecutor(2) as threads:
        with open_writer(db.connection, net) as slow:
            waiting = [threads.submit(db.import_links, net, LINKS) for _ in range(2)]  # who also spare each other
            time.sleep(5)
            assert not any(future.done() for future in waiting)
            slow.finish()
        assert sorted(future.result().changed for future in waiting) == [False, True]


def test_a_terminated_transaction_that_stays_open_disturbs_no_writer(db, net):
    db.import_links(net, LINKS.head(9))
    with access.lock(db.connection, f"{net}-other") as other:
        ending = """SHOW TRANSACTIONS YIELD transactionId AS id, metaData WHERE metaData.mux_lock = $name
                    TERMINATE TRANSACTIONS id YIELD message RETURN message"""
        assert len(db.connection.write(ending, name=f"{net}-other")) == 1
        for _ in range(20):
            with access.lock(db.connection, net) as beat:
                beat()
        with pytest.raises(MuxError, match="lock"):
            other()


@pytest.mark.filterwarnings("ignore:.*No node has that")
def test_no_batch_lands_on_what_another_writer_has_changed(db, net):
    db.import_links(net, LINKS)
    with open_writer(db.connection, net) as writer:
        db.query("MATCH (n:MuxNetwork {name: $net}) SET n.writes = n.writes + 1", {"net": net}, write=True)
        writer.add([Statement("CREATE (:MuxNode {network: $net, id: 'late'})", {"net": net})])
        with pytest.raises(MuxError, match="Something else changed"):
            writer.flush()
    assert db.query("find_node", {"network": net, "text": "late"}) == []


@pytest.mark.parametrize("exists", [True, False])
def test_the_next_writer_sees_a_killed_writers_last_commit(db, net, exists):
    def revision():
        with open_writer(db.connection, net, create=True) as writer:
            return writer.network.revision

    db.import_links(net if exists else f"{net}-other", LINKS.head(9))
    with ThreadPoolExecutor(1) as thread, db.connection.session(write=True) as session:
        with session.begin_transaction() as on_its_way:
            on_its_way.run("MERGE (n:MuxNetwork {name: $net}) SET n.revision = 77, n.status = 'new'", net=net).consume()
            seen = thread.submit(revision)
            time.sleep(0.5)
        assert seen.result() == 77


def test_a_writer_that_cannot_see_the_holder_says_so_and_waits(db, net, monkeypatch):
    """Community has no roles. A lock without its metadata is as invisible as another user's is to an architect."""
    db.import_links(net, LINKS.head(9))
    monkeypatch.setattr(access, "SILENT_SECONDS", 0.2)
    with db.connection.session(write=True) as session, ThreadPoolExecutor(1) as thread:
        with pytest.warns(MuxWarning, match="TRANSACTION MANAGEMENT") as warned, session.begin_transaction() as hidden:  # noqa: PT031
            hidden.run("CREATE (:MuxLock {network: $net})", net=net).consume()
            waiting, deadline = thread.submit(db.drop, net), time.monotonic() + 30
            while not warned and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not waiting.done()
            hidden.rollback()
        waiting.result()
