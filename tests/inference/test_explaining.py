"""Reasons add up and point the right way, and suspects are the labels that were spoiled."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import mux_graphdb
from mux_graphdb import InputError, MuxWarning, Result, StateError
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.synthetic.observe import observe
from tests.helpers import tables, uneven_layers


def two_towns(size=40, seed=0):
    """Two layers that each hold one half of the nodes, and the edges between them at random."""
    rng = np.random.default_rng(seed)
    pairs = np.argwhere(np.triu(rng.random((2 * size,) * 2) < 0.02, 1))
    within = np.argwhere(np.triu(rng.random((size, size)) < 0.25, 1))
    pairs = np.unique(np.vstack([pairs, within, within + size]), axis=0)
    layer = np.where(
        pairs[:, 0] >= size, "east", np.where(pairs[:, 1] < size, "west", rng.choice(["east", "west"], len(pairs)))
    )
    return pd.DataFrame({"source": pairs[:, 0].astype(str), "target": pairs[:, 1].astype(str), "layer": layer})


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
def test_reasons_add_up_to_the_log_odds(model, regime, rule):
    evidence = observe(uneven_layers(50, 3, 8), 0.3, regime, aggregation=rule)
    result = Result(fit(evidence, FitOptions(model)))
    evidence, explained = result.fit.evidence, 0
    for source, target in evidence.nodes[evidence.ends[:: len(evidence.ends) // 12]]:
        found = result.explain(target, source)
        inferred = found.layers[found.layers["basis"] == "inferred"].set_index("layer")
        assert set(found.reasons["layer"]) == set(inferred.index)
        sums = found.reasons.groupby("layer")["log_odds"].sum()[inferred.index]
        np.testing.assert_allclose(sums, logit(inferred["reliability"].clip(1e-12, 1 - 1e-12)), atol=1e-6)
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
        parts = found.reasons.set_index(["layer", "part"])["log_odds"].abs()
        rest.append(parts["east", "rest"] / parts["east"].sum())
        first = found.observations.iloc[0]
        state = before.evidence.state.copy()
        state[before.evidence.find(*before.evidence.node_positions([first["source"], first["target"]])[:, None])] ^= 1
        change = (fit(replace(before.evidence, state=state), FitOptions()).reliability - before.reliability)[edge]
        moved.append((change[result.layers.index(first["layer"])] < 0) == (first["effect"] == "raises"))
    assert np.mean(rest) < 0.01
    assert sum(moved) >= 7


def test_an_attribute_that_decides_is_the_largest_reason():
    links = two_towns().assign(layer=lambda rows: np.random.default_rng(0).choice(["slow", "fast"], len(rows)))
    links["minutes"] = (links["layer"] == "slow") * 10 + np.random.default_rng(1).random(len(links))
    result = mux_graphdb.reconstruct(links, links.iloc[::3, :3], complete_labels=True, edge_attributes=["minutes"])
    reasons = result.explain(*links.iloc[1, :2]).reasons
    assert reasons.loc[reasons["log_odds"].abs().idxmax(), "part"] == "attributes"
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
        mux_graphdb.reconstruct(links, layers=["east", "west"]).suspects()


def test_an_export_tells_of_edges_without_an_answer_and_can_give_each_one(tmp_path):
    result = mux_graphdb.reconstruct(*tables(observe(uneven_layers(60, 5, 2), 0.1)))
    best = result.links.groupby(["source", "target"])["reliability"].max()
    with pytest.warns(MuxWarning, match=f"{(best < 0.5).sum()} of the {len(best)} edges.*likeliest=True"):
        result.export(tmp_path / "sure.csv")
    result.export(tmp_path / "all.csv", likeliest=True)
    written = pd.read_csv(tmp_path / "all.csv", dtype={"source": str, "target": str})
    assert len(written) == len(result.to_pandas()) + (best < 0.5).sum()
    np.testing.assert_allclose(written.groupby(["source", "target"])["reliability"].max(), best)
