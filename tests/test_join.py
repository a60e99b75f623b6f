"""Each row of the caller's table gets its own chances, and comes back in its place."""

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import InputError, ReadOptions
from tests.helpers import frame
from tests.payments import ATTRIBUTES, payments

COLUMNS = "source=Payer,target=Payee,layer=Booked as,time=Paid"


def own_table(pairs=120):
    """As a user has it: shuffled, with titles of their own, dates as text, numbers for ids, and rows that are alike."""
    table = payments(pairs).drop(columns="kind")
    table["Paid"] = (pd.Timestamp("2026-03-01") + pd.to_timedelta(table.index % 28, "D")).strftime("%d.%m.%Y")
    twins = table.head(6)
    table = pd.concat([table, twins.assign(layer=""), twins.assign(layer="refund"), twins.assign(layer="salary")])
    table = table.assign(**{end: table[end].str[1:].astype(int) for end in ("source", "target")})
    table = table.rename(columns={"source": "Payer", "target": "Payee", "layer": "Booked as"})
    table = table.sample(frac=1, random_state=0, ignore_index=True)
    return table.assign(Ref=table.index * 7 + 100)


def fitted(table, **more):
    return mux_graphdb.reconstruct(table, edge_attributes=ATTRIBUTES, options=ReadOptions(columns=COLUMNS), **more)


def chances(table):
    return table.filter(like="reliability_").to_numpy()


@pytest.fixture(scope="module")
def table():
    return own_table()


@pytest.fixture(scope="module")
def plain(table):
    return fitted(table, directed=True)


@pytest.fixture(scope="module")
def named(table):
    return fitted(table, directed=False, row_id="Ref")


@pytest.mark.parametrize("which", ["plain", "named"])
def test_each_row_has_its_own_chances_its_label_and_its_place(table, which, request):
    result = request.getfixturevalue(which)
    joined, labelled = result.join(table), table["Booked as"] != ""
    assert joined[table.columns].equals(table)
    assert (joined["likeliest_layer"] == table["Booked as"])[labelled].all()
    assert np.array_equal(chances(joined).max(1) == 1, labelled)
    assert np.allclose(chances(joined).sum(1), 1, atol=1e-3)
    assert np.array_equal(chances(result.rows), chances(joined))
    assert result.rows["amount"].equals(table["amount"])

    part = table.sample(40, random_state=1)
    assert np.array_equal(chances(result.join(part.assign(kind="other"))), chances(joined.loc[part.index]))
    assert result.join(table.head(0)).empty


def test_an_id_is_enough(table, named):
    assert named.rows["Ref"].tolist() == table["Ref"].astype(str).tolist()
    joined = named.join(pd.DataFrame({"Ref": [table["Ref"][5], 1, None, table["Ref"][2]]}))
    assert np.array_equal(chances(joined)[[0, 3]], chances(named.rows)[[5, 2]])
    assert joined["likeliest_layer"].isna().tolist() == [False, True, True, False]


def test_some_values_are_enough_and_ends_alone_give_the_pairs(table, plain):
    distinct = table.drop_duplicates(["Payer", "Payee", "amount"], keep=False)
    joined = plain.join(distinct[["Payee", "Payer", "amount"]])
    assert np.array_equal(chances(joined), chances(plain.rows)[distinct.index])
    pairs = plain.with_keys(plain.links.query("layer == 'salary'"))
    assert np.allclose(plain.join(pairs[["source", "target"]])["reliability_salary"], pairs["reliability"])
    with pytest.raises(InputError, match="source"):
        plain.join(table[["amount"]])


def test_a_row_that_cannot_be_read_or_is_on_no_edge_is_blank(table, plain):
    odd = table.head(3).astype({"Payer": object})
    odd.loc[[0, 1], "Payer"] = [None, "nobody"]
    assert plain.join(odd)["likeliest_layer"].isna().tolist() == [True, True, False]


def test_neither_the_order_nor_the_ids_change_a_number(table, plain):
    other = fitted(table[::-1], directed=True, row_id="Ref")
    assert np.array_equal(chances(other.rows)[::-1], chances(plain.rows))


def test_one_row_per_pair_is_the_same_unit():
    table = payments(150, 0.3, rows=0).drop(columns="kind").sample(frac=1, random_state=0, ignore_index=True)
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=ATTRIBUTES)
    assert result.rows[table.columns].fillna("").equals(table)
    assert np.array_equal(chances(result.join(table)), chances(result.rows))
    assert np.array_equal(chances(result.rows).max(1) == 1, table["layer"] != "")
    assert np.allclose(chances(result.rows).sum(1), 1, atol=1e-3)


def test_a_label_of_a_link_table_is_not_contradicted():
    table = frame("source,target,layer a,b,x a,b,y b,c, c,d,y")
    assert mux_graphdb.reconstruct(table).join(table)["likeliest_layer"][:2].tolist() == ["x", "y"]


@pytest.mark.parametrize(("values", "directed"), [(["amount"], True), ([], True), ([], False)])
def test_a_partly_filled_kind_is_no_sign_of_missing_edges(values, directed):
    table = payments(120, 0.4)[["source", "target", "layer", *values]]
    with pytest.raises(InputError, match="needs a second look"):
        mux_graphdb.reconstruct(table, directed=directed, edge_attributes=values, missing="auto")


def test_a_run_leads_with_the_error_of_rows_and_says_which_can_be_accepted(plain):
    run, sure = plain.summary(), plain.rows.query("layer.isna()")["reliability"]
    assert (run["unit"], run["expected_unit_error"]) == ("rows", pytest.approx(1 - sure.mean()))
    for text in (repr(plain), repr(plain.run), plain._repr_html_()):
        assert f"{run['expected_row_error']:.1%}" in text
        assert f"{run['expected_error']:.1%}" not in text
    accepted = sure >= run["accepted_reliability"]
    assert accepted.mean() == pytest.approx(run["accepted_share"])
    assert 0.04 < 1 - sure[accepted].mean() <= 0.05


@pytest.mark.parametrize(("overlap", "unit"), [(0.0, "edges"), (0.5, "cells")])
def test_without_rows_the_unit_is_the_edge_if_that_has_one_layer(overlap, unit):
    truth = mux_graphdb.generate(nodes=60, overlap=overlap)
    run = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.4, "edges")).summary()
    error = run["expected_edge_error" if unit == "edges" else "expected_error"]
    assert (run["unit"], run["expected_unit_error"], run["accepted_share"]) == (unit, error, None)


def test_a_labelled_row_whose_values_are_blank_is_a_row_and_keeps_its_label():
    table = payments(200, 0.4)[["source", "target", "layer", "amount"]]
    table["amount"] = table["amount"].mask(table.index % 3 == 0)
    result, labelled = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["amount"]), table["layer"] != ""
    assert result.rows["layer"].fillna("").tolist() == table["layer"].tolist()
    assert (result.join(table)["likeliest_layer"] == table["layer"])[labelled].all()


@pytest.mark.parametrize("model", ["auto", "configuration"])
def test_a_row_that_the_network_lacks_is_judged_by_its_values(model):
    table = payments(300, 0.4, spread=0.1)[["source", "target", "layer", "amount"]]
    result = mux_graphdb.reconstruct(table, directed=True, edge_attributes=["amount"], model=model)
    assert (result.join(table.head(20).assign(layer="", amount=2441.001))["likeliest_layer"] == "salary").all()
    assert "its amount is" in result.explain(row=int((table["layer"] == "").idxmax()) + 1).summary
