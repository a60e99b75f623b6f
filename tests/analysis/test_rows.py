"""Which rows to check."""

import numpy as np
import pytest

import mux_graphdb
from tests.payments import ATTRIBUTES, KINDS, payments


@pytest.fixture(scope="module", params=[(200, 2.0), (400, 0.0)], ids=["parallel", "single"])
def case(request):
    """A result, and its table by id, in which a twelfth of the labels are spoiled."""
    pairs, rows = request.param
    table = payments(pairs, 0.5, spread=0.3, rows=rows).rename_axis("ref").reset_index()
    spoiled = table.query("layer != ''").index[::12]
    table.loc[spoiled, "layer"] = KINDS[(np.searchsorted(KINDS, table["kind"][spoiled]) + 2) % 4]
    result = mux_graphdb.reconstruct(
        table.drop(columns="kind"), directed=True, edge_attributes=ATTRIBUTES, row_id="ref"
    )
    return result, table.set_axis(table["ref"].astype(str))


def test_suspects_are_the_spoiled_rows(case):
    result, table = case
    found = result.suspects(10)
    rows = table.loc[found["ref"]]
    assert found["labelled"].tolist() == rows["layer"].tolist()
    assert (rows["layer"] != rows["kind"]).sum() >= 6
    assert found["chance_wrong"].is_monotonic_decreasing
    assert result.sheet(10, "suspects")["ref"].equals(found["ref"])


def test_suggested_rows_are_open_and_in_doubt(case):
    result, table = case
    found, sheet = result.suggest(20), result.sheet(20)
    assert (table.loc[found["ref"], "layer"] == "").all()
    assert found["reliability"].mean() < result.rows.query("layer.isna()")["reliability"].mean() - 0.1
    assert list(sheet) == ["ref", "source", "target", *ATTRIBUTES, "layer", "mux_row"]
    assert sheet["amount"].tolist() == table.loc[found["ref"], "amount"].tolist()
    assert len(result.suggest(10**6)) == (table["layer"] == "").sum()
    assert list(result.suggest(3, "edges")) == ["source", "target"]


def test_an_audit_of_all_rows_finds_the_error_and_the_sizes(case):
    result, table = case
    audit, rows = result.audit(10**6), result.rows.set_index("ref").query("layer.isna()")
    sheet = audit.sheet.assign(layer=table.loc[audit.sheet["ref"], "kind"].to_numpy())
    error, whole = (rows["likeliest_layer"] != table["kind"][rows.index]).mean(), audit.verdict(sheet)
    assert [whole.error_low, whole.error, whole.error_high] == pytest.approx([error] * 3)
    sizes = table["layer"].mask(table["layer"] == "", table["kind"]).value_counts().sort_index()
    assert whole.layers["size"].tolist() == pytest.approx(sizes.tolist())
    part = audit.verdict(sheet.head(60))
    assert (part.answered, part.error_low < part.error_high, "drawn rows" in part.notes[0]) == (60, True, True)
