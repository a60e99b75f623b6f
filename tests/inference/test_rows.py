"""Parallel rows."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb.inference.evaluation import score
from tests.helpers import frame
from tests.payments import ATTRIBUTES, payments


def fitted(table, **more):
    return mux_graphdb.reconstruct(table.drop(columns="kind"), directed=True, edge_attributes=ATTRIBUTES, **more)


@pytest.mark.parametrize("by_pair", [False, True])
def test_rows_are_calibrated_and_cells_follow_from_them(by_pair):
    table = payments(by_pair=by_pair)
    result = fitted(table)
    rows = result.rows.merge(table.drop(columns="layer")).query("layer.isna()")
    right = (rows["likeliest_layer"] == rows["kind"]).to_numpy()
    assert right.mean() > 0.86
    assert score(right, rows["reliability"].to_numpy()).ece < 0.03
    assert result.run.expected_row_error == pytest.approx(1 - right.mean(), abs=0.02)
    assert result.evaluate(table[["source", "target"]].assign(layer=table["kind"])).overall.ece < 0.03
    surest = result.rows.groupby(["source", "target"])["reliability_salary"].max().to_numpy()
    assert (result.links.query("layer == 'salary'")["reliability"].to_numpy() >= surest - 1e-6).all()


def test_the_order_of_rows_decides_nothing():
    table = payments(200)
    shuffled = table.sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fitted(table).rows, fitted(shuffled).rows.set_axis(shuffled.index).sort_index())


def test_labels_on_one_kind_of_row_are_remarked_on():
    table = payments(600, 0.5)
    assert not any("other values" in note for note in fitted(table).notes)
    table["layer"] = table["layer"].where((table["amount"] > 1000) | (table.index % 8 == 0), "")
    assert any("other values" in note for note in fitted(table).notes)


def test_events_are_rows():
    table = payments(600, 0.3, spread=0.1).rename(columns={"amount": "weight"})
    table["time"] = pd.Timestamp("2026-03-02") + pd.to_timedelta(table.index, "min")
    rows = mux_graphdb.reconstruct(table[["source", "target", "layer", "weight", "time"]], directed=True).rows
    assert (rows.sort_values("time")["likeliest_layer"].to_numpy() == table["kind"]).mean() > 0.97


def test_a_label_of_the_whole_pair_goes_to_its_only_row(db, net):
    rows = payments(200).drop(columns="kind")
    labels = frame("source,target,layer x,y,refund")
    rows.loc[len(rows)] = ["x", "y", 2500.0, "wire", 6.0, ""]
    db.import_links(net, rows, labels, directed=True, edge_attributes=ATTRIBUTES)
    result = mux_graphdb.reconstruct(db.evidence(net))
    assert result.rows.query("source == 'x'")["likeliest_layer"].tolist() == ["refund"]


def test_a_plain_link_table_has_no_parallel_rows():
    table = frame("source,target,layer,size a,b,,1 a,b,x,2 b,c,,3 c,d,,4 c,d,y,4 c,d,x,5")
    result = mux_graphdb.reconstruct(table, edge_attributes=["size"])
    assert (result.run.expected_row_error, len(result.rows)) == (None, 3)


@given(
    st.lists(
        st.tuples(st.sampled_from("abc"), st.floats(-1e300, 1e300), st.text('x"\\é\n}', min_size=1)),
        min_size=3,
        max_size=8,
    )
)
@pytest.mark.slow
def test_values_come_back_as_they_were_given(rows):
    table = pd.DataFrame(rows, columns=["target", "amount", "note"]).assign(source="z", layer="")
    table = table.assign(note="<" + table["note"] + ">", time=pd.to_datetime(table.index, unit="s"))
    found = mux_graphdb.reconstruct(table, layers=["x", "y"], directed=True, edge_attributes=["amount", "note"]).rows
    assert (
        found.sort_values("time")[["target", "amount", "note"]].to_numpy().tolist()
        == table[["target", "amount", "note"]].to_numpy().tolist()
    )
