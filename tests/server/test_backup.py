import errno
import json
import shutil
import tarfile

import pytest

from mux_graphdb import Database, DatabaseError, InputError, MuxWarning
from mux_graphdb.server import PrivateServer
from mux_graphdb.server.backup import backup, restore
from mux_graphdb.server.process import dump_database, keep_former
from mux_graphdb.settings import load_settings
from tests.kills import prepare, state


def unopenable(server, path):
    """A dump that loads, since that only unpacks it and reads its version, although no server can open its store."""
    with tarfile.open(path, "w:gz") as archive:
        archive.add(server.folder / "data" / "databases" / "neo4j" / "neostore", "neostore")
    return path


@pytest.mark.slow
def test_a_backup_comes_back_whole_and_a_damaged_one_changes_nothing(server, net, tmp_path, write):
    with Database(server.connect()) as db:
        prepare(db, net)
        before = state(db, net)
    server.stop()  # so that it is not started again after each step
    dump = backup(server, tmp_path / "all.dump")
    with Database(server.connect()) as db:
        db.drop(net)
    server.stop()
    with pytest.raises(InputError, match=r"nothing was changed.*Failed to load"):
        restore(server, write("half.dump", dump.read_bytes()[: dump.stat().st_size // 2]))
    with pytest.raises(InputError, match=r"cannot open the database.*nothing was changed"):
        restore(server, unopenable(server, tmp_path / "old.dump"))
    assert not list(server.folder.glob("before-restore-*"))
    assert restore(server, dump).is_file()
    with Database(server.connect()) as db:
        assert state(db, net) == before


@pytest.mark.slow
def test_data_is_dumped_before_a_newer_neo4j_opens_it(server, net):
    with Database(server.connect()) as db:
        prepare(db, net)
        before = state(db, net)
    server.stop()
    file = server.folder / "state.json"
    file.write_text(json.dumps(json.loads(file.read_text("utf-8")) | {"version": "5.0.0"}), "utf-8")
    with pytest.warns(MuxWarning, match="A backup is in"), Database(server.connect()) as db:
        db.drop(net)
    server.stop()
    restore(server, next(server.folder.glob("before-neo4j-*.dump"))).unlink()
    with Database(server.connect()) as db:
        assert state(db, net) == before


def test_data_of_a_later_neo4j_is_not_opened(write):
    write("home/neo4j/state.json", '{"version": "2099.1.0"}')
    with pytest.raises(DatabaseError, match="upgrade mux-graphdb"):
        PrivateServer(load_settings()).start()


@pytest.mark.parametrize("moved", [(), ("databases",), ("databases", "transactions")])
def test_a_restore_that_was_cut_short_is_finished_before_the_next_start(write, moved):
    write("home/neo4j/password", "secret")
    write("home/neo4j/data/databases/system/file", "users")
    for part in ("databases", "transactions"):
        if part not in moved:
            write(f"home/neo4j/data/{part}/neo4j/old", "old")
        write(f"home/neo4j/{'data' if part in moved else 'restored'}/{part}/neo4j/file", "new")
    private = PrivateServer(load_settings())
    private.prepare()
    assert sorted(file.read_text("utf-8") for file in private.folder.glob("data/*/*/*")) == ["new", "new", "users"]
    assert not private.restored.exists()


def test_a_former_database_that_cannot_be_saved_stops_a_restore_and_leaves_no_litter(write, monkeypatch):
    write("home/neo4j/state.json", '{"version": "2099.1.0"}')  # so that it cannot be dumped
    write("home/neo4j/data/databases/neo4j/file", "old")
    private = PrivateServer(load_settings())

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", full)
        with pytest.raises(DatabaseError, match=r"nothing was changed.*No space left"):
            keep_former(private, private.folder / "before-restore-1", dump_database)
    assert not list(private.folder.glob("before-restore-*"))
    with pytest.warns(MuxWarning, match="plain files"):
        assert (
            keep_former(private, private.folder / "before-restore-1", dump_database) / "databases/neo4j/file"
        ).read_text("utf-8") == "old"
