"""Totals by kind."""

import numpy as np
import pytest

import mux_graphdb
from mux_graphdb import StateError
from tests.helpers import frame, refused
from tests.payments import ATTRIBUTES, payments


def fitted(table, directed=True):
    return mux_graphdb.reconstruct(table.drop(columns="kind"), directed=directed, edge_attributes=ATTRIBUTES)


@pytest.fixture(scope="module")
def table():
    return payments(150, 0.3, spread=1.0)


@pytest.fixture(scope="module")
def result(table):
    return fitted(table)


def test_counts_follow_the_rows_and_are_wider_than_independent_rows_would_be(table, result):
    found, chances = result.totals().set_index("layer"), result.rows.filter(like="reliability_").to_numpy()
    assert np.allclose(found["total"], chances.sum(0), atol=0.1)
    assert found["labelled"].equals(table.groupby("layer").size().drop("").astype(float))
    assert (found["high"] - found["low"] > 1.5 * 3.29 * np.sqrt((chances * (1 - chances)).sum(0))).all()


def test_the_totals_of_nodes_add_up(table, result):
    whole = result.totals("amount", samples=2).set_index("layer")["total"]
    assert whole.sum() == pytest.approx(table["amount"].sum())
    for per, times in (("source", 1), ("target", 1), ("node", 2)):
        parts = result.totals("amount", per, samples=20)
        assert np.allclose(parts.groupby("layer")["total"].sum(), times * whole, rtol=0.05)
        assert (parts["labelled"] <= parts["low"]).all()
    paid = result.totals("amount", "source", samples=2).groupby("node")["total"].sum()
    assert np.allclose(paid, table.groupby("source")["amount"].sum(), rtol=0.05)


def test_rows_that_all_have_labels_leave_no_doubt():
    table = payments(30, 1.0)
    found = fitted(table).totals("amount", samples=2)
    assert np.allclose(found[["total", "low", "high"]].T, table.groupby("kind")["amount"].sum())


def test_what_cannot_be_added_up_is_refused(result):
    with refused("no numbers of that name. They have 'amount', 'hour'"):
        result.totals("channel")
    with refused("--per node"):
        fitted(payments(30), directed=False).totals(per="source")
    with refused("this network has none", StateError):
        mux_graphdb.reconstruct(frame("source,target,layer a,b,x b,c,y c,d,")).totals()


@pytest.mark.slow
@pytest.mark.parametrize("amount", [None, "amount"])
def test_the_intervals_hold(amount):
    held = []
    for seed in range(12):
        table = payments(500, 0.15, seed, spread=1.0, sticky=0.3, rows=seed % 4)
        found = fitted(table).totals(amount, samples=100).set_index("layer")
        true = table.groupby("kind")["amount"].agg("sum" if amount else "size")
        held += true.between(found["low"], found["high"]).tolist()
    assert np.mean(held) > 0.8
