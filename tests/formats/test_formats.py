import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from mux_graphdb import InputError, MuxWarning
from mux_graphdb.formats.export import Export, write_network
from mux_graphdb.formats.reading import read_source
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.helpers import refused

CSV = b"source,target,layer\n007,7,x\n7,NA,y\n"
CELLS = [["007", "7", "x"], ["7", "NA", "y"]]
FEED = {
    "agency.txt": "agency_id,agency_name\n1,Town\n",
    "routes.txt": "\ufeffroute_id,route_short_name,route_type\n7,Seven,3\n007,Bond,401\n",
    "trips.txt": "route_id,service_id,trip_id\n7,week,t\n7,week,back\n007,sunday,u\n",
    "stops.txt": (
        "stop_id,stop_name,stop_lat,stop_lon,parent_station\nX,Ex,50,4,\nX1,Ex 1,50.1,4,X\nNA,En,51,4,\nY,Why,52,4,\n"
    ),
    "stop_times.txt": "trip_id,stop_id,stop_sequence\nt,Y,10\nt,X1,1\nt,NA,2\nback,Y,1\nback,NA,2\nu,X,1\nu,NA,2\n",
    "frequencies.txt": "trip_id,start_time,end_time,headway_secs\nu,24:00:00,25:00:00,600\n",
    "calendar.txt": "service_id,monday,sunday,start_date,end_date\n"
    "week,1,1,20240101,20241231\nsunday,0,1,20240101,20241231\n",
    "calendar_dates.txt": "service_id,date,exception_type\nweek,20240401,2\nsunday,20240401,1\n",
    "transfers.txt": "from_stop_id,to_stop_id\nX,Y\n",
}


def zipped(files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    return book


def saved(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def cells(links, *more):
    return sorted(links.rows[["source", "target", "layer", *more]].to_numpy().tolist())


@pytest.mark.parametrize(
    "data",
    [
        gzip.compress(CSV),
        bz2.compress(CSV),
        lzma.compress(CSV),
        zipped({"in/links.csv": CSV, "__MACOSX/._links.csv": "", "README.txt": "Hello"}),
        b'{"from": "007", "to": 7, "layer": "x"}\n\n{"from": 7, "to": "NA", "layer": "y"}\n',
        pd.DataFrame(CELLS, columns=["src", "dst", "layer"]).to_parquet(),
        saved(
            workbook(a=[["A title"], [], [None, "From", "To", "Layer"], [None, "007", 7, "x"], [None, 7.0, "NA", "y"]])
        ),
        b"#TYPE\nmultilayer\n#EDGES\n007,x,7,x\n7,y,NA,y\n7,x,7,y\n",
    ],
    ids=["gzip", "bzip2", "xz", "zip", "json", "parquet", "excel", "mpx"],
)
def test_formats_are_told_by_their_content(data):
    assert cells(read(data, "nameless", missing_ends="keep")) == CELLS


def test_a_folder_and_standard_input(write, monkeypatch):
    write("in/a.csv", "source,target,layer\n007,7,x\n")
    write("in/nodes.csv", "id,size\n7,3\n")
    links = read_source(
        write("in/b.tsv.gz", gzip.compress(b"from\tto\tlayer\n7\tNA\ty\n")).parent, Request(missing_ends="keep")
    )
    assert (cells(links), list(links.nodes["size"])) == (CELLS, [3])
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV)), "utf-8"))
    assert cells(read_source("-", Request(missing_ends="keep"))) == CELLS


def test_networkx_graphs():
    assert cells(read_source(nx.MultiGraph([(*ends, layer, {}) for *ends, layer in CELLS]), Request())) == CELLS
    links = read_source({layer: nx.DiGraph([ends]) for *ends, layer in CELLS}, Request())
    assert (cells(links), links.directed) == (CELLS, True)


@pytest.mark.parametrize(
    ("name", "content"),
    [("a.edges", "a 1 b 1 2\na 1 a 2 1\n"), ("a.csv", "source,source_layer,target,target_layer\na,1,b,1\na,1,a,2\n")],
)
def test_links_between_layers_are_counted(name, content):
    links = read(content, name)
    assert (cells(links), links.left_out["links between layers"]) == ([["a", "b", "1"]], 1)


def test_a_muxviz_configuration_with_another_machines_paths(write):
    write("one.edges", "1 2 0.5\n")
    write("layout.txt", "nodeID nodeLabel\n1 a\n2 b\n3 alone\n")
    links = read_source(write("net.txt", "C:\\data\\one.edges;First;data/layout.txt\n"), Request())
    assert (cells(links, "weight"), len(links.nodes)) == ([["a", "b", "First", 0.5]], 3)


def test_gephis_kinds_of_edge_are_layers():
    gexf = """<gexf xmlns="http://www.gexf.net/1.2draft" version="1.2"><graph>
        <nodes><node id="a"/><node id="b"/></nodes>
        <edges><edge id="0" source="a" target="b" kind="x"/><edge id="1" source="a" target="b" kind="y"/></edges>
        </graph></gexf>"""
    assert cells(read(gexf, "a.gexf")) == [["a", "b", "x"], ["a", "b", "y"]]


def test_a_workbooks_merged_cells_dates_and_padded_numbers():
    day = datetime.datetime(1970, 1, 2)
    book = workbook(
        a=[["source", "target", "layer", "date"], [7, "b", "x", day], ["c", "d", None, day]], notes=[["hi"]]
    )
    book["a"].merge_cells("C2:C3")
    book["a"]["A2"].number_format = "000"
    links = read(saved(book), "a.xlsx")
    assert cells(links, "time") == [["007", "b", "x", 86_400_000_000], ["c", "d", "x", 86_400_000_000]]
    assert links.left_out["rows of the sheet 'notes'"] == 1


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ({"a": [["source", "target"], ["a", "b"]], "b": [["source", "target"], ["c", "d"]]}, "--sheet"),
        ({"a": [["source", "target"], ["a", "#N/A"]]}, "row 2: the cell B2"),
        ({"a": [["source", "target", "weight"], ["a", "b", "=1+1"]]}, "the formula in C2"),
    ],
)
def test_an_ambiguous_workbook_is_refused(sheets, words):
    with refused(words):
        read(saved(workbook(**sheets)), "a.xlsx")


@pytest.mark.parametrize("blank_lines", [0, 21_000_000])  # A large file has a faster reader.
def test_gtfs(blank_lines, write):
    for name, text in FEED.items():
        path = write(f"feed/{name}", text + "\n" * (blank_lines if name in ("stop_times.txt", "stops.txt") else 0))
    links = read_source(path.parent, Request())
    assert cells(links, "weight") == [
        ["NA", "Y", "bus", 1],
        ["X", "NA", "bus", 1],
        ["X", "NA", "metro", 6],
        ["Y", "NA", "bus", 1],
    ]
    assert links.nodes.set_index("id").loc["X", ["label", "lat"]].tolist() == ["Ex", 50]
    assert links.left_out["transfers (walks between stops)"] == 1


@pytest.mark.parametrize(
    ("options", "layers"),
    [
        ({"layer_by": "route"}, {"Seven", "Bond"}),
        ({"layer_by": "agency"}, {"Town"}),
        ({"date": "2024-03-25"}, {"bus"}),
        ({"date": "2024-04-01"}, {"metro"}),
    ],
)
def test_gtfs_layers_and_dates(options, layers):
    assert set(read(zipped(FEED), "feed.zip", **options).rows["layer"]) == layers


def test_gtfs_with_a_repeated_sequence_is_refused():
    with pytest.raises(InputError, match=r"stop_times.txt, line 9: .*stop_sequence"):
        read(zipped(FEED | {"stop_times.txt": FEED["stop_times.txt"] + "u,Y,2\n"}), "feed.zip")


NAMES = ["007", "=1+1", "New York, NY", "<b>&amp;", "東京", "-5", "'=x", "NA"]
LINKS = pd.DataFrame({"source": NAMES[:-1], "target": NAMES[1:], "layer": "Tube (all)", "reliability": 0.75})
LINKS = pd.concat([LINKS, LINKS.head(2).assign(layer="@bus")], ignore_index=True)
EXPORT = Export(LINKS, pd.DataFrame({"id": NAMES, "lat": range(8), "lon": 0.5}), ["@bus", "Tube (all)"], directed=True)
EXPECTED = sorted(LINKS[["source", "target", "layer"]].to_numpy().tolist())


@pytest.mark.parametrize(
    "ending", [".csv", ".tsv.gz", ".xlsx", ".parquet", ".jsonl", ".graphml", ".gexf", ".mpx", ".edges", "_config.txt"]
)
@pytest.mark.filterwarnings("ignore:.*uunet drops blanks")
def test_every_export_reads_back_the_same(ending, tmp_path):
    assert cells(read_source(write_network(EXPORT, tmp_path / f"out{ending}")[0], Request())) == EXPECTED


@pytest.mark.parametrize(("ending", "reader"), [(".graphml", nx.read_graphml), (".gexf", nx.read_gexf)])
def test_networkx_reads_our_graphs(ending, reader, tmp_path):
    graph = reader(write_network(EXPORT, tmp_path / f"out{ending}")[0])
    assert sorted(map(list, graph.edges(data="layer"))) == EXPECTED
    assert graph.nodes["007"]["lon"] == 0.5


def test_uunet_reads_our_mpx(tmp_path):
    multinet = pytest.importorskip("uunet.multinet", reason="uunet is in the group peers, for Python 3.11 and 3.12")
    with pytest.warns(MuxWarning, match="uunet"):
        write_network(EXPORT, tmp_path / "out.mpx")
    plain = {"New York, NY": "NY", "東京": "Tokyo", "Tube (all)": "tube"}
    export = Export(LINKS.replace(plain), EXPORT.nodes.replace(plain), ["@bus", "tube"], directed=True)
    found = pd.DataFrame(multinet.edges(multinet.read(str(write_network(export, tmp_path / "out.mpx")[0]))))
    assert sorted(found[["from_actor", "to_actor", "from_layer"]].to_numpy().tolist()) == sorted(
        export.links.iloc[:, :3].to_numpy().tolist()
    )


def test_formulas_stay_text(tmp_path):
    cell = openpyxl.load_workbook(write_network(EXPORT, tmp_path / "out.xlsx")[0])["links"]["B2"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
    assert "007,'=1+1," in write_network(EXPORT, tmp_path / "out.csv")[0].read_text("utf-8")
    assert "007,=1+1," in write_network(EXPORT, tmp_path / "out.csv", guard=False)[0].read_text("utf-8")
