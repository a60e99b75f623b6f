"""A sync that runs unattended, on generated payments."""

import json
import zlib

import pandas as pd
import pytest

from mux_graphdb import InputError, MuxWarning, StateError
from mux_graphdb.store import annotating
from tests.helpers import stored
from tests.payments import ATTRIBUTES, payments
from tests.store.test_models import forbid_fits

TABLE = payments(400, 0.3, spread=0.2)
PAID = "MATCH (a:Account)-[r:PAID]->(b)"
QUERY = f"""{PAID} RETURN a.name AS source, b.name AS target, r.layer AS layer, r.amount AS amount,
            r.channel AS channel, r.hour AS hour, r AS relationship"""


def pay(db, table):
    query = """UNWIND $rows AS row MERGE (a:Account {name: row.source}) MERGE (b:Account {name: row.target})
               CREATE (a)-[r:PAID]->(b) SET r = row {.kind, .amount, .channel, .hour, layer: nullIf(row.layer, '')}"""
    db.connection.write(query, rows=json.loads(table.to_json(orient="records")))


def paid(db):
    rows = db.connection.read("MATCH ()-[r:PAID|COPY]->() RETURN properties(r) AS found ORDER BY elementId(r)")
    return pd.DataFrame([row["found"] for row in rows])


@pytest.fixture
def bank(db, net):
    pay(db, TABLE)
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=ATTRIBUTES, complete_labels=True)
    db.sync(net, annotate=True)
    return net


def test_each_relationship_gets_its_own_kind_and_keeps_its_label(db, bank):
    found, run = paid(db), db.show(bank)["run"]
    known, right = found["layer"].notna(), found["mux_layer"] == found["kind"]
    assert right[known].all()
    assert (found["mux_reliability"][known] == 1).all()
    assert right[~known].mean() > 0.93
    assert 1 - right[~known].mean() == pytest.approx(run["expected_annotation_error"], abs=0.03)
    assert run["expected_annotation_error"] == pytest.approx(run["expected_row_error"])
    again = db.sync(bank, annotate=True)
    assert (again.result, again.annotated, db.show(bank)["status"]) == (None, 0, "current")


def test_a_rare_second_relationship_is_not_sure_to_be_of_the_firsts_kind(db, net):
    single = payments(600, 0.5, rows=0)
    pay(db, pd.concat([single, single[single["layer"] == "salary"][:1].assign(layer="", kind="second")]))
    db.import_links(net, cypher=QUERY, directed=True)
    assert db.sync(net, annotate=True).result.run.expected_row_error is None
    second = paid(db).set_index("kind").loc["second"]
    assert (second["mux_layer"], 0.5 < second["mux_reliability"] < 0.7) == ("salary", True)
    assert sum(second["mux_reliabilities"]) == pytest.approx(1)


@pytest.mark.slow
def test_a_great_loss_is_shown_and_refused(db, mux, bank):
    db.connection.write(f"{PAID} WHERE a.name > 'a2' DELETE r")
    before = stored(db, bank), paid(db).to_json(), db.show(bank)
    dry = mux("sync", bank, "--annotate", "--dry-run", "--json")
    assert "--max-removed" in dry.err
    assert (dry.json["removed_share"] > 0.8, dry.json["annotated"] > 0) == (True, True)
    assert "would remove" in dry.json["refusal"]
    assert mux("sync", bank, "--dry-run", "--max-removed", 0.95, "--json").json["refusal"] is None
    assert db.show(bank) == before[2]

    assert "would remove" in mux("sync", bank, "--max-removed", 0.2, "--json", code=1).json["error"]
    with pytest.raises(StateError, match="would remove"):
        db.sync(bank, annotate=True)
    shown = db.show(bank)
    assert (stored(db, bank), paid(db).to_json(), shown["last_sync"]) == (*before[:2], before[2]["last_sync"])
    assert (shown["status"], "would remove" in shown["last_error"]) == ("current", True)

    mux("sync", bank, "--force")
    shown = db.show(bank)
    assert (shown["last_error"], shown["max_removed"], shown["status"]) == (None, 0.2, "current")
    assert shown["last_sync"] > before[2]["last_sync"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Signs of drift")
def test_a_poor_result_is_not_published(db, bank):
    db.sync(bank, max_error=0.1)
    db.connection.write(f"{PAID} SET r.amount = 1.0, r.hour = 1.0")
    before = stored(db, bank), paid(db).to_json(), db.show(bank)["run"]
    with pytest.raises(StateError, match="max_error"):
        db.sync(bank, annotate=True)
    assert (stored(db, bank), paid(db).to_json(), db.show(bank)["run"]) == before


@pytest.mark.slow
def test_a_quick_sync_uses_the_stored_model_until_enough_has_changed(db, bank, monkeypatch):
    before, more = paid(db), payments(400, 0, seed=1, spread=0.2).drop_duplicates(["source", "target"])
    pay(db, more[:12].replace({"source": {"a0": "new"}}))
    with monkeypatch.context() as patch:
        forbid_fits(patch)
        done = db.sync(bank, annotate=True, quick=True)
    found = paid(db)
    new = found[found["mux_run"] == 2]
    assert (done.result.run.quick, db.show(bank)["status"]) == (True, "current")
    assert 12 <= done.annotated == len(new) < 30
    assert (new["mux_layer"] == new["kind"]).mean() > 0.8
    assert len(found) == len(before) + 12
    pd.testing.assert_frame_equal(db.result(bank).rows, done.result.rows)
    pd.testing.assert_frame_equal(db.result(bank).degrees, done.result.degrees, atol=1e-3)

    pay(db, more[12:24])
    assert not db.sync(bank, quick=True).result.run.quick  # Together they are more than a twentieth.
    pay(db, more[24:26])
    assert db.sync(bank, quick=True).result.run.quick
    assert not db.sync(bank).result.run.quick


@pytest.mark.slow
@pytest.mark.parametrize("rows", [0, 2])
def test_a_quick_sync_after_any_edit_stores_what_it_says_and_keeps_labels(db, net, rows):
    pay(db, payments(1200, 0.4, spread=0.2, rows=rows))
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=ATTRIBUTES)
    db.sync(net, annotate=True)
    one = f"{PAID} WHERE {{}} WITH * ORDER BY r.amount, a.name, b.name LIMIT 1"
    labelled, unlabelled = one.format("r.layer = 'salary'"), one.format("r.layer IS NULL")
    for edit, quick in [
        (f"{labelled} SET r.layer = 'refund'", True),
        (f"{labelled} REMOVE r.layer", True),
        (f"{labelled} DELETE r", True),
        (f"{unlabelled} SET r.layer = 'invoice'", True),
        (f"{unlabelled} REMOVE r.amount SET r.channel = 'cheque'", True),
        ("CREATE (:Account {name: 'x'})-[:PAID {amount: 9.0}]->(:Account {name: 'y'})", True),
        (f"{unlabelled} SET r.layer = 'loan'", False),
    ]:
        db.connection.write(edit)
        result, found = db.sync(net, annotate=True, quick=True).result, paid(db)
        assert (result.run.quick, db.show(net)["status"]) == (quick, "current"), edit
        assert found["mux_layer"].notna().all()
        assert (found["mux_layer"] == found["layer"].fillna(found["mux_layer"])).all(), edit
        pd.testing.assert_frame_equal(db.result(net).links, result.links, atol=0.03)


@pytest.mark.slow
def test_a_quick_sync_fits_anew_where_respondents_show_missing_edges(db, net):
    ties = payments(1200, 1, rows=0)
    respondents = ties["source"].drop_duplicates()[::2]
    pay(db, ties[::2].assign(layer=""))
    db.import_links(net, cypher=f"{PAID} RETURN a.name AS source, b.name AS target", directed=True)
    answers = ties.loc[ties["source"].isin(respondents), ["source", "target", "layer"]]
    db.import_links(net, answers, respondents=respondents.to_frame("node"))
    for missing, quick in (None, False), (0, True):
        db.reconstruct(net, missing=missing)
        db.connection.write("CREATE (:Account {name: $name})-[:PAID]->(:Account {name: 'y'})", name=f"x{missing}")
        run = db.sync(net, quick=True).result.run
        assert (run.quick, run.missing_edges > 0) == (quick, not quick)


def test_a_result_with_no_labels_states_no_expected_error_anywhere(db, mux, net):
    pay(db, TABLE.assign(layer=""))
    db.import_links(net, cypher=QUERY, directed=True, edge_attributes=ATTRIBUTES, layers=["salary", "invoice"])
    with pytest.raises(StateError, match="has no labels to go by"):
        db.sync(net, max_error=0.9)
    said = mux("sync", net, "--annotate", "--force").out
    assert "Annotated" in said
    assert "%" not in said.partition("Model:")[2] + mux("show", net).out
    assert "Expected error" not in said
    assert [name for name in db.show(net)["run"] if "error" in name] == []
    assert db.result(net).expected_error_range == (None, None)
    assert "there is no expected error" in db.report(net, "page.html").read_text("utf-8")

    sheet = db.audit(net, 10).sheet
    db.import_links(
        net, sheet.assign(layer="salary") if "mux_row" in sheet else sheet.assign(present=["yes", "no"] * 10)
    )
    assert "The run expected" not in mux("audit", net).out
    run = db.reconstruct(net).run
    assert (run.expected_error > 0, run.expected_new_label_error) == (True, None)


@pytest.mark.slow
def test_new_labels_score_the_former_model(db, bank):
    pay(db, payments(40, 1, seed=2, spread=0.2))
    run = db.sync(bank).result.run
    assert (run.new_labels > 50, run.new_label_error < 0.15, run.drifted) == (True, True, False)
    swapped = payments(40, 1, seed=3, spread=0.2).replace({"layer": {"salary": "expenses", "expenses": "salary"}})
    pay(db, swapped)
    with pytest.warns(MuxWarning, match="drift"):
        db.sync(bank, quick=True)
    assert [row["drifted"] for row in db.query("runs", {"network": bank})] == [False, False, True]


@pytest.mark.slow
def test_annotations_that_are_cut_short_say_so(db, bank, monkeypatch):
    db.unannotate(bank)
    commit = db.connection.commit

    def cut(statements, *more):
        commit(statements, *more)
        if "mux_reliability" in statements[-1].query:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(db.connection, "commit", cut)
        with pytest.raises(KeyboardInterrupt):
            db.sync(bank, annotate=True)
    shown = db.show(bank)
    written = paid(db)["mux_layer"].count()
    assert 0 < written <= annotating.TRANSACTION_ROWS[0]
    assert (shown["status"], shown["unfinished"], "cut short" in shown["last_error"]) == (
        "incomplete",
        ["annotate"],
        True,
    )
    assert len(db.result(bank).rows) == len(TABLE)
    assert db.sync(bank, annotate=True).annotated == len(TABLE) - written
    assert (db.show(bank)["status"], db.show(bank)["last_error"]) == ("current", None)


@pytest.mark.slow
def test_two_networks_keep_apart_by_prefixes_and_copies_are_cleaned_too(db, bank):
    db.import_links("other", cypher=f"{QUERY} LIMIT 300", directed=True)
    db.connection.write(f"{PAID} WITH r LIMIT 1 SET r.own_layer = 'mine'")
    with pytest.raises(InputError, match="own_layer of your own"):
        db.sync("other", annotate=True, prefix="own")
    with pytest.raises(InputError, match=f"300 relationships hold the annotations of '{bank}'"):
        db.sync("other", annotate=True)
    db.sync("other", annotate=True, prefix="two")
    assert db.sync(bank, annotate=True).annotated == 0
    assert paid(db)[["mux_layer", "two_layer"]].count().tolist() == [len(TABLE), 300]

    db.connection.write(f"{PAID} WITH a, r, b LIMIT 5 CREATE (b)-[copy:COPY]->(a) SET copy = properties(r)")
    assert db.unannotate(bank) == len(TABLE) + 5
    assert not paid(db).columns.str.startswith("mux_").any()
    assert db.unannotate("other") >= 300
    assert set(paid(db)) == {"kind", "layer", "own_layer", *ATTRIBUTES}


def test_annotations_of_version_2_are_taken_off_after_a_restore(db, net):
    pay(db, TABLE[:20])
    db.import_links(net, cypher=QUERY)
    ids = [row["id"] for row in db.connection.write(f"{PAID} SET r.mux_layer = 'x' RETURN elementId(r) AS id")]
    for name, own in ((net, ids[:15]), ("other", ids[15:])):
        elsewhere = zlib.compress(" ".join(f"5:another-home:{element.rpartition(':')[2]}" for element in own).encode())
        db.connection.write("CREATE (:MuxAnnotated {network: $name, elements: $ids})", name=name, ids=elsewhere)
    assert (db.unannotate(net), paid(db)["mux_layer"].count()) == (15, 5)


@pytest.mark.slow
def test_rows_of_files_are_kept_labelled_later_and_exported(db, mux, net, write):
    file = write("payments.csv", TABLE.drop(columns="kind").to_csv(index=False))
    flags = ["--directed", "--edge-attributes", ",".join(ATTRIBUTES)]
    mux("import", net, file, *flags)
    late = TABLE[TABLE["layer"] == ""][:5].assign(layer=TABLE["kind"]).drop(columns="kind")
    mux("import", net, write("late.csv", late.to_csv(index=False)), *flags)
    assert not mux("import", net, file, *flags, "--json").json["changed"]
    mux("reconstruct", net)
    mux("export", net, "rows.csv", "--what", "rows")
    rows = pd.read_csv("rows.csv").merge(TABLE.drop(columns="layer"))
    assert (len(rows), rows["layer"].count()) == (len(TABLE), (TABLE["layer"] != "").sum() + 5)
    assert (rows["likeliest_layer"] == rows["kind"]).mean() > 0.95
    scores = mux("evaluate", net, "--folds", 2, "--json").json
    assert db.show(net)["run"]["recall"] == scores["recall"] < 1
