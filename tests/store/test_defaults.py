"""Nothing that a user stored, answered or chose is lost under default flags."""

import io
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import MuxWarning, ReadOptions, StateError
from tests.helpers import frame, refused, stored

PAIRS = [(at, (at + step) % 24) for at in range(24) for step in (1, 3)]
TOWN = "source,target,layer\n" + "".join(f"s{a},s{b},{['', 'tram', '', 'bus'][a % 4]}\n" for a, b in PAIRS)
PAYMENTS = "source,target,layer,time,amount\n"
CALLS = "MATCH (a:Phone)-[r:CALLED]->(b)"
QUERY = f"{CALLS} RETURN a.no AS source, b.no AS target, r.kind AS layer, r.cost AS cost, r AS relationship"


@pytest.fixture
def town(mux, db, net, write):
    mux("import", net, write("town.csv", TOWN))
    mux("reconstruct", net, "--model", "configuration")
    return net


@pytest.fixture
def phones(db, net):
    db.connection.write(
        """UNWIND $pairs AS pair MERGE (a:Phone {no: pair[0]}) MERGE (b:Phone {no: pair[1]})
           CREATE (a)-[:CALLED {kind: [null, 'home', null, 'work'][pair[0] % 4], cost: pair[0] % 5}]->(b)""",
        pairs=PAIRS,
    )
    db.import_links(net, cypher=QUERY, edge_attributes=["cost"])
    db.reconstruct(net, "configuration")
    return net


def labels(db, net, source, target):
    query = "MATCH (:MuxNode {network: $net, id: $a})-[r:OBSERVED]-({id: $b}) RETURN r.layer AS layer, r.present AS is"
    return {row["layer"]: row["is"] for row in db.connection.read(query, net=net, a=source, b=target)}


def sheet(text):
    return frame(f"source,target,layer,present {text}").assign(mux_sheet="yes")


def amounts(db, net):
    return sorted(db.evidence(net).rows["attribute: amount"])


def weights(db, net):
    query = (
        "MATCH (a:MuxNode {network: $net})-[r]->(b) WHERE r.weight IS NOT NULL RETURN a.id + b.id AS p, r.weight AS w"
    )
    return {row["p"]: row["w"] for row in db.connection.read(query, net=net)}


# Answers outrank data.


@pytest.mark.slow
@pytest.mark.parametrize("command", ["suspects", "suggest", "audit", "missing"])
def test_the_answers_of_any_sheet_outlast_the_file_and_a_snapshot(db, mux, town, command):
    mux(command, town, "--count", 2, "--output", "sheet.csv")
    filled = pd.read_csv("sheet.csv", dtype=str)
    filled = filled[~filled.duplicated(["source", "target"])].assign(present="no" if command == "suspects" else "yes")
    filled.to_csv("sheet.csv", sep=";", index=False, encoding="utf-16")
    mux("import", town, "sheet.csv")
    answered = stored(db, town)
    assert db.show(town)["answers"] == 2
    for flags in ((), ("--replace",), ("--force",)):
        mux("import", town, "town.csv", *flags)
        assert stored(db, town) == answered
    mux("import", town, "sheet.csv", "--remove")
    assert (db.show(town)["answers"], db.show(town)["edges"]) == (0, len(PAIRS))


def test_a_disagreement_is_named_and_a_retraction_brings_the_data_back(db, town):
    answers = sheet("s1,s2,tram,no s1,s2,bus,yes")
    db.import_links(town, answers)
    notes = db.import_links(town, "town.csv", replace=True).notes
    assert any("'s1' - 's2' in 'tram': the answer is no" in note for note in notes)
    db.import_links(town, frame("source,target,layer s1,s2,tram"), remove=True)
    assert labels(db, town, "s1", "s2") == {"tram": False, "bus": True}
    db.import_links(town, "town.csv", replace=True)
    db.import_links(town, answers, remove=True)
    assert labels(db, town, "s1", "s2") == {"tram": True}


def test_what_is_written_or_changed_in_cypher_is_an_answer(db, town):
    pair = "MATCH (a:MuxNode {network: $net, id: 's1'}), (b:MuxNode {network: $net, id: $b})"
    db.connection.write(f"{pair} MATCH (a)-[r:OBSERVED]-(b) SET r.present = false", net=town, b="s2")
    db.connection.write(f"{pair} CREATE (b)-[:OBSERVED {{layer: 'tram', present: false}}]->(a)", net=town, b="s4")
    db.connection.write(f"{pair} CREATE (a)-[:OBSERVED {{layer: 'ferry', drawn: false}}]->(b)", net=town, b="s9")
    for flags in ({}, {"replace": True}):
        db.import_links(town, "town.csv", **flags)
        found = db.reconstruct(town).labels.query("source == 's1'")[["target", "layer", "present"]]
        assert found.to_numpy().tolist() == [["s2", "tram", False], ["s4", "tram", False], ["s9", "ferry", True]]


@pytest.mark.parametrize("complete", [False, True])
@pytest.mark.parametrize(
    "no", [frame("source,target,layer,present a,b,x,no"), sheet("a,b,x,no")], ids=["data", "sheet"]
)
def test_a_no_to_the_only_label_leaves_the_edge_with_unknown_layers(db, net, no, complete):
    db.import_links(net, frame("source,target,layer a,b,x b,c,y c,d,z"), complete_labels=complete)
    db.import_links(net, no)
    assert (db.show(net)["edges"], db.evidence(net).state[0].tolist()) == (3, [0, -1, -1])


def test_data_cannot_make_an_edge_of_a_pair_that_was_answered_to_be_none(db, town):
    db.import_links(town, sheet("s0,s9,tram,no s0,s9,bus,no"))
    summary = db.import_links(town, frame("source,target,layer s0,s9, s0,s8,"))
    assert (summary.added["edges"], any("'s0' - 's9'" in note for note in summary.notes)) == (1, True)


def test_answers_outlast_retirement(db, net):
    db.import_links(net, frame("source,target,layer,time a,b,x,2026-03-01 b,c,y,2026-03-01"), keep="2d")
    db.import_links(net, sheet("a,b,x,yes b,c,x,no"))
    db.import_links(net, frame("source,target,layer,time,weight a,c,x,2026-02-27,7"), lasting=True)
    db.import_links(net, frame("source,target,layer,time c,d,x,2026-03-03"))
    assert [labels(db, net, *pair) for pair in ("ab", "bc")] == [{"x": True}, {"x": False}]
    assert weights(db, net) == {"ac": 7, "cd": 1}


def test_an_answer_about_a_retired_window_holds_when_that_comes_back(db, net):
    first = frame("source,target,time a,b,2026-03-01 b,c,2026-03-01")
    db.import_links(net, first, window="1d", keep_last=1)
    db.import_links(net, sheet("a,b,2026-03-01,no"))
    assert db.import_links(net, frame("source,target,time c,d,2026-03-02")).layers == ["2026-03-02"]
    db.reset(net, "keep-last")
    db.import_links(net, first)
    assert [labels(db, net, *pair) for pair in ("ab", "bc")] == [{"2026-03-01": False}, {"2026-03-01": True}]


@pytest.mark.parametrize(("window", "name"), [("1d", "2026-02-28"), ("1mo", "2026-02"), ("6h", "2026-02-28T00:00")])
def test_a_sheet_that_comes_after_its_window_was_retired_makes_no_layer(db, net, window, name):
    first = frame("source,target,time a,b,2026-02-28 b,c,2026-02-28")
    db.import_links(net, first, window=window, keep_last=1, options=ReadOptions(timezone="Asia/Tokyo"))
    latest = db.import_links(net, frame("source,target,time a,b,2026-03-01 b,c,2026-03-01")).layers
    assert db.import_links(net, sheet(f"a,b,{name},no")).layers == latest
    db.reset(net, "keep-last")
    db.import_links(net, first)
    assert labels(db, net, "a", "b") == {name: False, latest[0]: True}


def test_a_spreadsheet_cannot_turn_an_answer_to_other_nodes(db, net, write):
    db.import_links(net, frame("source,target,layer 007,1234567890123, 7,8,2026-03-02 7,9,Zürich"))
    rows = db.reconstruct(net, "configuration").sheet(10).query("source == '007'").assign(present=["yes", "no"])
    text = rows.to_csv(index=False).replace("007,1234567890123,", "7,1.23457E+12,")
    db.import_links(net, write("sheet.csv", text.replace(",2026-03-02,", ",3/2/2026,").replace("Zürich", "Z?rich")))
    assert labels(db, net, "007", "1234567890123") == {"2026-03-02": True, "Zürich": False}


def test_a_blank_on_a_sheet_is_no_answer_and_a_row_that_was_added_is_one(db, town, write):
    rows = db.result(town).sheet(1).assign(present="").to_csv(index=False)
    db.import_links(town, write("sheet.csv", rows + "s0,s9,bus,yes,\n"))
    assert (db.show(town)["answers"], labels(db, town, "s0", "s9")) == (1, {"bus": True})


# A file that comes again undoes nothing.


def test_a_file_that_comes_again_leaves_corrections_and_removals(db, net, write):
    first = write("first.csv", "source,target,layer,weight\na,b,x,1\nb,c,y,2\nc,d,x,3\n")
    people = write("people.csv", "id,team\na,red\nb,red\n")
    db.import_links(net, first, nodes=people)
    original = stored(db, net)
    db.import_links(net, frame("source,target,layer,weight a,b,x,9"), nodes=frame("id,team a,blue"))
    db.import_links(net, frame("source,target,layer b,c,y"), remove=True)
    corrected = stored(db, net)
    assert sum(db.import_links(net, first, nodes=people).left_out.values()) == 3
    db.import_links(net, write("copy.tsv", "target\tsource\tweight\tlayer\nd\tc\t3\tx\nc\tb\t2\ty\nb\ta\t1\tx\n"))
    assert stored(db, net) == corrected

    for more in ("d,e,y,4\n", "e,f,y,5\n"):
        db.import_links(net, write("first.csv", first.read_text() + more))
    assert weights(db, net) == {"ab": 9, "cd": 3, "de": 4, "ef": 5}
    db.import_links(net, frame("source,target,layer,weight a,b,x,1 b,c,y,2 c,d,x,3"), nodes=people, replace=True)
    assert stored(db, net) == original


@pytest.mark.filterwarnings("ignore:.*match nothing")
def test_complete_labels_that_come_again_leave_a_later_link(db, net):
    first = frame("source,target,layer a,b,x b,c,y")
    db.import_links(net, first, complete_labels=True)
    db.import_links(net, frame("from,to,layer a,b,z"))
    db.import_links(net, first)
    assert labels(db, net, "a", "b") == {"x": True, "y": False, "z": True}
    assert labels(db, net, "b", "c") == {"x": False, "y": True, "z": False}


def test_a_file_that_was_retracted_can_be_imported_again(db, net):
    first, fix = frame("source,target,layer,weight a,b,x,1 b,c,y,2"), frame("source,target,layer,weight a,b,x,9")
    for rows, remove in ((first, False), (fix, False), (fix, True), (first, False)):
        db.import_links(net, rows, remove=remove)
    assert weights(db, net) == {"ab": 1, "bc": 2}
    db.import_links(net, first, remove=True)
    db.import_links(net, first)
    assert weights(db, net) == {"ab": 1, "bc": 2}


# No row erases another.


def test_payments_of_one_day_all_stay(db, mux, net, write):
    day = "shop,bank,fee,2026-05-04"
    first = write("a.csv", f"{PAYMENTS}{day},2\n{day},2\nshop,bank,loan,2026-05-04,640\nshop,ann,,2026-05-05,8\n")
    second = write("b.csv", f"{PAYMENTS}{day},31\n")
    mux("import", net, first, "--directed", "--edge-attributes", "amount")
    for file in (second, first, second):
        mux("import", net, file)
    assert amounts(db, net) == [2, 2, 8, 31, 640]
    mux("import", net, second, "--remove")
    mux("import", net, write("c.csv", f"{PAYMENTS}{day},2\n"), "--remove")
    assert amounts(db, net) == [2, 8, 640]


@pytest.mark.parametrize(("answer", "expected"), [("add", [1, 2, 3, 4]), ("correct", [3, 4])])
def test_a_row_that_may_be_a_correction_is_asked_about_once(db, mux, net, write, answer, expected):
    rows = ["a,b,x,2026-05-04,", "b,c,y,2026-05-04,"]
    mux("import", net, write("a.csv", f"{PAYMENTS}{rows[0]}1\n{rows[1]}2\n"), "--edge-attributes", "amount")
    changed = write("b.csv", f"{PAYMENTS}{rows[0]}3\n{rows[1]}2\n")
    assert all(
        word in mux("import", net, changed, code=2).err for word in ("b.csv, line 2", "--changed-rows", "--row-id")
    )
    assert amounts(db, net) == [1, 2]
    mux("import", net, changed, "--changed-rows", answer)
    mux("import", net, write("c.csv", f"{PAYMENTS}{rows[0]}3\n{rows[1]}4\n"))
    mux("import", net, "a.csv")
    assert amounts(db, net) == expected


def test_an_id_corrects_its_row_wherever_that_was_and_tells_equal_rows_apart(db, net):
    def rows(text):
        return frame(f"no,source,target,layer,time,amount {text}")

    first = rows("1,a,b,x,2026-05-04,5 2,a,b,x,2026-05-04,5 3,a,c,y,2026-05-04,6")
    db.import_links(net, first, row_id="no", edge_attributes=["amount"])
    db.import_links(net, rows("2,a,b,x,2026-05-04,7 3,a,d,y,2026-05-05,6 4,a,b,x,2026-05-04,5"))
    db.import_links(net, first)
    assert (amounts(db, net), weights(db, net)) == ([5, 5, 6, 7], {"ab": 3, "ad": 1})
    db.import_links(net, rows("2,a,b,x,2026-05-04,"), remove=True)
    assert amounts(db, net) == [5, 5, 6]


def test_each_relationship_of_a_query_is_one_row(db, net):
    db.connection.write("CREATE (a:Phone {no: 1})-[:CALLED {at: 9}]->(b:Phone {no: 2}), (b)-[:CALLED {at: 9}]->(a)")
    either_way = "MATCH (a:Phone)-[r]-(b) RETURN a.no AS source, b.no AS target, r.at AS time, r AS relationship"
    for _ in range(2):
        db.import_links(net, cypher=either_way)
    assert weights(db, net) == {"12": 2}


def test_a_relationship_that_a_query_unwinds_is_many_rows(db, net):
    db.connection.write("CREATE (:Phone {no: 1})-[:CALLED {at: [7, 8, 9]}]->(:Phone {no: 2})")
    query = f"{CALLS} UNWIND r.at AS time RETURN a.no AS source, b.no AS target, time, r AS relationship"
    for _ in range(2):
        db.import_links(net, cypher=query)
    assert weights(db, net) == {"12": 3}


def test_weights_add_up_within_an_import_and_are_set_anew_by_the_next(db, net):
    rows = frame("source,target,weight a,b,2 a,b,2 b,c,3 c,b,3 c,d,1 d,c,4")
    db.import_links(net, rows, rows.iloc[:1], frame("source,target,weight b,c,10"))
    assert weights(db, net) == {"ab": 4, "bc": 13, "cd": 5}
    assert mux_graphdb.reconstruct(rows, layers=["x", "y"]).fit.evidence.weight.tolist() == [4, 3, 5]
    db.import_links(net, frame("source,target,weight a,b,1"))
    assert weights(db, net)["ab"] == 1


# Settings are remembered.


def test_the_options_of_reconstruct_hold_until_they_are_changed_or_reset(db, mux, town, write):
    mux("reconstruct", town, "--stale", "--missing", 0.3, "--seed", 4)
    mux("import", town, write("more.csv", "source,target\ns0,s9\n"))
    (run,) = mux("reconstruct", "--all", "--stale", "--json").json
    assert (run["model"], run["missing"], run["seed"]) == ("configuration", 0.3, 4)
    assert "--missing 0.3 --model configuration --seed 4" in mux("show", town).out
    mux("reset", town, "missing", "seed")
    assert (db.show(town)["settings"], db.show(town)["status"]) == ({"model": "configuration"}, "stale")
    assert "keep-last" in mux("reset", town, "bogus", code=2).err


def test_the_flags_of_a_file_are_remembered_for_its_header_and_never_for_a_sheet(db, mux, net, write):
    flags = ["--columns", "source=Wer,target=Wen,layer=Wie", "--complete-labels"]
    mux("import", net, write("a.csv", "Wer;Wen;Wie\na;b;x\nb;c;y\nc;d;\n"), *flags)
    assert " ".join(flags) in mux("import", net, write("b.csv", "Export of today\nWer,Wen,Wie\na,c,x\n")).out
    mux("import", net, write("c.csv", "source,target,layer\na,d,x\n"))
    db.import_links(net, sheet("b,d,x,yes"), complete_labels=True)
    db.import_links(net, sheet("c,d,x,yes"))
    assert [len(labels(db, net, *pair)) for pair in ("ac", "ad", "bd", "cd")] == [2, 1, 2, 1]
    mux("reset", net, "complete-labels")
    mux("import", net, write("d.csv", "Wer;Wen;Wie\na;e;x\n"))
    assert labels(db, net, "a", "e") == {"x": True}


def test_a_truth_stays_hidden_when_its_next_file_comes(db, net):
    db.import_links(net, frame("source,target,layer a,b,x"), truth=True)
    db.import_links(net, frame("source,target,layer b,c,y"))
    db.import_links(net, frame("source,target,layer a,b,x"), truth=False)
    assert (db.show(net)["truth_links"], db.show(net)["observations"]) == (2, 1)


def test_known_overrules_a_truth_that_is_only_remembered(db, net):
    links = frame("source,target,layer a,b,x b,c,y")
    db.import_links(net, links, truth=True)
    db.import_links(net, links, known=True, replace=True)
    assert (db.show(net)["truth_links"], db.show(net)["observations"]) == (0, 2)


def test_settings_may_be_given_as_arrays(db, net):
    links = frame("source,target,time,code a,b,2026-03-01,7")
    db.import_links(net, links, window="1d", keep_last=np.int64(2), options=ReadOptions(categories=links.columns[3:]))
    assert db.show(net)["settings"]["keep_last"] == 2


def test_annotations_follow_each_sync_and_go_with_the_network(db, mux, phones):
    def annotated():
        return db.connection.read(f"{CALLS} RETURN count(r.mux_layer) AS count")[0]["count"]

    mux("sync", phones, "--annotate")
    db.connection.write("MATCH (a:Phone {no: 1}), (b:Phone {no: 7}) CREATE (a)-[:CALLED {cost: 0}]->(b)")
    mux("sync", phones)
    assert annotated() == len(PAIRS) + 1
    mux("drop", phones, "--yes")
    assert annotated() == 0


# There is one guard.


def test_half_a_snapshot_is_refused_until_it_is_forced_or_the_limit_is_raised(db, mux, town, write):
    half = write("half.csv", "".join(TOWN.splitlines(True)[:25]))
    assert "24 of its 48 edges" in mux("import", town, half, "--replace", code=1).err
    assert (db.show(town)["edges"], "would remove" in db.show(town)["last_error"]) == (48, True)
    mux("import", town, half, "--replace", "--force")
    assert (db.show(town)["edges"], db.show(town)["last_error"]) == (24, None)
    mux("import", town, "town.csv", "--replace")
    mux("import", town, half, "--replace", code=1)
    mux("import", town, "--max-removed", 0.6)
    mux("import", town, half, "--replace")


@pytest.mark.parametrize(
    ("fault", "loss"),
    [("WHERE a.no > 5 DELETE r", "36 of its 48 edges"), ("REMOVE r.kind", "24 labels"), ("REMOVE r.cost", "'cost'")],
)
def test_an_outage_upstream_is_refused(db, phones, fault, loss):
    before = stored(db, phones)
    db.connection.write(f"{CALLS} {fault}")
    with refused(loss, StateError):
        db.sync(phones)
    assert (stored(db, phones), loss in db.show(phones)["last_error"]) == (before, True)


@pytest.mark.parametrize("undated", [0, 5])
def test_what_is_retired_is_no_loss(db, net, undated):
    days = [pd.DataFrame(PAIRS, columns=["source", "target"]).assign(time=f"2026-03-0{day}") for day in (1, 2)]
    days = [day.assign(time=day["time"].mask(day.index < undated)) for day in days]
    db.import_links(net, days[0], window="1d", keep_last=1)
    assert db.import_links(net, days[1], replace=True).layers == ["2026-03-02"]


def test_an_export_has_every_edge_unless_a_threshold_is_given(db, net):
    rows = [(f"a{at}", f"b{at}", "vwxyz"[at % 5] if at < 15 else "") for at in range(40)]
    db.import_links(net, pd.DataFrame(rows, columns=["source", "target", "layer"]), complete_labels=True)
    db.reconstruct(net)
    assert [len(pd.read_csv(db.export(net, "out.csv", least)[0])) for least in (None, 0.5)] == [40, 15]


# These are smaller ways of the same kind.


def test_months_and_years_follow_the_calendar_and_a_capital_m_is_refused(db, mux, net, write):
    log = write("log.csv", "source,target,time\na,b,2025-11-30\nb,c,2025-12-01\nc,d,2026-02-28\nd,e,2026-03-01\n")
    assert all("mo for months" in mux("import", net, log, flag, "3M", code=2).err for flag in ("--keep", "--window"))
    windows = {
        "1mo": ["2025-11", "2025-12", "2026-02", "2026-03"],
        "3mo": ["2025-10", "2026-01"],
        "12mo": ["2025", "2026"],
    }
    assert {span: db.import_links(net, log, window=span, dry_run=True).layers for span in windows} == windows
    assert db.import_links(net, log, keep="3mo").added["edges"] == 2
    assert db.import_links("later", log, window="1mo", keep="2mo").layers == ["2026-02", "2026-03"]


def test_windows_do_not_take_the_place_of_kinds_unasked(mux, db, net, write):
    log = write("log.csv", "source,target,kind,time\na,b,call,2026-03-02\n")
    said = mux("import", net, log, "--window", "1d", code=2).err
    assert all(words in said for words in ("log.csv, line 2", "without --window", "--columns layer=_"))
    assert mux("import", net, log, "--window", "1d", "--columns", "layer=_", "--json").json["layers"] == ["2026-03-02"]


@pytest.mark.parametrize("name", ["audit.csv", "audit.xlsx"])
def test_no_output_replaces_a_sheet_with_answers(db, mux, town, name):
    for _ in range(2):
        mux("audit", town, "--count", 5, "--output", name)
    rows = db.audit(town).sheet.assign(present="yes")
    rows.to_excel(name, index=False) if name.endswith("xlsx") else rows.to_csv(name, index=False, sep=";")
    before = Path(name).read_bytes()
    for words in (["audit", town, "--count", 6, "--output"], ["export", town], ["report", town, "--output"]):
        assert "sheet with answers" in mux(*words, name, code=2).err
    assert (Path(name).read_bytes(), db.audit(town).number) == (before, 1)


def test_no_output_replaces_an_input_and_a_replaced_file_keeps_its_mode(db, mux, town, tmp_path):
    for words in (["export", town], ["suggest", town, "--output"], ["reconstruct", town, "--changes"]):
        assert "imported from" in mux(*words, tmp_path / "town.csv", code=2).err
    for result in (db.result(town), mux_graphdb.reconstruct("town.csv", model="configuration")):
        with refused("imported from"):
            result.export("town.csv")
    (out,) = db.export(town, "out.csv", what="observations")
    out.chmod(0o600)
    db.export(town, out)
    assert (Path("town.csv").read_text(), stat.S_IMODE(out.stat().st_mode)) == (TOWN, 0o600)


@pytest.mark.parametrize("name", ["bad.csv", "bad.xlsx", "bad.parquet", "bad.jsonl"])
def test_rejected_rows_pile_up(db, net, write, name):
    for day in ("=mon", "tue", "tue"):
        with pytest.warns(MuxWarning, match="set aside"):
            db.import_links(net, write(f"{day}.csv", f"{TOWN}{day},,bus\n"), rejects=name)
    read = {"csv": pd.read_csv, "xlsx": pd.read_excel, "parquet": pd.read_parquet}.get(name[4:])
    found = read(name) if read else pd.read_json(io.StringIO(Path(name).read_text()), lines=True)
    assert found["source"].tolist() == ["'=mon" if name == "bad.csv" else "=mon", "tue"]
    with refused("something else"):
        db.import_links(net, "tue.csv", rejects=write("notes.csv", "my,notes\n"))


def test_answers_keep_a_generated_network_from_being_overwritten(db, net):
    db.generate(net, nodes=12)
    db.connection.write("MATCH (a)-[:LINK]->(b) WITH a, b LIMIT 1 CREATE (a)-[:OBSERVED {layer: 'layer1'}]->(b)")
    with refused("--overwrite"):
        db.generate(net, nodes=12)
