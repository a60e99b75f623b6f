"""Reasons say what is so and agree with refits, and suspects are the labels that were spoiled."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import mux_graphdb
from mux_graphdb import InputError, StateError, observe
from mux_graphdb.experiments.generators import city
from tests.helpers import frame, model_parts, tables, two_towns, uneven_layers, unexplained


@pytest.mark.parametrize(
    ("model", "regime", "rule"),
    [
        ("auto", "edges", "or"),
        ("auto", "links", "or"),
        ("auto", "cells", "sum"),
        ("configuration", "cells", "or"),
        ("auto", "nodes", "and"),
    ],
)
@pytest.mark.slow
def test_every_open_cell_has_reasons_in_words(model, regime, rule):
    evidence = observe(uneven_layers(50, 3, 8), 0.3, regime, aggregation=rule)
    result = mux_graphdb.reconstruct(evidence, model=model)
    evidence, explained = result.fit.evidence, 0
    for source, target in evidence.nodes[evidence.ends[:: len(evidence.ends) // 12]]:
        found = result.explain(target, source)
        inferred = found.layers[found.layers["basis"] == "inferred"].set_index("layer")
        assert set(found.reasons["layer"]) == set(inferred.index)
        assert not re.search("[\ue000-\ue002]|nan", " ".join([found.summary, *found.reasons["reason"]]))
        assert found.layers["layer"][found.layers["reliability"].idxmax()] in found.summary or rule == "and"
        assert ((found.layers["why"] != "") == (found.layers["basis"] == "forced")).all()
        assert bool(found.notes) == (len(inferred) > 0 and result.run.model != "structured")
        explained += len(inferred)
    assert explained


def test_the_reasons_are_the_models_own_and_the_first_observation_matters():
    links = two_towns()
    labels = links.sample(frac=0.2, random_state=0)
    result = mux_graphdb.reconstruct(links, labels, complete_labels=True)
    before, rest, moved = result.fit, [], []
    for edge in np.flatnonzero(~before.evidence.seen.any(1))[::40][:8]:
        found = result.explain(*before.evidence.nodes[before.evidence.ends[edge]])
        whole = model_parts(result, found.source, found.target).loc["east"].abs().sum()
        rest.append(unexplained(result, found.source, found.target) / whole)
        first = found.observations.iloc[0]
        state = before.evidence.state.copy()
        state[before.evidence.find(*before.evidence.node_positions([first["source"], first["target"]])[:, None])] ^= 1
        change = (mux_graphdb.reconstruct(replace(before.evidence, state=state)).fit.reliability - before.reliability)[
            edge
        ]
        moved.append((change[result.layers.index(first["layer"])] < 0) == (first["effect"] == "raises"))
    assert np.mean(rest) < 0.01
    assert sum(moved) >= 7


@pytest.mark.slow
def test_the_reason_at_an_end_is_what_a_refit_without_its_labels_loses():
    result = mux_graphdb.reconstruct(observe(uneven_layers(120, 2, 8), 0.3, "edges"))
    evidence, said, lost = result.fit.evidence, [], []
    for edge in np.flatnonzero(~evidence.seen.any(1))[::35][:16]:
        parts = model_parts(result, *evidence.nodes[evidence.ends[edge]])
        at_end = (evidence.ends == evidence.ends[edge, 0]).any(1)[:, None]
        refit = mux_graphdb.reconstruct(replace(evidence, state=np.where(at_end, np.int8(-1), evidence.state))).fit
        said.append(parts["source"]["L0"])
        lost.append(logit(result.fit.reliability[edge, 0]) - logit(refit.reliability[edge, 0]))
    assert np.corrcoef(said, lost)[0, 1] > 0.7
    assert 0.4 < np.polyfit(said, lost, 1)[0] < 1.5


@pytest.mark.slow
def test_the_reason_of_positions_is_what_a_refit_without_them_loses_and_says_what_is_so():
    links, stops = city()
    labels = links.merge(links[["source", "target"]].drop_duplicates().sample(frac=0.3, random_state=0))
    result, without = (mux_graphdb.reconstruct(links, labels, nodes=at, complete_labels=True) for at in (stops, None))
    evidence, place, said, lost, checked = result.fit.evidence, stops.set_index("id"), [], [], set()
    for edge in np.flatnonzero(~evidence.seen.any(1))[::8]:
        ends = evidence.nodes[evidence.ends[edge]]
        said.append(model_parts(result, *ends)["attributes"]["metro"])
        lost.append(logit(result.fit.reliability[edge, 1]) - logit(without.fit.reliability[edge, 1]))
        reasons = "\n".join(result.explain(*ends).reasons["reason"])
        if length := re.search(r"it is ([\d.]+) km long", reasons):
            north, east = (place.loc[ends[0]] - place.loc[ends[1]]) * [1, np.cos(np.radians(place["lat"].mean()))]
            assert float(length[1]) == pytest.approx(111.2 * np.hypot(north, east), rel=0.06)
            checked.add("length")
        if count := re.search(r"(\w+) of the (\d+) labelled edges at (.*?) (?:is|are) bus", reasons):
            at_end = labels[(labels[["source", "target"]] == count[3]).any(axis=1)]
            assert int(count[1].replace("none", "0")) == (at_end["layer"] == "bus").sum()
            assert int(count[2]) == len(at_end.drop_duplicates(["source", "target"]))
            checked.add("count")
    assert np.corrcoef(said, lost)[0, 1] > 0.8
    assert checked == {"length", "count"}


@pytest.mark.filterwarnings("ignore:.*had no reverse edge")
def test_a_forced_cell_says_why():
    table = frame("source,target,layer,present a,b,, a,b,x,false b,a,y,true b,c,x,true c,d,,")
    result = mux_graphdb.reconstruct(table.iloc[[0, 1, 3, 4]], layers=["x", "y"], exclusive=True)
    assert result.explain("a", "b").summary.startswith("It must be y, since an edge is in some layer, and every other")
    assert "at most 1 layer" in result.explain("b", "c").layers["why"][1]
    result = mux_graphdb.reconstruct(table.iloc[2:], directed=True, symmetric=["y"])
    assert result.explain("a", "b").layers["why"][1] == "y goes both ways, and the edge back is in it"
    assert result.explain("c", "d").layers["why"][1] == "y goes both ways, and there is no edge back"


def test_an_attribute_that_decides_is_the_largest_reason():
    links = two_towns().assign(layer=lambda rows: np.random.default_rng(0).choice(["slow", "fast"], len(rows)))
    links["minutes"] = (links["layer"] == "slow") * 10 + np.random.default_rng(1).random(len(links))
    result = mux_graphdb.reconstruct(links, links.iloc[::3, :3], complete_labels=True, edge_attributes=["minutes"])
    found, (layer, minutes) = result.explain(*links.iloc[1, :2]), links.iloc[1, 2:]
    assert found.reasons.loc[found.reasons["log_odds"].abs().idxmax(), "part"] == "attributes"
    counted = r"(\d+) of the (\d+) labelled edges with ([\d.]+) to under ([\d.]+)"
    said = re.search(rf"because its minutes is ([\d.]+), and {counted} are {layer}", found.summary)
    assert float(said[1]) == pytest.approx(minutes, rel=0.01)
    peers = links.iloc[::3][
        links["minutes"][::3].map(lambda value: float(said[4]) <= float(f"{value:.3g}") < float(said[5]))
    ]
    assert (int(said[2]), int(said[3])) == ((peers["layer"] == layer).sum(), len(peers))
    with pytest.raises(InputError, match="no node"):
        result.explain("0", "nobody")
    with pytest.raises(InputError, match="no edge"):
        result.explain("0", "0")


def test_suspects_are_the_spoiled_labels():
    links = two_towns()
    labels = links.sample(frac=0.5, random_state=0)
    spoiled = labels[labels["target"].astype(int) < 40].head(5)
    labels.loc[spoiled.index, "layer"] = "east"
    result = mux_graphdb.reconstruct(links, labels, complete_labels=True)
    found = result.suspects(8)
    assert found["chance_wrong"].is_monotonic_decreasing
    caught = found[[{*pair} in [{*row} for row in spoiled.to_numpy()[:, :2]] for pair in found.to_numpy()[:, :2]]]
    assert len(caught) >= 4
    assert set(zip(caught["labelled"], caught["model_says"], strict=True)) == {("east", "west")}
    assert "the model would say west" in result.explain(*caught.iloc[0, :2]).summary
    assert (
        result.sheet(8, "suspects")[["source", "target"]].drop_duplicates().to_numpy().tolist()
        == found.to_numpy()[:, :2].tolist()
    )
    pd.testing.assert_frame_equal(
        mux_graphdb.reconstruct(links, labels, model="configuration", complete_labels=True).suspects(8), found
    )
    links.loc[spoiled.index, "layer"] = "east"
    assert (
        mux_graphdb.reconstruct(links, links, complete_labels=True).suspects(3)["model_says"].str.contains("west").all()
    )
    assert mux_graphdb.reconstruct(links, links, complete_labels=True).labels["chance_wrong"].min() > 0
    with pytest.raises(StateError, match="no labels"):
        mux_graphdb.reconstruct(links[["source", "target"]], layers=["east", "west"]).suspects()


def test_an_export_gives_each_edge_an_answer_unless_a_threshold_is_given(tmp_path):
    result = mux_graphdb.reconstruct(*tables(observe(uneven_layers(60, 5, 2), 0.1)))
    best = result.links.groupby(["source", "target"])["reliability"].max()
    result.export(tmp_path / "sure.csv", 0.5)
    assert len(pd.read_csv(tmp_path / "sure.csv")) == len(result.to_pandas())
    result.export(tmp_path / "both.csv", 0.5, likeliest=True)
    result.export(tmp_path / "all.csv")
    assert (tmp_path / "both.csv").read_text() == (tmp_path / "all.csv").read_text()
    written = pd.read_csv(tmp_path / "all.csv", dtype={"source": str, "target": str})
    assert len(written) == len(result.to_pandas()) + (best < 0.5).sum()
    np.testing.assert_allclose(written.groupby(["source", "target"])["reliability"].max(), best)
