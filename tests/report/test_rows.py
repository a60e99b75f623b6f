"""The report's lists of rows."""

import pytest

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
