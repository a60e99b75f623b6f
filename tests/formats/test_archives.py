"""Several files at once: nothing is dropped or merged in silence."""

import pytest

from mux_graphdb import InputError
from mux_graphdb.formats.reading import read_source
from mux_graphdb.network.node_identity import join
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.formats.test_formats import cells, zipped

STOPS = "stop_id,stop_name,stop_lat,stop_lon,parent_station\n"


def feed(stops, mode=3, folder=""):
    files = {
        "stops.txt": STOPS + stops,
        "routes.txt": f"route_id,route_type\nr,{mode}\n",
        "trips.txt": "route_id,trip_id\nr,t\n",
        "stop_times.txt": "trip_id,stop_id,stop_sequence\nt,1,1\nt,2,2\n",
    }
    return {folder + name: text for name, text in files.items()}


def graph(*labels, key="label"):
    nodes = "".join(f'<node id="n{at}"><data key="k">{label}</data></node>' for at, label in enumerate(labels))
    return f'<graphml><key id="k" attr.name="{key}"/><graph>{nodes}<edge source="n0" target="n1"/></graph></graphml>'


def test_a_stop_id_of_two_feeds_is_one_node_only_at_one_place():
    bus, rail = "1,Hub,50,4,\n2,Farm,50.1,4,\n", "1,Hub,50.001,4,\n2,Port,53,4,\n"
    archive = read(zipped(feed(bus, 3, "bus/") | feed(rail, 2, "rail/")), "all.zip")
    apart = join([read(zipped(feed(bus)), "bus.zip"), read(zipped(feed(rail, 2)), "rail.zip")])
    assert cells(archive) == cells(apart) == [["1", "bus:2", "bus"], ["1", "rail:2", "rail"]]


@pytest.mark.parametrize("layer_by", ["route", "file"])
def test_two_feeds_share_no_route(layer_by):
    stops = "1,A,50,4,\n2,B,51,4,\n"
    links = read(zipped(feed(stops, 3, "p/") | feed(stops, 3, "q/")), "all.zip", layer_by=layer_by)
    assert links.rows["layer"].nunique() == 2


@pytest.mark.parametrize("parent", ["NA", "0", "null", "unbekannt"])
def test_a_parent_station_that_is_none(parent):
    assert cells(read(zipped(feed(f"1,A,50,4,{parent}\n2,B,51,4,{parent}\n")))) == [["1", "2", "bus"]]


@pytest.mark.parametrize(
    ("written", "label"), [('"Inn "Swan", north"', 'Inn "Swan", north'), ('"Swan" Inn', '"Swan" Inn'), ('"Inn', '"Inn')]
)
def test_a_bad_quote_in_a_stops_name(written, label):
    links = read(zipped(feed(f'1,{written},50,4,\n2,"B",51,4,\n')))
    assert list(links.nodes["label"]) == [label, "B"]


@pytest.mark.parametrize("key", ["name", "label"])
def test_graphs_that_number_their_nodes_anew_are_matched_by_label(key):
    links = read(zipped({"x.graphml": graph("a", "b", key=key), "y.graphml": graph("b", "c", key=key)}), truth=True)
    assert cells(links) == [["a", "b", "x"], ["b", "c", "y"]]


def test_they_are_refused_if_labels_cannot_tell():
    with pytest.raises(InputError, match="disagree on who is who"):
        read(zipped({"x.graphml": graph("a", "a"), "y.graphml": graph("b", "c")}))


@pytest.mark.parametrize("options", [{"truth": True}, {"layer_by": "file"}])
def test_a_file_per_layer(write, options):
    paths = [write("in/Calls.csv", "from,to\na,b\n"), write("in/texts.v2.tsv", "from\tto\nb\tc\n")]
    options = Request(**options)
    apart = join([read_source(path, options) for path in paths])
    assert cells(apart) == cells(read_source(paths[0].parent, options)) == [["a", "b", "Calls"], ["b", "c", "texts.v2"]]


def test_files_of_one_name_are_layers_apart(write):
    write("in/p/ties.csv", "from,to\na,b\n")
    folder = write("in/q/ties.csv", "from,to\nb,c\n").parents[1]
    assert cells(read_source(folder, Request(truth=True))) == [["a", "b", "p/ties"], ["b", "c", "q/ties"]]


def test_without_either_flag_a_files_name_is_no_layer():
    assert cells(read("from,to\na,b\n")) == [["a", "b", ""]]


def test_each_list_takes_the_names_in_its_own_folder():
    files = {f"{folder}/n.edges": "1 2\n" for folder in "pq"}
    files |= {f"{folder}/n_nodes.txt": f"nodeID nodeLabel\n1 {folder}\n2 z\n" for folder in "pq"}
    assert cells(read(zipped(files))) == [["p", "z", ""], ["q", "z", ""]]


def test_what_is_not_read_is_named(write):
    assert read(zipped(feed("1,A,50,4,\n") | {"more/a.csv": "from,to\na,b\n"})).left_out["other files (a.csv)"] == 1
    write("in/old/a.csv", "from,to\nc,d\n")
    assert read_source(write("in/a.csv", "from,to\na,b\n").parent, Request()).left_out["folders (old)"] == 1
