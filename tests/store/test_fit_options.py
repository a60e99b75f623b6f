"""Cross-validation fits the model that was run."""

import json
from dataclasses import fields
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb.inference.evaluation import cross_validate
from mux_graphdb.inference.fitting import FitOptions
from mux_graphdb.store.access import open_network
from mux_graphdb.store.results import read_options
from tests.helpers import tables, uneven_layers

TRUTH = uneven_layers(nodes=150, degree=5)
DEGREES = pd.DataFrame(
    {"node": np.repeat(TRUTH.nodes, 2), "layer": TRUTH.layers * len(TRUTH.nodes), "degree": TRUTH.degrees.ravel()}
)
DEGREES = DEGREES[DEGREES["node"].isin(TRUTH.nodes[TRUTH.ends.ravel()])]


def options_of(db, net):
    return read_options(db.connection, open_network(db.connection, net), db.evidence(net))


def kept_tables(db, net):
    return len(
        db.query("MATCH (t:MuxRunTable {network: $net}) WHERE t.parquet IS NOT NULL RETURN t.name", {"net": net})
    )


@pytest.mark.slow
def test_with_known_degrees_the_estimate_is_near_the_truth(db, net):
    db.import_links(net, TRUTH.links, truth=True)
    db.observe(net, 0.3, "edges")
    db.reconstruct(net, known_degrees=DEGREES)
    true, estimated = (db.evaluate(net, hidden, folds=3).overall.accuracy for hidden in (False, True))
    without = cross_validate(db.evidence(net), FitOptions(), 3).overall.accuracy
    assert abs(estimated - true) < 0.04 < true - without
    assert TRUTH.nodes[0] not in json.dumps(db.show(net))
    assert kept_tables(db, net) == 1
    db.reconstruct(net, "configuration")
    assert len(options_of(db, net).known_degrees) == len(DEGREES)
    db.reset(net, "degrees")
    assert (db.show(net)["status"], options_of(db, net).known_degrees) == ("stale", None)


@pytest.mark.filterwarnings("ignore:.*is stale")
@pytest.mark.slow
def test_the_report_and_a_stale_run_use_the_options(db, net, tmp_path, monkeypatch):
    aggregate, observations = tables(mux_graphdb.observe(TRUTH, 0.3, "edges"))
    db.import_links(net, aggregate, observations)
    db.reconstruct(net, "configuration", 7, known_degrees=DEGREES, restarts=1, prior_strength=50)
    evaluations = []
    monkeypatch.setattr("mux_graphdb.report.page.report_page", lambda *given: evaluations.append(given[5]) or ("", []))
    db.report(net, tmp_path / "report.html")
    assert (
        evaluations[0].overall
        == cross_validate(db.evidence(net), FitOptions("configuration", 7, 1, 50, DEGREES)).overall
    )

    gone = aggregate["source"].iloc[0]
    rest = [table[(table["source"] != gone) & (table["target"] != gone)] for table in (aggregate, observations)]
    db.import_links(net, *rest, replace=True)
    assert db.evaluate(net, folds=2).overall.accuracy > 0.8
    db.drop(net)
    assert kept_tables(db, net) == 0


@pytest.mark.slow
def test_under_and_the_model_is_the_one_asked_for(db, net):
    db.import_links(net, uneven_layers(nodes=40, degree=10).links, truth=True, aggregation="and")
    db.observe(net, 0.4, "nodes")
    assert db.reconstruct(net).run.model == "configuration"
    asked, fitted = (
        cross_validate(db.evidence(net), FitOptions(model), 2).overall for model in ("auto", "configuration")
    )
    assert db.evaluate(net, True, 2).overall == asked != fitted

    as_at_first = """MATCH (r:MuxRun {network: $net}), (n:MuxNetwork {name: $net})
                     REMOVE r.options, r.option_tables, n.digest SET n.schema_version = 1"""
    db.connection.write(as_at_first, net=net)
    assert db.evaluate(net, True, 2).overall == fitted


def test_any_field_of_the_options_comes_back(db, net):
    given = {"model": "configuration", "seed": 2**63 - 1, "restarts": np.int64(2), "prior_strength": 0.5}
    given |= {"coverage": MappingProxyType({"L0": np.float32(0.75), "größe": 0.75}), "missing": 0.1}
    given |= {"em_tolerance": 0.01, "max_iterations": 500, "group": "side"}
    assert {*given, "known_degrees"} == {option.name for option in fields(FitOptions)}
    nodes = pd.DataFrame({"id": TRUTH.nodes, "side": ["left", "right"] * 75})
    db.import_links(net, TRUTH.links[::5].replace("L1", "größe"), nodes=nodes)
    db.reconstruct(net, **given)
    db.reconstruct(net)
    found = options_of(db, net)
    assert {name: getattr(found, name) for name in given} == given
