"""Stops between which one can walk become one node."""

import pytest

from mux_graphdb import InputError
from tests.feeds import feed, town
from tests.helpers import PUBLISHED, refused


@pytest.fixture(autouse=True)
def _no_city(db):
    db.query("MATCH (n) WHERE n.network = 'city' OR n.name = 'city' DETACH DELETE n", write=True)


def groups(db, name="city"):
    query = "MATCH (n:MuxNode {network: $name}) WHERE n.stop_ids IS NOT NULL RETURN n.id AS id, n.stop_ids AS stops"
    return {row["id"]: row["stops"].split(" | ") for row in db.query(query, {"name": name})}


def in_pieces(summary):
    return [note for note in summary.notes if "falls into" in note]


def test_a_feed_in_pieces_names_the_flag_and_the_flag_joins_them(db, write):
    path = write("feed.zip", town())
    (note,) = in_pieces(db.import_links("city", path, truth=True))
    assert "3 pieces" in note
    assert "`interchange=300`" in note
    with refused("--replace"):
        db.import_links("city", path, truth=True, interchange=300)
    assert not in_pieces(db.import_links("city", path, truth=True, interchange=300, replace=True))
    assert groups(db) == {
        "b0": ["b0", "m1"],
        "b1": ["b1", "t1"],
        "b2": ["b2", "m5"],
        "b3": ["b3", "t5"],
        "m3": ["m3", "t3"],
    }
    assert not db.import_links("city", path, truth=True, replace=True).changed
    db.import_links("city", path, truth=True, interchange=0, replace=True)
    assert groups(db) == {}


def test_an_addition_tells_of_pieces_too(db, write):
    assert not in_pieces(db.import_links("city", write("a.csv", "source,target\na,b\nb,c\nc,d\n")))
    (note,) = in_pieces(db.import_links("city", write("b.csv", "source,target\nx,y\n")))
    assert "2 pieces; the largest has 4 of 6" in note
    assert "--interchange" not in note
    assert not in_pieces(db.import_links("city", write("c.csv", "source,target\nx,a\n")))
    assert in_pieces(db.import_links("city", write("d.csv", "source,target\nb,c\n"), remove=True))


def test_an_avenue_is_not_chained_and_no_hop_is_swallowed(db, write):
    stops = {f"{side}{at}": ("Avenue", 200 * at, north) for side, north in (("a", 0), ("b", 20)) for at in range(6)}
    lines = [(3, [stop for stop in stops if stop[0] == side]) for side in "ab"]
    summary = db.import_links("city", write("feed.zip", feed(stops, lines)), truth=True, interchange=300)
    assert groups(db) == {f"a{at}": [f"a{at}", f"b{at}"] for at in range(6)}
    assert "self-loops" not in summary.left_out
    assert [
        row["trips"] for row in db.query("MATCH (:MuxNode {network: 'city'})-[r:LINK]->() RETURN r.weight AS trips")
    ] == [2] * 5


@pytest.mark.parametrize(("kind", "joined"), [("", {"b": ["b", "c"]}), (2, {"b": ["b", "c"]}), (3, {})])
def test_a_possible_transfer_joins_stops_that_are_further_apart(db, write, kind, joined):
    stops = {stop: (stop, 500 * at, 0) for at, stop in enumerate("abcd")}
    path = write("feed.zip", feed(stops, [(1, "ab"), (3, "cd")], [("c", "b", kind)]))
    db.import_links("city", path, truth=True, interchange=100)
    assert groups(db) == joined


def test_next_months_feed_and_later_labels_meet_the_same_nodes(db, write):
    stops = {"k": ("Kiln", 0, 0), "m": ("Mint", 30, 0), "x": ("X", 900, 0), "y": ("Y", 0, 900), "z": ("Z", 0, -900)}
    db.import_links("city", write("feed.zip", feed(stops, [(1, "kx"), (3, "my")])), truth=True, interchange=100)
    # The stop that named the interchange is gone, and one with an earlier id is new.
    later = feed(stops | {"a": ("Arch", 10, 10)}, [(1, "ax"), (3, "my"), (3, "az")])
    db.import_links("city", write("later.zip", later), truth=True, replace=True)
    assert groups(db) == {"k": ["a", "m"]}
    summary = db.import_links("city", write("seen.csv", "source,target,layer\nm,y,bus\n"))
    assert summary.added == {"observations": 1}
    db.reconstruct("city")
    for name in ("k", "a", "m", "mint", "Arch"):
        assert {row["source"] for row in db.query("route", {"network": "city", "from": name, "to": "y"})} == {"k"}


def test_interchanges_need_positions(db, write):
    with pytest.raises(InputError, match="lat and lon"):
        db.import_links("city", write("a.csv", "source,target\na,b\n"), interchange=300)


def test_a_sheet_with_labels_is_imported_without_a_word_on_them(db, write):
    db.import_links("city", write("feed.zip", town()), truth=True, interchange=300)
    db.observe("city", 0.3)
    sheet = db.reconstruct("city").sheet(2)
    assert {"source_label", "target_label"} <= set(sheet)
    summary = db.import_links("city", write("sheet.csv", sheet.assign(present="yes").to_csv(index=False)))
    assert summary.added == {"observations": len(sheet)}
    assert not summary.left_out


@pytest.mark.skipif(not PUBLISHED.exists(), reason="needs the real networks")
def test_sao_paulo_is_one_piece_with_a_route_across(db):
    assert not in_pieces(db.import_links("spo", PUBLISHED / "gtfs" / "spo_gtfs.zip", truth=True, interchange=300))
    db.observe("spo", 0.25)
    db.reconstruct("spo")
    legs = list(db.query("route", {"network": "spo", "from": "jabaquara", "to": "osasco"}))
    assert (legs[0]["source_label"], legs[-1]["target_label"]) == ("Jabaquara", "Osasco")
