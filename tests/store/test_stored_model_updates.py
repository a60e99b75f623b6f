"""After a few changes the stored model stands in for a fit, and stays within the tolerance of one."""

import numpy as np
import pandas as pd
import pytest

import mux_graphdb

TOLERANCE = 0.03


@pytest.fixture
def truth(db, net):
    """Stored with a quarter of its edges checked, and reconstructed."""
    found = mux_graphdb.generate("degrees", 1200, 5, seed=1)
    evidence = mux_graphdb.observe(found, 0.25, "edges")
    edge, layer = np.nonzero(evidence.seen)
    labels = evidence.pairs(edge, layer).assign(present=evidence.state[edge, layer] > 0)
    db.import_links(
        net, pd.concat([evidence.pairs(np.arange(len(evidence.ends))).assign(layer="", present=True), labels])
    )
    db.reconstruct(net, tolerance=TOLERANCE)
    return found


def new_edges(truth, rng, count):
    return pd.DataFrame(rng.choice(truth.nodes, (count, 2), replace=False), columns=["source", "target"])


@pytest.mark.slow
def test_over_a_long_history_the_stored_result_is_within_the_tolerance_of_a_fit(db, net, truth):
    rng, updated = np.random.default_rng(0), []
    for _ in range(25):
        evidence, change = db.evidence(net), rng.choice(["add", "remove", "label", "flood"], p=[0.35, 0.25, 0.3, 0.1])
        unlabelled = rng.choice(np.flatnonzero(~evidence.seen.any(1)), rng.integers(1, 4), replace=False)
        if change == "remove":
            db.import_links(net, evidence.pairs(unlabelled), remove=True)
        elif change == "label":
            rows = evidence.pairs(unlabelled[:1], rng.integers(2, size=1))
            db.import_links(net, rows, complete_labels=True)
        else:
            db.import_links(net, new_edges(truth, rng, 80 if change == "flood" else rng.integers(1, 5)))
        run, stored = db.reconstruct(net).run, db.result(net)
        anew = mux_graphdb.reconstruct(db.evidence(net))
        assert np.abs(stored.links["reliability"].to_numpy() - anew.links["reliability"].to_numpy()).max() <= TOLERANCE
        assert stored.status == "current"
        assert not (change == "flood" and run.updated)
        updated.append(run.updated)
    assert 12 < sum(updated) < 24


@pytest.mark.slow
def test_whatever_could_move_a_fit_further_gets_one(db, net, truth):
    rng = np.random.default_rng(0)

    def is_updated(rows=1, nodes=None, **options):
        if rows:
            db.import_links(net, new_edges(truth, rng, rows), nodes=nodes)
        return db.reconstruct(net, **options).run.updated

    assert is_updated()
    assert not is_updated(rows=0)
    assert not is_updated(tolerance=0)
    assert not is_updated(tolerance=TOLERANCE, model="configuration")
    assert not is_updated(model="auto")
    assert is_updated()
    assert not is_updated(nodes=pd.DataFrame({"id": truth.nodes, "age": rng.random(len(truth.nodes))}))
