"""Several files at once: nothing is dropped or merged in silence."""

import pytest

from mux_graphdb import InputError, ReadOptions, reconstruct
from tests.formats.test_formats import zipped

STOPS = "stop_id,stop_name,stop_lat,stop_lon,parent_station\n"


@pytest.fixture
def read(db, net, write):
    """A dry run on paths, or on the files of an archive."""

    def dry_run(*sources, truth=None, **options):
        paths = [write("all.zip", zipped(source)) if isinstance(source, dict) else source for source in sources]
        return db.import_links(net, *paths, truth=truth, directed=True, dry_run=True, options=ReadOptions(**options))

    return dry_run


def cells(summary):
    return sorted(summary.preview[["source", "target", "layer"]].to_numpy().tolist())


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


def test_a_stop_id_of_two_feeds_is_one_node_only_at_one_place(read, write):
    bus, rail = "1,Hub,50,4,\n2,Farm,50.1,4,\n", "1,Hub,50.001,4,\n2,Port,53,4,\n"
    archive = read(feed(bus, 3, "bus/") | feed(rail, 2, "rail/"))
    apart = read(write("bus.zip", zipped(feed(bus))), write("rail.zip", zipped(feed(rail, 2))))
    assert cells(archive) == cells(apart) == [["1", "bus:2", "bus"], ["1", "rail:2", "rail"]]


@pytest.mark.parametrize("layer_by", ["route", "file"])
def test_two_feeds_share_no_route(read, layer_by):
    stops = "1,A,50,4,\n2,B,51,4,\n"
    assert read(feed(stops, 3, "p/") | feed(stops, 3, "q/"), layer_by=layer_by).preview["layer"].nunique() == 2


@pytest.mark.parametrize("parent", ["NA", "0", "null", "unbekannt"])
def test_a_parent_station_that_is_none(read, parent):
    assert cells(read(feed(f"1,A,50,4,{parent}\n2,B,51,4,{parent}\n"))) == [["1", "2", "bus"]]


@pytest.mark.parametrize(
    ("written", "label"), [('"Inn "Swan", north"', 'Inn "Swan", north'), ('"Swan" Inn', '"Swan" Inn'), ('"Inn', '"Inn')]
)
def test_a_bad_quote_in_a_stops_name(write, written, label):
    path = write("feed.zip", zipped(feed(f'1,{written},50,4,\n2,"B",51,4,\n')))
    assert list(reconstruct(path, known=True).nodes["label"]) == [label, "B"]


@pytest.mark.parametrize("key", ["name", "label"])
def test_graphs_that_number_their_nodes_anew_are_matched_by_label(read, key):
    links = read({"x.graphml": graph("a", "b", key=key), "y.graphml": graph("b", "c", key=key)}, truth=True)
    assert cells(links) == [["a", "b", "x"], ["b", "c", "y"]]


def test_they_are_refused_if_labels_cannot_tell(read):
    with pytest.raises(InputError, match="disagree on who is who"):
        read({"x.graphml": graph("a", "a"), "y.graphml": graph("b", "c")})


@pytest.mark.parametrize("options", [{"truth": True}, {"layer_by": "file"}])
def test_a_file_per_layer(read, write, options):
    paths = [write("in/Calls.csv", "from,to\na,b\n"), write("in/texts.v2.tsv", "from\tto\nb\tc\n")]
    apart, folder = read(*paths, **options), read(paths[0].parent, **options)
    assert cells(apart) == cells(folder) == [["a", "b", "Calls"], ["b", "c", "texts.v2"]]


def test_files_of_one_name_are_layers_apart(read, write):
    write("in/p/ties.csv", "from,to\na,b\n")
    folder = write("in/q/ties.csv", "from,to\nb,c\n").parents[1]
    assert cells(read(folder, truth=True)) == [["a", "b", "p/ties"], ["b", "c", "q/ties"]]


def test_without_either_flag_a_files_name_is_no_layer(read, write):
    assert cells(read(write("links.csv", "from,to\na,b\n"))) == [["a", "b", ""]]


def test_each_list_takes_the_names_in_its_own_folder(read):
    files = {f"{folder}/n.edges": "1 2\n" for folder in "pq"}
    files |= {f"{folder}/n_nodes.txt": f"nodeID nodeLabel\n1 {folder}\n2 z\n" for folder in "pq"}
    assert cells(read(files)) == [["p", "z", ""], ["q", "z", ""]]


def test_what_is_not_read_is_named(read, write):
    assert read(feed("1,A,50,4,\n") | {"more/a.csv": "from,to\na,b\n"}).left_out["other files (a.csv)"] == 1
    write("in/old/a.csv", "from,to\nc,d\n")
    assert read(write("in/a.csv", "from,to\na,b\n").parent).left_out["folders (old)"] == 1
