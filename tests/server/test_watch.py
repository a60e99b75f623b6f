"""The name of the watch outlasts a restart, and nothing in which an edit could have gone unseen."""

import json

import pytest

from mux_graphdb import Database
from tests.helpers import frame


@pytest.mark.slow
def test_a_result_stays_checked_unless_another_release_has_run_the_server(server, db, net):
    def status_after_restart(**state):
        server.stop()
        file = server.folder / "state.json"
        file.write_text(json.dumps(json.loads(file.read_text("utf-8")) | state), "utf-8")
        with Database(server.connect()) as again:
            return again.list_networks()["status"].tolist(), again.show(net)["status"]

    db.import_links(net, frame("source,target,layer a,b,x b,c,y a,c,"))
    db.reconstruct(net)
    assert status_after_restart() == (["current"], "current")
    assert status_after_restart(pid=1) == (["unchecked"], "current")
