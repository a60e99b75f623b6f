import pytest

from mux_graphdb import DatabaseError, InputError
from mux_graphdb.server import PrivateServer
from mux_graphdb.server.backup import backup, restore
from mux_graphdb.settings import load_settings
from tests.kills import connect, prepare, state


def test_a_backup_comes_back_whole_and_a_damaged_one_changes_nothing(server, net, tmp_path, write):
    with connect(server) as db:
        prepare(db, net)
        before = state(db, net)
    server.stop()  # so that it is not started again after each step
    dump = backup(server, tmp_path / "all.dump")
    with connect(server) as db:
        db.drop(net)
    server.stop()
    with pytest.raises(InputError, match="nothing was changed"):
        restore(server, write("half.dump", dump.read_bytes()[: dump.stat().st_size // 2]))
    assert restore(server, dump).is_file()
    with connect(server) as db:
        assert state(db, net) == before


def test_data_of_a_later_neo4j_is_not_opened(write):
    write("home/neo4j/state.json", '{"version": "2099.1.0"}')
    with pytest.raises(DatabaseError, match="upgrade mux-graphdb"):
        PrivateServer(load_settings()).start()
