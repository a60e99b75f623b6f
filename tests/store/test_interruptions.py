"""Each command is cut short before each of its transactions in turn, on the real server."""

from contextlib import contextmanager
from itertools import count

import pytest

from mux_graphdb import StateError
from mux_graphdb.store import transactions as access
from tests.helpers import refused, stored, uneven_layers

LINKS = uneven_layers(40, 2).links
COMMANDS = {
    "import": lambda db, net: db.import_links(net, LINKS, truth=True),
    "observe": lambda db, net: db.observe(net, 0.9, "nodes", seed=1),
    "reconstruct": lambda db, net: db.reconstruct(net, "configuration", seed=1),
}


@contextmanager
def cut_after(db, monkeypatch, transactions, rows=50):
    commit, done = db.connection.commit, count()

    def cut(statements, *more):
        if next(done) == transactions:
            raise KeyboardInterrupt
        commit(statements, *more)

    with monkeypatch.context() as patch:
        patch.setattr(access, "BATCH_ROWS", rows)
        patch.setattr(db.connection, "commit", cut)
        yield


def prepared(db, net):
    db.import_links(net, LINKS.iloc[::2], truth=True)
    db.observe(net, 0.3)
    db.reconstruct(net, "configuration")
    return net


def copied(db, net, new):
    """A network in the same state, in one query and not by all the commands that led to it."""
    db.connection.write(
        """MATCH (old) WHERE old.network = $net OR (old:MuxNetwork AND old.name = $net)
           CREATE (copy:$(labels(old)))
           SET copy = CASE WHEN old:MuxNetwork THEN old {.*, name: $new, identity: $new}
                           ELSE old {.*, network: $new} END
           WITH collect([old, copy]) AS pairs UNWIND pairs AS pair WITH pairs, pair[0] AS old, pair[1] AS a
           MATCH (old)-[r]->(other) WITH a, r, [pair IN pairs WHERE pair[0] = other][0][1] AS b
           CREATE (a)-[copy:$(type(r))]->(b) SET copy = properties(r)""",
        net=net,
        new=new,
    )
    return new


def state(db, net):
    query = """MATCH (a:MuxNode {network: $net})-[r]->(b) WHERE NOT type(r) IN ['LINK', 'OBSERVED']
               RETURN a.id, b.id, b.name, type(r), r.layer, properties(r)
               ORDER BY a.id, b.id, b.name, type(r), r.layer"""
    return db.show(net)["status"], stored(db, net), list(db.query(query, {"net": net}))


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_a_cut_shows_the_former_state_or_incomplete_and_a_rerun_mends_it(db, net, monkeypatch, command):
    run = COMMANDS[command]
    former = state(db, prepared(db, net))
    whole = copied(db, net, f"{net}-whole")
    assert state(db, whole) == former
    run(db, whole)
    expected = state(db, whole)
    for transactions in count():
        name = copied(db, net, f"{net}-{transactions}")
        try:
            with cut_after(db, monkeypatch, transactions):
                run(db, name)
            break
        except KeyboardInterrupt:
            pass
        if state(db, name) != former:
            assert db.show(name)["status"] == "incomplete"
            with pytest.raises(StateError, match="incomplete"):
                db.result(name)
        run(db, name)
        assert state(db, name) == expected
    assert transactions > 1


@pytest.mark.slow
def test_half_an_import_is_not_taken_for_data(db, net, monkeypatch):
    with pytest.raises(KeyboardInterrupt), cut_after(db, monkeypatch, 2):
        db.import_links(net, LINKS, truth=True)
    with pytest.raises(StateError, match="incomplete"):
        db.reconstruct(net)
    with refused("--force", StateError):
        db.import_links(net, LINKS.head(1), truth=True)
    assert db.import_links(net, LINKS.head(1), truth=True, force=True).status == "new"


@pytest.mark.slow
def test_half_a_drop_can_only_be_dropped(db, net, monkeypatch):
    prepared(db, net)
    with pytest.raises(KeyboardInterrupt), cut_after(db, monkeypatch, 2):
        db.drop(net)
    with pytest.raises(StateError, match="mux drop"):
        db.import_links(net, LINKS)
    db.drop(net)
    assert stored(db, net) == []


TIMED = LINKS.head(36).drop(columns="layer").assign(time=[at % 4 * 86_400 for at in range(36)])
CHANGES = {
    "remove": lambda db, net: db.import_links(net, TIMED.iloc[10:], remove=True),
    "replace": lambda db, net: db.import_links(net, TIMED.iloc[::3], replace=True, max_removed=1),
    "keep_last": lambda db, net: db.import_links(net, TIMED.head(5).assign(time=4 * 86_400), keep_last=2),
}


def evolving(db, net, **rules):
    db.import_links(net, TIMED.iloc[:24], window="1d", **rules)
    db.import_links(net, TIMED.iloc[12:, :2].assign(**{"count": 1} if rules else {}))
    return net


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "rules"), [*((name, {}) for name in CHANGES), ("keep_last", {"aggregation": "sum"})]
)
@pytest.mark.filterwarnings("ignore:.*match nothing that is stored")
def test_an_import_that_takes_things_away_is_finished_by_a_rerun(db, net, monkeypatch, change, rules):
    CHANGES[change](db, copied(db, evolving(db, net, **rules), f"{net}-whole"))
    expected = state(db, f"{net}-whole")
    for transactions in count(1):
        name = copied(db, net, f"{net}-{transactions}")
        try:
            with cut_after(db, monkeypatch, transactions, rows=12):
                CHANGES[change](db, name)
            break
        except KeyboardInterrupt:
            assert db.show(name)["status"] == "incomplete"
        CHANGES[change](db, name)
        assert state(db, name) == expected
    assert transactions > 1
