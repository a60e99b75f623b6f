"""Files that have one right reading, however unusual."""

import io
import xml.dom.minidom
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import InputError
from mux_graphdb.api import pipeline
from mux_graphdb.formats.export import Export, write_network
from mux_graphdb.formats.reading import read_source
from mux_graphdb.ingest.windows import assign_windows, named_windows
from mux_graphdb.report.figures import save_figure
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.formats.test_formats import FEED, cells, zipped
from tests.formats.test_scopes import pairs
from tests.helpers import frame, refused

WESTERN = ["é", "Zürich", "O\u2019Neil", "5 €", "“x”", "Ñu", "Töölö", "Œuvre", "°C"]


@given(st.lists(st.sampled_from(WESTERN), min_size=1, max_size=3), st.data())
def test_the_usual_encodings_are_right_however_short_the_file(names, data):
    encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]))
    names += (
        [] if encoding == "cp1252" else data.draw(st.lists(st.sampled_from(["Иван", "東京", "\x1b[1m"]), max_size=1))
    )
    links = read(("u,v\n" + "".join(f"a,{name}\n" for name in names)).encode(encoding))
    assert list(links.rows["target"]) == names
    assert encoding != "cp1252" or "links.csv was read as cp1252." in links.notes


@pytest.mark.parametrize("columns", [["layer"], ["layer", "year"]])
def test_a_partitioned_table_is_one_table_with_its_layers(tmp_path, columns):
    links = pd.DataFrame(
        {"source": "a", "target": [*"bbcd"], "layer": ["x y", "x y", "p/q", None], "year": [1, 2, 2, 2]}
    )
    links.to_parquet(tmp_path / "table", partition_cols=columns)
    found = read_source(tmp_path / "table", Request())
    assert (cells(found), len(found.origins)) == (links.fillna("").iloc[:, :3].to_numpy().tolist(), 1)
    assert cells(read_source(next(tmp_path.rglob("layer=p*/**/*.parquet")), Request())) == [["a", "c", "p/q"]]


@pytest.mark.parametrize("inner", ["x", "y"])
def test_the_edges_of_nested_graphs_keep_their_labels_even_if_all_have_one(inner):
    nested = f'<node id="n"><graph><edge source="a" target="b" label="{inner}"/></graph></node>'
    content = f'<graphml><graph>{nested}<edge source="b" target="c" label="y"/></graph></graphml>'
    assert cells(read(content, "a.graphml")) == [["a", "b", inner], ["b", "c", "y"]]


def test_infomaps_layers():
    content = '# two\n*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Multilayer\n# note\n1 1 1 2 1\n2 2 2 3 4\n1 2 2 2\n'
    links = read(content, "a.txt")
    assert (cells(links, "weight"), links.directed) == ([["a", "b", "1", 1], ["b", "c", "2", 4]], False)
    assert links.left_out["links between layers"] == 1


def test_an_adjacency_list_of_networkx():
    graph, stream = nx.path_graph("abc"), io.BytesIO()
    graph.add_node("alone")
    nx.write_adjlist(graph, stream)
    links = read(stream.getvalue(), "a.adjlist")
    assert (pairs(links), len(links.nodes)) == (["a b", "b c"], 4)


@pytest.mark.parametrize("corner", ["", "\t"])
def test_a_tall_matrix_of_two_modes(corner):
    links = read(corner + "Chess\tChoir\n" + "".join(f"{at}\t{at % 2}\t{1 - at % 2}\n" for at in range(1000, 1300)))
    assert (len(links.nodes), len(links.rows), pairs(links)[0]) == (302, 300, "1000 Choir")


def test_a_table_of_many_columns_is_read_as_any_other():
    more = range(2000)
    links = read(
        f"# wide\nfrom,to,{','.join(f'c{at}' for at in more)}\na,b,{','.join(map(str, more))}\n", edge_attributes=["c7"]
    )
    assert cells(links, "attribute: c7") == [["a", "b", "", 7]]


def test_an_old_workbook_is_refused_by_name_and_text_with_its_ending_is_read():
    with refused("an old Excel workbook"):
        read(b"\xd0\xcf\x11\xe0" + bytes(99), "a.xls")
    assert pairs(read("from\tto\na\tb\n", "a.xls")) == ["a b"]


def rides(calls, **options):
    """Each call is a stop's letter, and whether one may not board and may not alight."""
    times = "".join(f"t,{call[0]},{at},{call[1]},{call[2]}\n" for at, call in enumerate(calls.split()))
    feed = FEED | {"stop_times.txt": "trip_id,stop_id,stop_sequence,pickup_type,drop_off_type\n" + times}
    return " ".join(pair.replace(" ", "") for pair in pairs(read(zipped(feed), "feed.zip", **options)))


def test_a_ride_starts_where_one_may_board_and_ends_where_one_may_alight():
    assert rides("A01 B11 C00 D10") == "AC CD"
    assert rides("A01 B01 C10 D10") == "AC AD BC BD"
    assert rides("A00 B23 C00") == "AB BC"


def test_feeds_give_the_service_of_one_day():
    apart = FEED | {"calendar.txt": FEED["calendar.txt"].replace("week,1,1", "week,1,0"), "calendar_dates.txt": ""}
    assert set(read(zipped(apart), "feed.zip").rows["layer"]) == {"metro"}
    mondays = apart | {"calendar.txt": apart["calendar.txt"].replace("sunday,0,1", "sunday,0,0")}
    both = {f"{name}/{file}": text for name, feed in (("p", apart), ("q", mondays)) for file, text in feed.items()}
    assert set(read(zipped(both), "feeds.zip").rows["layer"]) == {"bus"}


@given(
    st.lists(st.integers(-150, 150), min_size=1, max_size=8),
    st.sampled_from(["7m", "30m", "45m", "1h", "2h", "1d"]),
    st.sampled_from(
        [
            ("Europe/London", "2024-10-27T01:00Z"),
            ("Europe/Paris", "2024-10-27T01:00Z"),
            ("Europe/Paris", "2024-03-31T01:00Z"),
            ("America/Havana", "2024-11-03T05:00Z"),
            ("Australia/Lord_Howe", "2024-04-06T15:00Z"),
        ]
    ),
)
def test_windows_follow_each_other_as_their_instants_do(minutes, window, change):
    times = pd.Series(minutes) * 60_000_000 + pd.Timestamp(change[1]).value // 1000
    names, layers = assign_windows(times, window, change[0])
    own = layers.set_index("name").loc[names].set_axis(times.index)
    assert ((own["start"] <= times) & (times < own["end"])).all()
    assert (layers["end"].to_numpy()[:-1] <= layers["start"].to_numpy()[1:]).all()
    alone = assign_windows(times[:1], window, change[0])[1]
    assert alone.to_numpy().tolist() == [[names[0], *own.iloc[0]]]
    assert set(named_windows(list(names), window, change[0])["name"]) == set(names)


ODD = ["a", "b", "NA", "null", "#", "# x", "%", "//", "--", "=1", "'", '"', " ", "\t", "\n", "\r", "\x1b", "\x85", "\\"]
ODD += [",", ";", "|", "<&>", "\ufffe", "\ufeff", "\u2028", "東", "2", "2.0", "007", "-99", "source", "_x0041_", "\x1a"]
NAMES = st.lists(st.sampled_from(ODD), min_size=1, max_size=2).map("".join)


@pytest.mark.parametrize(
    "ending", [".csv", ".tsv", ".xlsx", ".parquet", ".jsonl", ".graphml", ".gexf", ".mpx", ".edges", "_config.txt"]
)
@pytest.mark.filterwarnings("ignore:.*uunet drops blanks")
@settings(max_examples=settings().max_examples // 4)
@example(["NA", "#", "2.0"], ["NA", "null"])
@given(
    st.lists(NAMES, min_size=3, max_size=3, unique=True), st.lists(NAMES, min_size=2, max_size=2, unique_by=str.lower)
)
def test_an_export_comes_back_the_same_or_is_refused(ending, nodes, layers):
    links = pd.DataFrame({"source": nodes[:2], "target": nodes[1:], "layer": layers})
    with TemporaryDirectory() as folder:
        try:
            files = write_network(Export(links, pd.DataFrame({"id": nodes}), layers, True), Path(folder, f"a{ending}"))
            back = pipeline.read(Request(sources=files[:1]))
        except InputError:
            return
    assert cells(back) == sorted(links.to_numpy().tolist())


def test_no_name_breaks_a_picture_or_steers_a_terminal(db, mux, net, tmp_path, monkeypatch):
    links = frame("source,target,layer a,b,x b,c,y").replace({"a": "\x1b[2J\x9b\u202e", "x": "--\x01\uffff"})
    found = mux_graphdb.reconstruct(links, known=True)
    assert xml.dom.minidom.parse(str(save_figure(found.centrality(), tmp_path / "a.svg")))
    db.import_links(net, links)
    query = ("query", "MATCH (n:MuxNode) RETURN n.id AS id ORDER BY id")
    said = mux(*query, "--json")
    assert (said.out.isascii(), said.json[0]["id"]) == (True, links["source"][0])
    assert links["source"][0] in mux(*query, "--csv").out
    monkeypatch.setattr("_pytest.capture.CaptureIO.isatty", lambda _: True, raising=False)
    assert mux(*query, "--csv").out.replace("\n", "").isprintable()
