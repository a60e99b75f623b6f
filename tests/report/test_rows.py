"""The report's lists of rows."""

import pytest

from mux_graphdb.api import rows
from tests.payments import ATTRIBUTES, payments


@pytest.mark.slow
def test_a_row_is_answered_on_the_page_and_its_sheet_labels_it(db, net, visit, tmp_path):
    table = payments(100, 0.4).drop(columns="kind")
    table = table.assign(ref="<b>" + table.index.astype(str), layer=table["layer"].replace("refund", "=refund"))
    db.import_links(net, table, directed=True, edge_attributes=ATTRIBUTES, row_id="ref")
    first = db.reconstruct(net).suggest(20)["ref"][0]
    page = visit(db.report(net, tmp_path / "rows.html"))
    assert first in page.inner_text("#rows tr:nth-child(2)")
    page.select_option("#rows select", "=refund")
    page.reload()
    assert page.inner_text("#row-tally") == "1 row answered."
    with page.expect_download() as coming:
        page.click("#download-rows")
    coming.value.save_as(tmp_path / "rows.csv")
    db.import_links(net, tmp_path / "rows.csv")
    assert db.reconstruct(net).rows.set_index("ref")["layer"][first] == "=refund"

    drawn = db.audit(net, 5).edges["ref"]
    page = visit(db.report(net, tmp_path / "rows.html"))
    assert page.inner_text("#row-tally") == "0 rows answered."
    audited = page.text_content("#rows details:last-of-type")
    assert all(ref in audited for ref in drawn)
    assert "likeliest" not in audited


@pytest.mark.slow
def test_answers_on_rows_outlast_their_lists(db, net, visit, tmp_path, monkeypatch):
    table = payments(100, 0.4).drop(columns="kind").rename_axis("ref").reset_index()
    db.import_links(net, table, directed=True, edge_attributes=ATTRIBUTES, row_id="ref")
    listed = db.reconstruct(net).suggest(20)["ref"].astype(int)
    first, second = (visit(db.report(net, tmp_path / "rows.html")) for _ in range(2))
    for page, at in ((first, 17), (second, 18), (first, 19)):
        page.locator("#rows select").nth(at).select_option("refund")
    second.get_by_text("3 rows answered").wait_for()

    db.import_links(net, table.loc[listed[18:]].assign(layer=["refund", "salary"]))
    db.reconstruct(net)
    monkeypatch.setattr(rows, "_LISTED", 1)
    page = visit(db.report(net, tmp_path / "rows.html"))
    assert page.inner_text("#row-tally") == "1 row answered."
    assert f"Row {listed[19]}: you said refund. The network says salary." in page.inner_text("#rows-kept")
    page.get_by_role("button", name="Keep mine").click()
    with page.expect_download() as coming:
        page.click("#download-rows")
    coming.value.save_as(tmp_path / "rows.csv")
    db.import_links(net, tmp_path / "rows.csv")
    assert (db.reconstruct(net).rows["layer"].iloc[listed[17:]] == "refund").all()
    assert visit(db.report(net, tmp_path / "rows.html")).inner_text("#row-tally") == "0 rows answered."


@pytest.mark.slow
def test_the_lists_show_values_only_when_asked(db, mux, net, tmp_path):
    table = payments(100, 0.4).drop(columns="kind")
    table["memo"] = "secret " + table.index.astype(str)
    db.import_links(net, table, directed=True, edge_attributes=[*ATTRIBUTES, "memo"])
    db.reconstruct(net)
    assert "memo" not in mux("report", net).out
    assert "secret" not in (tmp_path / "report.html").read_text("utf-8")
    assert "It holds values of: memo." in mux("report", net, "--attributes", "memo").out
    assert "<td>secret " in (tmp_path / "report.html").read_text("utf-8")
    assert "must be one of amount, channel" in mux("report", net, "--attributes", "nemo", code=2).err
