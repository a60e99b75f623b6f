import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import StaleWarning, StateError, observe
from tests.helpers import REGIMES, frame, refused, stored, tables, uneven_layers

TRUTH = uneven_layers(45, 3)


def read(db, net, pattern, columns):
    return db.query(f"MATCH (a:MuxNode {{network: $net}})-{pattern}->(b) RETURN {columns}", {"net": net}).to_frame()


@pytest.mark.parametrize("model", ["configuration", "auto"])
@pytest.mark.parametrize("regime", REGIMES)
def test_through_neo4j_equals_in_memory(db, net, regime, model):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, 0.3, regime)
    db.reconstruct(net, model, seed=3)
    ends = "a.id AS source, b.id AS target"
    in_memory = mux_graphdb.reconstruct(
        read(db, net, "[r:AGGREGATE]", f"{ends} ORDER BY rand()"),
        read(db, net, "[r:OBSERVED]", f"{ends}, r.layer AS layer, r.present AS present ORDER BY rand()"),
        layers=TRUTH.layers,
        surveyed=read(db, net, "[r:SURVEYED_IN]", "a.id AS node, b.name AS layer"),
        model=model,
        seed=3,
    )
    columns = f"{ends}, r.layer AS layer, r.reliability AS reliability, r.observed AS observed"
    written = read(db, net, "[r:RECONSTRUCTED]", f"{columns} ORDER BY source, target, layer")
    pd.testing.assert_frame_equal(written, in_memory.links.query("reliability >= 0.01").reset_index(drop=True))
    columns = "a.id AS node, b.name AS layer, r.estimated_degree AS estimated_degree, r.degree_sd AS degree_sd"
    pd.testing.assert_frame_equal(read(db, net, "[r:IN_LAYER]", f"{columns} ORDER BY node, layer"), in_memory.degrees)
    result = db.result(net)
    for table in ("links", "degrees", "labels", "coverage"):
        pd.testing.assert_frame_equal(getattr(result, table), getattr(in_memory, table))


def test_the_options_of_the_em_and_a_threshold_reach_the_commands(db, mux, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, 0.3)
    cut = mux("reconstruct", net, "--model=configuration", "--max-iterations=2", "--em-tolerance=0", "--json")
    assert (cut.json["iterations"], cut.json["converged"]) == (2, False)
    assert "Raise --max-iterations" in cut.err
    assert db.result(net).run.log_likelihood == cut.json["log_likelihood"] < 0
    for how in ([], ["--cross-validate", "--folds=2"]):
        low, high = (mux("evaluate", net, "--threshold", q, "--json", *how).json for q in (0.2, 0.8))
        assert low["recall"] > high["recall"]
        assert (low["threshold"], low["auc"]) == (0.2, high["auc"])


def test_coverage_is_given_reported_and_kept_for_cross_validation(db, mux, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, [0.6, 0.3, 0.3], "links")
    assert "On record in L0: 60.0% of its links (given)" in mux("reconstruct", net, "--coverage", "L0=0.6").out
    run = mux("show", net, "--json").json["run"]
    assert run["recording_rates_low"][1] < run["recording_rates"][1] < run["recording_rates_high"][1]
    mux("reconstruct", net, "--coverage", "L0=0.6,L1=0.3,L2=0.3")
    assert mux("evaluate", net, "--cross-validate", "--folds", 2, "--json").json["accuracy"] is None
    assert db.show(net)["settings"]["coverage"] == {"L0": 0.6, "L1": 0.3, "L2": 0.3}
    assert "names each layer" in mux("reconstruct", net, "--coverage", "0.5", code=2).err


def test_the_result_does_not_depend_on_the_truth(db, net):
    db.import_links(net, TRUTH.links.assign(weight=1 + np.arange(len(TRUTH.links))), truth=True)
    db.observe(net, 0.3)
    before = db.reconstruct(net).links
    db.query("MATCH (:MuxNode {network: $net})-[r:LINK]->() DELETE r", {"net": net}, write=True)
    pd.testing.assert_frame_equal(db.reconstruct(net).links, before)


def test_a_result_replaces_the_former_one_whole(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, 0.1)
    db.reconstruct(net)
    db.observe(net, 1.0)
    assert db.show(net)["status"] == "stale"
    with pytest.warns(StaleWarning):
        db.result(net)
    result = db.reconstruct(net)
    assert len(read(db, net, "[r:RECONSTRUCTED]", "r")) == TRUTH.member.sum()
    assert len(read(db, net, "[r:IN_LAYER]", "r")) == len(result.degrees)
    assert (result.degrees["degree_sd"] == 0).all()
    assert [row["run"] for row in db.query("runs", {"network": net})] == [1, 2]


def test_observe_replaces_its_own_observations_and_never_the_users(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.import_links(net, TRUTH.links.head(5))
    before = stored(db, net)
    db.observe(net, 0.9, "nodes")
    assert db.show(net)["observations"] > 100
    db.observe(net, 0.0)
    assert stored(db, net) == before


def test_what_is_missing_is_named(db, net):
    db.import_links(net, frame("source,target,layer a,b,x b,c,"))
    with refused("--layers"):
        db.reconstruct(net)
    with refused("--truth"):
        db.observe(net, 0.5)
    with pytest.raises(StateError, match="mux reconstruct"):
        db.result(net)


@pytest.mark.parametrize(("rule", "directed"), [("sum", False), ("and", False), ("and", True), ("or", True)])
@pytest.mark.slow
def test_other_rules_outlast_the_database(db, net, rule, directed):
    truth = uneven_layers(50, 2, 10, directed=directed)
    db.import_links(net, truth.links, truth=True, aggregation=rule, directed=directed)
    assert db.show(net)["edges"] == (truth.member.all(1).sum() if rule == "and" else len(truth.ends))
    db.observe(net, 0.4, "nodes")
    fitted, again = db.reconstruct(net), db.result(net)
    pd.testing.assert_frame_equal(
        *(result.links.query("reliability >= 0.01").reset_index(drop=True) for result in (fitted, again))
    )
    pd.testing.assert_frame_equal(fitted.degrees, again.degrees)
    assert db.evaluate(net).overall.auc > 0.6


def test_without_a_truth_evaluate_cross_validates(db, mux, net, write):
    aggregate, observations = tables(observe(TRUTH, 0.4))
    db.import_links(net, aggregate, observations)
    degrees = write("degrees.csv", f"node,layer,degree\n{aggregate['source'][0]},L0,1\n")
    assert "known degrees" in mux("reconstruct", net, "--degrees", degrees).out
    scores = mux("evaluate", net, "--json").json
    assert (scores["against"], scores["cells"]) == ("observations", len(observations))
    assert all(row["bound_variance"] > 0 for row in mux("bound", net, "--json").json)
