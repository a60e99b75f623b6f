"""Rows as the user's unit, in Neo4j."""

import numpy as np
import pandas as pd
import pytest

from mux_graphdb import ReadOptions
from tests.helpers import stored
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
