"""Attributes of edges and the timing of their events, from tables to the evidence."""

from itertools import count

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import InputError, Spec
from tests.formats.test_formats import FEED, zipped
from tests.helpers import frame, uneven_layers


@pytest.fixture
def imported(db):
    """Import a source into a new network, and give its name."""
    names = map("net-{}".format, count())

    def import_source(source, attributes=(), **flags):
        return db.import_links(next(names), source, edge_attributes=attributes, directed=False, **flags).network

    return import_source


@pytest.fixture
def attributes(db, imported):
    return lambda *given, **flags: db.evidence(imported(*given, **flags)).edge_attributes


def in_memory(aggregate, observations=None, **more):
    return mux_graphdb.reconstruct(aggregate, observations, ["x", "y"], **more).fit.evidence.edge_attributes


@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx", "parquet", "jsonl", "networkx", "graphml"])
def test_each_source_gives_the_same_columns(db, imported, kind, tmp_path):
    expected = pd.DataFrame({"channel": ["call", None, "none"], "value": [1.5, 2, np.nan]})
    table, path = expected.assign(source=list("aab"), target=list("bcc")), tmp_path / f"edges.{kind}"
    graph = nx.Graph()
    for _, row in table.iterrows():
        graph.add_edge(row["source"], row["target"], **row[["channel", "value"]].dropna())
    writers = {
        "csv": lambda: table.to_csv(path, index=False, na_rep="NA"),
        "xlsx": lambda: table.to_excel(path, index=False),
        "parquet": lambda: table.to_parquet(path),
        "jsonl": lambda: table.to_json(path, orient="records", lines=True),
        "graphml": lambda: nx.write_graphml(graph, path),
    }
    if kind in writers:
        writers[kind]()
    evidence = db.evidence(imported({"frame": table, "networkx": graph}.get(kind, path), ["value", "channel"]))
    pd.testing.assert_frame_equal(evidence.edge_attributes, expected, check_index_type=True)
    assert (evidence.layers, evidence.weight) == ((), None)  # neither column was taken for its alias


ROW = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from("abc"),
    st.sampled_from(["", "x", "y", "z"]),
    st.sampled_from([np.nan, 0.1, 0.2, 0.7, 1e16, -1e16, 1.7e308]),
    st.sampled_from([None, "p", "q"]),
)
NAMES = ["source", "target", "layer", "size", "colour"]


@pytest.mark.slow
def test_the_order_direction_and_repeats_of_rows_decide_nothing(attributes):
    @settings(max_examples=max(settings().max_examples // 2, 1))
    @given(st.lists(ROW.filter(lambda row: row[0] != row[1]), min_size=1, max_size=12), st.data())
    def check(rows, data):
        shuffled = data.draw(st.permutations(rows + [(b, a, *rest) for a, b, *rest in rows[:3]]))
        loop = [("a", "a", "", 0.1, "p")]
        tables = (pd.DataFrame(found + loop, columns=NAMES) for found in (rows, shuffled))
        pd.testing.assert_frame_equal(*(attributes(table, NAMES[3:]) for table in tables), check_exact=True)

    check()


def test_rows_combine_without_showing_the_number_of_layers(attributes):
    table = frame(",".join(NAMES) + " a,b,x,0.1,q a,b,y,0.1,p a,b,z,0.1,q a,c,x,1,q c,a,x,1,q a,c,y,4,p")
    assert attributes(table, NAMES[3:], truth=True).to_dict("list") == {"colour": ["q", "p"], "size": [0.1, 2.5]}


def test_a_label_changes_no_attribute_of_a_declared_edge():
    aggregate = frame("source,target,size a,b,1 a,c, b,c,3")
    observations = frame("source,target,layer,size a,b,x,9 a,c,y,9 c,d,x,4")
    np.testing.assert_array_equal(
        in_memory(aggregate, observations, edge_attributes=["size"])["size"], [1, np.nan, 3, 4]
    )


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["sise"], "no such column. Its columns are 'source', 'target', 'size', 'tags'"),
        (["layer"], "what a row is about"),
        ("size", "list of names"),
        (["size"], "aggregate, row 2: the attribute size 'inf' is not a finite number"),
        (["tags"], "aggregate, row 1: the attribute tags .* is no number, text, date or list"),
    ],
)
def test_what_cannot_be_an_attribute_is_refused(names, message):
    table = frame("source,target a,b b,c").assign(size=[1, np.inf], tags=[{"p": 1}, "q"])
    with pytest.raises(InputError, match=message):
        in_memory(table, edge_attributes=names)


def test_codes_stay_text_and_decimal_commas_are_numbers(attributes, write):
    found = attributes(write("a.csv", "source;target;zone;fare\na;b;007;1,5\nb;c;7;2\n"), ["zone", "Fare"])
    assert found.to_dict("list") == {"Fare": [1.5, 2], "zone": ["007", "7"]}


def test_events_are_timed_on_the_local_clock(attributes):
    table = frame(
        """source,target,layer,time
        a,b,,2024-03-01T22:00Z a,b,,2024-03-02T00:00Z a,b,x,2024-03-02T00:00Z a,c,, b,c,x,2024-03-04T12:00Z"""
    )
    found = attributes(table, options=mux_graphdb.ReadOptions(timezone="Europe/Paris")).rename(
        columns=lambda name: name[8:]
    )
    first = pd.Timestamp("2024-03-01T22:00Z").timestamp()  # Friday at 23:00 in Paris; the next is Saturday at 01:00
    shares = {"night": 0.5, "morning": 0, "afternoon": 0, "evening": 0.5, "weekend": 0.5}
    whole = {"count": 2, "span": 7200, "first": first, "last": first + 7200, "days": 2, "hour": 0}
    assert found.iloc[0].to_dict() == whole | shares
    assert found.iloc[1].isna().all()
    assert found.iloc[2][["count", "hour", "afternoon"]].tolist() == [1, 13, 1]
    assert list(found) == sorted(found)
    assert attributes(table.assign(layer=""), window="1d").empty
    assert attributes(table[table["layer"] != ""]).empty
    assert attributes(table[table["layer"] != ""], truth=True).empty


def test_times_of_the_aggregate_are_used_or_refused():
    table = frame("source,target,time a,b,100 a,b,160 b,c,100")
    assert in_memory(table)["events: span"].tolist() == [60, 0]
    assert in_memory(table.assign(time=["0001-01-01", "9999-12-31", "2024-01-01"])).shape[0] in (0, 2)
    assert in_memory(table, ordered=True).empty
    for odd in (["soon", "later", "7"], [[1], [2], {}], [np.inf, 1, 2], pd.to_timedelta([1, 2, 3], "s")):
        with pytest.raises(InputError, match="time"):
            in_memory(table.assign(time=odd))


def test_a_feed_offers_time_length_and_trips(db, attributes, write):
    calls = """trip_id,stop_id,stop_sequence,arrival_time,departure_time
        t,X1,1,23:59:00,23:59:30 t,NA,2,24:01:00,24:02:00 t,Y,3,, back,Y,1,, back,NA,2,,
        u,X,1,8:00:00, u,NA,2,,8:00:30"""
    feed = write("feed.zip", zipped(FEED | {"stop_times.txt": "\n".join(calls.split())}))
    found = attributes(feed, ["hop_seconds", "length", "trips"], truth=True)
    np.testing.assert_allclose(found, [[60, 111_194.9, 3.5], [np.nan, 111_194.9, 2]])
    summary = db.import_links("feed", feed, dry_run=True)
    assert "--edge-attributes hop_seconds,length,trips" in " ".join(summary.to_dict()["notes"])
    assert "`edge_attributes=" in " ".join(summary.notes)
    assert "--" not in " ".join(summary.notes)
    broken = write("broken.zip", zipped(FEED | {"stop_times.txt": "\n".join(calls.replace("8:00:00", "8h").split())}))
    with pytest.raises(InputError, match="line 7: the arrival_time '8h'"):
        attributes(broken, ["hop_seconds"])
    assert list(attributes(broken, ["length"])) == ["length"]


def test_a_sweep_carries_attributes_and_notices_their_change(db, net):
    links = uneven_layers(40).links.drop_duplicates(["source", "target"], ignore_index=True)
    links["size"] = 10.0 * (links["layer"] == "L0") + np.random.default_rng(0).random(len(links))

    def swept():
        db.import_links(net, links, truth=True, edge_attributes=["size"], replace=True)
        (row,) = db.sweep(Spec(net, [net], fractions=[0.3]), workers=1).to_dict("records")
        return row, db.query("MATCH (c:MuxCase) RETURN c.key AS key")

    row, keys = swept()
    assert swept()[1] == keys
    db.observe(net, 0.3)
    db.reconstruct(net)
    assert row["log_loss"] == pytest.approx(db.evaluate(net).overall.log_loss)
    without = mux_graphdb.reconstruct(mux_graphdb.observe(db.truth(net), 0.3)).evaluate(db.truth(net))
    assert row["log_loss"] < without.overall.log_loss / 2
    links.loc[0, "size"] += 1
    assert swept()[1] != keys
