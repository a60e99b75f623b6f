"""Streams with their dirt, networks that are fully known, and batches."""

import io

import pandas as pd
import pytest

from mux_graphdb import Closure, MuxWarning
from mux_graphdb.ingest.subnetworks import DAY, latest
from tests.feeds import feed, town
from tests.helpers import frame, refused, stored

KINDS = frame(
    "source,target,kind,time a,b,call,2026-03-02 a,b,sms,2026-03-10 b,c,call,2026-03-03 b,c,call,2026-03-11 "
    "c,d,sms,2026-03-04 d,e,,2026-03-12 a,e,,2026-03-05 a,c,sms,2026-03-12"
)


@pytest.mark.parametrize(
    ("days", "last"),
    [
        ([0, 1, 2, 13_000, 13_001], 2),  # They are past today.
        ([*[0, 1, 2] * 5, 200, 300], 2),
        ([*[0, 1, 2] * 5, *[200] * 5], 2),
        ([0, 1, 2, 200, 201, 202], 202),  # The stream has resumed.
        ([-9000, *[0, 1] * 5], 1),
        ([*[0, 1, 2] * 50, 9, 20], 2),  # These are slips of some days.
        ([*[0, 1, 2] * 50, *[5] * 20], 5),  # It was a weekend.
        ([0, 1, 2, 9], 9),
        ([0, 60, 120, 180, 240], 240),
        ([13_000], None),
    ],
)
def test_the_latest_time_that_can_be_believed(days, last):
    start = pd.Timestamp("2020-01-01").value // 1000
    found = latest(start + DAY * pd.array(days).to_numpy(), 2 * DAY, DAY, quiet=True)
    assert found == (last and start + last * DAY)


@pytest.mark.parametrize("flags", [{"keep_last": 2}, {"keep": "2d"}])
def test_mistyped_times_retire_nothing(db, net, flags):
    db.import_links(net, frame("source,target,time a,b,2026-03-01 b,c,2026-03-02"), window="1d")
    for rows in ("a,c,2026-03-03 x,y,2062-03-03 x,z,2062-03-04", "c,d,2026-03-04"):
        with pytest.warns(MuxWarning, match="retire nothing"):
            layers = db.import_links(net, frame(f"source,target,time {rows}"), **flags).layers
    assert layers == ["2026-03-03", "2026-03-04", "2062-03-03", "2062-03-04"]
    with pytest.warns(MuxWarning) as said:
        db.import_links(net, frame("source,target,time a,b,2026-03-01"), **flags)
    assert any("All 1 rows are older" in str(one.message) for one in said)


def test_kinds_beside_windows_are_warned_of(db, net):
    with pytest.warns(MuxWarning, match="call, sms stand beside the windows"):
        db.import_links(net, KINDS.drop(columns="kind"), window="1w", layers=["call", "sms"])
    with refused("To keep the kinds"):
        db.import_links(net, KINDS)


def test_a_span_of_time_is_fitted_cut_out_and_kept(db, net):
    db.import_links(net, KINDS)
    db.import_links("late", KINDS[KINDS["time"] >= "2026-03-09"])
    db.subset(net, "part", since="2026-03-09")
    assert stored(db, "part") == stored(db, "late")

    whole, late = db.reconstruct(net).links, db.reconstruct(net, since="2026-03-09").links
    assert sorted({*late["source"] + late["target"]}) == ["ab", "ac", "bc", "de"]
    assert (db.show(net)["status"], db.show(net)["run"]["since"]) == ("current", "2026-03-09")
    pd.testing.assert_frame_equal(db.result(net).links, late)
    assert db.query("node_links", {"network": net, "id": "d"}).to_frame()["other"].unique().tolist() == ["e"]
    db.reconstruct(net)
    pd.testing.assert_frame_equal(db.result(net).links, whole)
    with refused("No edge lies"):
        db.reconstruct(net, until="2020-01-01")

    db.import_links(net, keep="4d")
    assert stored(db, net) == stored(db, "late")


def test_bad_rows_are_set_aside_with_their_causes(db, mux, net, write):
    good = "".join(f"n{at},n{at + 1},call,2026-03-02,1,\n" for at in range(9))
    bad = ",b,call,2026-03-02,1,\na,b,call,2026-13-45,1,\n=a,c,call,2026-03-02,much,\na,d,,2026-03-02,1,no\na,e,ca"
    file = write("day.csv", f"source,target,layer,time,weight,present\n{good}{bad}")
    assert "line 15" in mux("import", net, file, code=2).err
    assert mux("import", net, file, "--rejects", "bad.csv", "--json").json["rejected"] == 5
    rejects = pd.read_csv("bad.csv").set_index("line").sort_index()
    words = ["source is empty", "not understood", "'much' is not a number", "no layer is named", "number of fields"]
    assert [word in cause for word, cause in zip(words, rejects["cause"], strict=True)] == [True] * 5
    assert (rejects.loc[13, "source"], db.show(net)["edges"]) == ("'=a", 9)
    unclear = write("unclear.csv", "source,target,time\na,b,01/02/2026\na,c,03/03/2026\n")
    assert "--time-format" in mux("import", net, unclear, "--rejects", "bad.csv", code=2).err
    assert "is not replaced" in mux("import", net, file, "--rejects", file, code=2).err


def test_a_file_with_only_a_header_is_a_quiet_day(db, mux, net, write):
    quiet = write("quiet.csv", "source,target,time\n")
    mux("import", net, quiet, "--window", "1d", code=2)
    db.import_links(net, frame("source,target,time a,b,2026-03-01"), window="1d")
    assert not mux("import", net, quiet, "--window", "1d", "--keep-last", 2, "--json").json["changed"]
    assert "no rows" in mux("import", net, quiet, "--replace", code=2).err
    assert db.show(net)["edges"] == 1


def test_what_holds_for_many_files_is_said_once(db, mux, net, write):
    days = [write(f"{day}.csv", f"from,to,time\na,b,2026-03-0{day}\n") for day in (1, 2, 3)]
    said = mux("import", net, *days, "--window", "1d").out
    assert (said.count("source = 'from'"), "1.csv and 2 more: " in said) == (1, True)


@pytest.mark.slow
def test_corrections_last_if_asked(db, net):
    def weights():
        return {row["b"]: row["w"] for row in db.query("MATCH ()-[r:OBSERVED]->(b) RETURN b.id AS b, r.weight AS w")}

    old = frame("source,target,time,weight a,b,2026-03-01,500 a,c,2026-03-01,1 a,d,2026-03-01,2")
    fix = frame("source,target,time,weight b,a,2026-03-01,5")
    db.import_links(net, old, window="1d")
    db.import_links(net, fix, lasting=True)
    db.import_links(net, old[1:2], remove=True, lasting=True)
    for flags in ({}, {"replace": True}):
        assert not db.import_links(net, old, old[:1].assign(weight=7), **flags).changed
    assert (weights(), db.show(net)["corrections"]) == ({"b": 5, "d": 2}, 2)
    with pytest.warns(MuxWarning, match="2 of the 3 rows, such as the DataFrame, row 1, match nothing"):
        db.import_links(net, old, remove=True)
    assert weights() == {"b": 5}
    db.import_links(net, fix, remove=True)
    db.import_links(net, old[1:2], lasting=True)
    db.import_links(net, old)
    assert weights() == {"b": 500, "c": 1, "d": 2}


def test_a_known_log_is_exact_in_every_window_and_a_day_writes_only_itself(db, net):
    for day, others in enumerate(("bc", "bcdef", "g"), 1):
        rows = pd.DataFrame({"source": "a", "target": [*others], "time": f"2026-03-0{day}"})
        db.import_links(net, rows, **{"window": "1d", "known": True} if day == 1 else {})
        result = db.reconstruct(net)
    assert result.degrees.query("node == 'a'")["estimated_degree"].tolist() == [2, 5, 1]
    assert [row["estimated_degree"] for row in db.query("hubs", {"network": net, "limit": 2})] == [5, 2]
    assert (result.run.model, db.show(net)["run"]["written_edges"]) == ("exact", 1)
    db.import_links(net, keep_last=1)
    db.reconstruct(net)
    assert (db.show(net)["status"], db.result(net).to_pandas()["target"].tolist()) == ("current", ["g"])


@pytest.mark.slow
def test_one_known_layer_serves_every_command(db, mux, net):
    db.import_links(net, frame("source,target,layer a,b,rail b,c,rail c,d,rail"))
    assert "--known" in mux("reconstruct", net, code=2).err
    mux("import", net, "--known")
    db.reconstruct(net)
    assert db.result(net).route("a", "d")[["layer", "hops", "reliability"]].to_numpy().tolist() == [["rail", 3, 1]]
    closed = db.simulate(net, Closure("b"), on=["reconstruction"])["reconstruction"]
    assert closed.values["pairs_cut_off"] == 2
    for words in (["properties"], ["report", "--output", "r.html"], ["export", "r.csv"], ["suggest", "--count", 1]):
        mux(words[0], net, *words[1:])
    with refused("--known puts"):
        db.import_links(net, frame("source,target,layer a,b,rail"), truth=True)


@pytest.mark.slow
def test_a_network_remembers_what_makes_a_layer(db, mux, net, write):
    said = mux("import", net, write("feed.zip", town()), "--known", "--layer-by", "route", "--json")
    assert db.show(net)["directed"]
    again = mux("import", net, "feed.zip", "--replace", "--json").json
    assert (again["layers"], again["changed"]) == (said.json["layers"], False)
    mux("reconstruct", net)
    mux("import", net, write("next.zip", town(later=True)), "--replace")
    assert mux("reconstruct", net, "--json").json["unobserved_cells"] == 0
    assert [
        (row["source_label"], row["target_label"], row["change"]) for row in mux("changes", net, "--json").json
    ] == [
        ("Airport", "Hangars", "appeared"),
        ("Hangars", "Airport", "appeared"),
        ("Zoo", "Weir", "ended"),
        ("Weir", "Zoo", "ended"),
    ]
    mux("import", "files", write("bus.csv", "source,target\na,b\n"), "--layer-by", "file")
    sheet = write("sheet.csv", "source,target,layer\na,b,tram\n")
    assert mux("import", "files", write("rail.csv", "source,target\na,c\n"), sheet, "--json").json["layers"] == [
        "bus",
        "rail",
        "tram",
    ]


def test_a_rider_stays_aboard(db, mux, net, write):
    stops = {name: (name.upper(), 1000 * at, 0) for at, name in enumerate("abcdef")}
    lines = [(3, "abcdef"), (1, "ac"), (0, "cf")]
    mux("import", net, write("feed.zip", feed(stops, lines)), "--known", "--directed")
    mux("reconstruct", net)
    assert [(leg["layer"], leg["hops"]) for leg in mux("route", net, "A", "F", "--json").json] == [("bus", 5)]
    assert [leg["target"] for leg in mux("route", net, "a", "f", "--fewest", "hops", "--json").json] == ["c", "f"]
    assert "No links" in mux("route", net, "f", "a").err


@pytest.mark.slow
def test_batches_take_patterns_and_give_plain_tables(db, mux, write):
    files = [write(f"{name}.csv", "source,target,layer\na,b,x\nb,c,y\nc,d,x\n") for name in ("one", "two")]
    made = mux("import", "town", *files, write("bad.csv", "source,target\n,b\n"), "--each", "--truth", "--json", code=1)
    assert [(row["network"], "error" in row) for row in made.json] == [
        ("town-one", False),
        ("town-two", False),
        ("town-bad", True),
    ]
    mux("import", "*-city", files[0], "--each", "--layers", "z")
    mux("reconstruct", "town-one")
    printed = mux("reconstruct", "town-*", "--stale", "--csv").out
    table = pd.read_csv(io.StringIO(printed), dtype=str).set_index("network")
    assert table["outcome"].to_dict() == {"town-two": "done", "town-one": "skipped"}
    assert table.loc["town-two", ["edges", "layers"]].tolist() == ["3", "x; y"]
    assert [row["network"] for row in mux("evaluate", "town-???", "--json").json] == ["town-one", "town-two"]
    assert "--bogus" in mux("evaluate", "town-one", "--bogus", "--json", code=2).json["error"]
    with pytest.warns(MuxWarning, match="this is a guess"):
        db.query("hubs", {"network": "town-one"})
    assert "fits" in mux("drop", "village-*", "--yes", code=2).err
    mux("drop", "town-*", "--yes")
    assert db.list_networks()["name"].tolist() == ["one-city"]
