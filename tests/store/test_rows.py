"""Rows as the user's unit, in Neo4j."""

import numpy as np
import pandas as pd
import pytest

from mux_graphdb import ReadOptions
from tests.helpers import ROOT, refused, stored
from tests.payments import ATTRIBUTES, payments
from tests.test_join import COLUMNS, chances, fitted, own_table

pytestmark = pytest.mark.slow
QUERY = """MATCH (a:Account)-[r:PAID]->(b) RETURN a.name AS source, b.name AS target, r.kind AS layer,
           r.amount AS amount, r.ref AS ref, r AS relationship ORDER BY ref DESC"""


def bring(db, name, table, **more):
    options = ReadOptions(columns=COLUMNS)
    return db.import_links(name, table, directed=True, edge_attributes=ATTRIBUTES, options=options, **more)


def create_graph(db, table):
    db.query(
        """UNWIND $rows AS row MERGE (a:Account {name: row.source}) MERGE (b:Account {name: row.target})
           CREATE (a)-[:PAID {kind: nullIf(row.layer, ''), amount: row.amount, ref: row.ref}]->(b)""",
        {"rows": table.assign(ref=table.index).to_dict("records")},
        write=True,
    )


@pytest.mark.parametrize("row_id", [None, "Ref"])
def test_ids_and_order_come_back(db, net, mux, row_id):
    table = own_table()
    bring(db, net, table.head(200), row_id=row_id)
    bring(db, net, table, row_id=row_id, changed_rows="add")
    expected = fitted(table, directed=True, row_id=row_id).rows
    pd.testing.assert_frame_equal(db.reconstruct(net).rows, expected)

    before = stored(db, net)
    assert not bring(db, net, table[::-1], row_id=row_id).changed
    assert stored(db, net) == before
    result = db.result(net)
    pd.testing.assert_frame_equal(result.rows, expected)
    assert np.array_equal(chances(result.join(table)), chances(expected))
    mux("export", net, "rows.csv", "--what", "rows")
    assert pd.read_csv("rows.csv")[row_id or "amount"].equals(table[row_id or "amount"])

    bring(db, net, table[::-1], row_id=row_id, replace=True)
    assert db.result(net).rows["amount"].tolist() == table["amount"][::-1].tolist()


def test_rows_whose_order_is_not_on_record_open_whole(db, net):
    table = own_table()
    bring(db, net, table, row_id="Ref")
    rows = db.reconstruct(net).rows
    db.query("MATCH (c:MuxCorrections) REMOVE c.row_order, c.row_reading", write=True)
    joined = db.result(net).join(rows[["Ref"]].rename(columns={"Ref": "row_id"}))
    assert np.array_equal(chances(joined), chances(rows))
    assert sorted(db.result(net).rows["row_id"]) == sorted(rows["Ref"])


@pytest.mark.parametrize("row_id", [None, "ref"])
def test_a_query_gives_its_order_and_its_relationships(db, net, row_id):
    create_graph(db, table := payments(100))
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=["amount"], row_id=row_id)
    rows = db.sync(net, annotate=True).result.rows
    assert rows["amount"].tolist() == table["amount"][::-1].tolist()
    own = db.query("MATCH ()-[r:PAID]->() RETURN elementId(r) AS id, r.mux_layer AS kind ORDER BY r.ref DESC")
    assert rows[["relationship", "likeliest_layer"]].to_numpy().tolist() == [[*row.values()] for row in own]
    assert not row_id or rows["ref"].tolist() == table.index[::-1].astype(str).tolist()
    assert not db.sync(net).imported.changed
    pd.testing.assert_frame_equal(db.result(net).rows, rows)


def test_kinds_without_values_show_no_missing_edges_and_go_with_their_file(db, net):
    table = payments(120, 0.4)[["source", "target", "layer"]]
    db.import_links(net, table, directed=True)
    assert not any("missing" in note for note in db.reconstruct(net).notes)
    db.import_links(net, table, remove=True)
    assert db.show(net)["edges"] == 0


def test_a_run_prints_one_error_and_the_limit_tests_that(db, net, mux):
    create_graph(db, payments(100))
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=["amount"])
    printed, run = mux("sync", net).out, db.show(net)["run"]
    assert printed.count("Expected") == 1
    assert f"Expected error: {run['expected_row_error']:.1%} of the unlabelled rows" in printed
    assert f"{run['accepted_share']:.1%} of them can be accepted" in printed
    between = (run["expected_error"] + run["expected_row_error"]) / 2
    assert "unlabelled rows" in mux("sync", net, "--max-error", between, code=1).err


def filled(path, layers):
    """As a spreadsheet leaves a sheet: in another order, and with its values altered."""
    sheet = pd.read_csv(path).assign(layer=layers, amount=0, source="?", note="checked")
    sheet[::-1].to_csv(path, index=False, sep=";")


@pytest.mark.parametrize("row_id", [None, "Ref"])
def test_a_sheet_labels_its_rows_and_no_data_undoes_that(db, net, mux, row_id):
    table = own_table()
    bring(db, net, table, row_id=row_id)
    result = db.reconstruct(net)
    assert "The layers are: expenses" in mux("suggest", net, "--count", 5, "--output", "new.csv").err
    mux("suspects", net, "--count", 2, "--output", "doubted.csv")
    assert {"amount", "channel", "time", *filter(None, [row_id])} <= set(pd.read_csv("new.csv"))
    suggested, doubted = result.suggest(5), result.suspects(2)
    filled("new.csv", ["Refund"] * 4 + ["?"])
    filled("doubted.csv", doubted["model_says"])
    assert "answers in it" in mux("suggest", net, "--output", "new.csv", code=2).err
    assert mux("import", net, "new.csv", "doubted.csv", "--json").json["added"] == {"answers_on_rows": 6}
    assert db.show(net)["status"] == "stale"

    def changed():
        rows = db.reconstruct(net).rows
        assert np.array_equal(chances(db.result(net).join(table)), chances(rows))
        assert db.show(net)["status"] == "current"
        rows = rows[rows["layer"].fillna("") != table["Booked as"]]
        return sorted(zip(rows["amount"], rows["layer"], strict=True))

    answers = [*((amount, "refund") for amount in suggested["amount"][:4])]
    corrections = [*zip(doubted["amount"], doubted["model_says"], strict=True)]
    assert changed() == sorted(answers + corrections)
    assert not db.import_links(net, "new.csv").changed
    assert not bring(db, net, table, row_id=row_id).changed
    # A further attribute gives rows without ids other marks.
    table = table.assign(fee=table["amount"] // 100)
    options = {"edge_attributes": [*ATTRIBUTES, "fee"], "options": ReadOptions(columns=COLUMNS)}
    db.import_links(net, table, replace=True, row_id=row_id, **options)
    assert changed() == sorted(answers + corrections)
    assert db.import_links(net, "doubted.csv", remove=True).removed == {"answers_on_rows": 2}
    assert changed() == sorted(answers)


@pytest.mark.filterwarnings("ignore:Signs of drift")  # By luck, amounts part the first 35 labels perfectly.
@pytest.mark.parametrize("further_rows", [2.0, 0.0])
def test_an_audit_of_rows_reaches_the_annotations_and_outlasts_a_sync(db, net, mux, further_rows):
    create_graph(db, table := payments(150, 0.3, rows=further_rows))
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=["amount"])
    rows = db.sync(net, annotate=True).result.rows.assign(kind=table["kind"][::-1].to_numpy()).set_index("relationship")
    mux("audit", net, "--count", 40, "--output", "audit.csv")
    drawn = rows.loc[pd.read_csv("audit.csv")["relationship"]]
    assert "None of the 40 drawn rows" in mux("audit", net, code=1).err
    filled("audit.csv", drawn["kind"].to_numpy())
    assert "read 40 answers on rows" in mux("import", net, "audit.csv").out
    db.sync(net)
    verdict = mux("audit", net, "--json").json
    assert (verdict["unit"], verdict["answered"]) == ("rows", 40)
    assert verdict["error"] == pytest.approx((drawn["likeliest_layer"] != drawn["kind"]).mean())
    assert "Wrong rows" in mux("audit", net).out
    query = "UNWIND $ids AS id MATCH ()-[r]->() WHERE elementId(r) = id RETURN r.mux_layer AS a, r.mux_reliability AS b"
    assert [[*row.values()] for row in db.query(query, {"ids": [*drawn.index]})] == [[k, 1] for k in drawn["kind"]]
    assert not db.sync(net).imported.changed
    db.subset(net, f"{net}-part", nodes=[*{*table["source"], *table["target"]}])
    assert db.reconstruct(f"{net}-part").rows["layer"].equals(db.result(net).rows["layer"])


def test_a_faulty_sheet_of_rows_is_refused(db, net):
    bring(db, net, own_table())
    sheet = db.reconstruct(net).sheet(2)
    for words, faulty in {
        "row 1: there is no layer 'rent'": sheet.assign(layer="rent"),
        "is not as it was written": sheet.assign(layer="refund", mux_row="1.2E+11"),
        "another layer above": pd.concat([sheet.assign(layer="refund"), sheet.assign(layer="salary")]),
        "another network": sheet.head(1).assign(layer="refund", mux_row="row/" + "0" * 16),
    }.items():
        with refused(words):
            db.import_links(net, faulty)
    with refused("holds only answers"):
        db.import_links(net, sheet, replace=True)
    assert not db.import_links(net, sheet).changed
    assert db.import_links(net, sheet.assign(layer="rent"), layers=["rent"]).added["answers_on_rows"] == 2


def test_lists_vectors_and_dates_of_a_graph_keep_their_types(db, net):
    db.query(
        """UNWIND range(1, 300) AS n MERGE (a:Account {name: n % 7}) MERGE (b:Account {name: 100 + n % 11})
           CREATE (a)-[:PAID {kind: CASE WHEN n <= 100 THEN ['x', 'y'][n % 2] END, tags: ['t' + n % 5, 'all'],
                   paid: datetime('2026-03-02T09:00+01:00[Europe/Paris]') + duration({hours: n * 5 % 301}),
                   embedding: [part IN range(1, 400) | sin(n * part) / 7 + n % 2]}]->(b)""",
        write=True,
    )
    query = """MATCH (a:Account)-[r:PAID]->(b) RETURN a.name AS source, b.name AS target, r.kind AS layer,
               r.tags AS tags, r.paid AS paid, r.embedding AS embedding, r AS relationship"""
    notes = db.import_links(net, cypher=query, directed=True, edge_attributes=["tags", "paid", "embedding"]).notes
    for said in ("'tags' holds lists of words", "'paid' holds dates", "'embedding' holds vectors"):
        assert said in " ".join(notes)
    assert "embedding (vector)" in db.sync(net, annotate=True).result.run.reason
    wrong = "MATCH ()-[r:PAID]->() WHERE r.mux_layer <> ['x', 'y'][toInteger(round(r.embedding[0]))] RETURN r"
    assert not db.query(wrong)
    assert not db.sync(net).imported.changed


def test_the_command_judges_new_rows_under_the_users_titles(db, net, mux, write):
    table = payments(400, 0.4, spread=0.1).rename(columns={"source": "payer", "target": "payee"})
    file = write("all.csv", table.drop(columns="kind").to_csv(index_label="ref"))
    flags = "--columns", "source=payer,target=payee", "--row-id", "ref", "--edge-attributes", "amount"
    mux("import", net, file, "--directed", *flags)
    mux("reconstruct", net)
    new = write("new.csv", "ref,payer,payee,amount\nN1,a1,stranger,2440\nN2,a1,stranger,90\n")
    done = mux("predict", net, "--pairs", new, "--json")
    best = pd.DataFrame(done.json).sort_values("reliability").groupby("ref")["layer"].last()
    assert best.to_dict() == {"N1": "salary", "N2": "expenses"}
    assert "1 node(s) are new to the network: stranger" in done.err
    row = table.index[table["layer"] == ""][0]
    assert f"because its amount is {table['amount'][row]:g}" in mux("explain", net, "--row", row).out
    assert "no row 'N1'" in mux("explain", net, "--row", "N1", code=2).err


def test_the_cookbook_goes_between_the_users_nodes_and_ours(db, mux):
    db.query(
        """CREATE (:Person {name: 'Ada'})-[:KNOWS {kind: 'x'}]->(:Person {name: 'Bo'})
                  -[:KNOWS]->(:Person {name: 'Cy'})""",
        write=True,
    )
    query = "MATCH (a:Person)-[r:KNOWS]->(b) RETURN a.name AS source, b.name AS target, r.kind AS layer"
    db.import_links("people", cypher=query, layers=["x", "y"])
    db.reconstruct("people")
    recipe = (ROOT / "docs" / "cypher.md").read_text("utf-8").partition("### Between your nodes and ours")[2]
    assert {"other.name": "Bo", "r.layer": "x", "r.reliability": 1} in db.query(recipe.split('"')[3])


def test_rows_with_blank_values_are_stored_once_however_often_they_come(db, net):
    table = payments(100, 0.4)[["source", "target", "layer", "amount"]]
    table["amount"] = table["amount"].mask(table.index % 3 == 0)
    db.import_links(net, table, directed=True, edge_attributes=["amount"])
    assert not db.import_links(net, table, edge_attributes=["amount"]).changed
    assert db.reconstruct(net).rows["layer"].fillna("").tolist() == table["layer"].tolist()
