"""Samples in the long form of multiple imputation."""

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import limits
from tests.helpers import frame, refused, tables, uneven_layers


def survey():
    """Directed, with a log that lacks a third of the edges, so samples hold further ones."""
    truth = uneven_layers(30, directed=True)
    respondents = pd.DataFrame({"node": truth.nodes[::2]})
    log, answers = truth.pairs(np.flatnonzero(np.arange(len(truth.ends)) % 3)), truth.links
    answers = answers[answers["source"].isin(respondents["node"])]
    return mux_graphdb.reconstruct(log, answers, respondents=respondents, directed=True)


def observed(rule):
    return mux_graphdb.reconstruct(mux_graphdb.observe(uneven_layers(30), 0.6, "cells", aggregation=rule))


@pytest.fixture(scope="module", params=["survey", "or", "sum", "and"])
def result(request):
    return survey() if request.param == "survey" else observed(request.param)


def test_each_imputation_is_the_documented_sample(result):
    edges, nodes = result.stacked(3, 7), result.stacked(3, 7, per="node")
    for number in 1, 3:
        network = result.sample([7, number - 1])
        cells = edges[edges[".imp"] == number].melt(["source", "target"], result.layers, "layer").query("value == 1")
        assert set(cells[["source", "target", "layer"]].itertuples(False)) == set(network.links.itertuples(False))
        own = nodes[nodes[".imp"] == number].set_index("node")
        assert np.array_equal(own.filter(like="degree_L1").sum(axis=1), network.degrees[:, 1])
        assert np.array_equal(
            own.filter(like="ties").sum(axis=1), np.bincount(network.ends.ravel(), minlength=len(own))
        )
        if network.directed:
            assert np.array_equal(own["in_degree_L0"], network.adjacency("L0").sum(0))


@pytest.mark.parametrize("per", ["edge", "node"])
def test_the_imputations_fill_the_blanks_and_change_nothing_else(result, per):
    data, *imputed = (
        part.drop(columns=".imp").set_index(".id") for _, part in result.stacked(8, per=per).groupby(".imp")
    )
    assert data.index.tolist() == list(range(1, len(data) + 1))
    assert data.isna().any(axis=None)
    for table in imputed:
        assert table.notna().all(axis=None)
        pd.testing.assert_frame_equal(data.fillna(table), table)


def test_only_what_the_data_leave_open_is_blank():
    result = survey()
    data = result.stacked(4, per="node").query("`.imp` == 0")
    assert data["out_ties"].notna().tolist() == data["out_degree_L0"].notna().tolist() == [True, False] * 15
    assert data["in_ties"].isna().all()
    assert len(result.stacked(4)) > 5 * len(result.fit.evidence.ends)

    result = mux_graphdb.reconstruct(
        frame("source,target a,b b,c c,d"), frame("source,target,layer,present a,b,x,yes a,b,y,no b,c,x,no")
    )
    assert result.stacked(1, per="node").head(4).to_csv(index=False).split() == [
        ".imp,.id,node,degree_x,degree_y,ties",
        "0,1,a,1,0,1",
        "0,2,b,1,1,2",
        "0,3,c,,,2",
        "0,4,d,,,1",
    ]


def test_a_file_has_names_that_stata_tells_apart_and_no_formula():
    nodes = frame("id,Imp,Ties =a,1,2 b,3,4")
    result = mux_graphdb.reconstruct(frame("source,target,layer =a,b,id b,c,Source c,d,"), nodes=nodes)
    (edges,), (nodes,) = (result.export(f"{what}.csv", what=what, samples=2) for what in ("samples", "node-samples"))
    assert edges.read_text().split()[:2] == [".imp,.id,source,target,Source_,id_", "0,1,'=a,b,,1"]
    assert nodes.read_text().split()[0].lower() == ".imp,.id,node,degree_source,degree_id,ties,imp_,ties_"


def test_too_much_or_the_wrong_file_is_refused_before_any_draw(monkeypatch):
    result = observed("or")
    monkeypatch.delattr(type(result.fit), "draw")
    monkeypatch.setattr(limits, "STACKED_VALUES", 6 * 4 * len(result.fit.evidence.ends))
    with refused("Give --samples 3 or fewer"):
        result.stacked(4)
    with refused("must be a table"):
        result.export("samples.graphml", what="samples", samples=1)
    with refused("--samples is 0"):
        result.stacked(0)


def test_the_command_writes_what_memory_gives(db, mux, net):
    edges, labels = tables(mux_graphdb.observe(uneven_layers(30), 0.4, "edges"))
    db.import_links(net, edges, labels)
    db.reconstruct(net)
    for what, per in ("samples", "edge"), ("node-samples", "node"):
        mux("export", net, "long.parquet", "--what", what, "--samples", 3, "--seed", 5)
        pd.testing.assert_frame_equal(
            pd.read_parquet("long.parquet"), mux_graphdb.reconstruct(edges, labels).stacked(3, 5, per=per)
        )
