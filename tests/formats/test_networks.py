import io
import json
import subprocess
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

from mux_graphdb.formats.export import write_network
from mux_graphdb.formats.files import File
from mux_graphdb.formats.registry import format_table
from tests.formats.samples import LAYERED, UNLAYERED
from tests.formats.test_delimited import read
from tests.formats.test_formats import EXPORT, cells, saved, workbook, zipped
from tests.helpers import ROOT, refused

PATH = [["a", "b", "x"], ["b", "c", "y"]]


def pairs(links):
    return {frozenset(row[:2]) for row in cells(links)}


@pytest.mark.parametrize("name", LAYERED)
def test_formats_with_layers(name):
    content = LAYERED[name]
    links = read(zipped(content) if isinstance(content, dict) else content, name)
    assert cells(links) == PATH


@pytest.mark.parametrize("name", ["a.net", "full.dl", "half.dl", "a.gml", "nx.json", "kinds.gexf", "line.mpx"])
def test_they_are_told_by_their_content_with_any_line_end(name):
    assert cells(read(LAYERED[name].replace("\n", "\r\n"), "data.txt")) == PATH


@pytest.mark.parametrize("name", UNLAYERED)
def test_formats_without_layers(name):
    links = read(UNLAYERED[name], name)
    assert pairs(links) in ({frozenset("ab"), frozenset("bc")}, {frozenset("12"), frozenset("23")})
    assert not links.directed


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.net", "*Vertices 3\n1 a\n2 b\n3 c\n*Arcs\n1 2\n*Edges\n2 3\n"),
        (
            "a.graphml",
            '<graphml><graph><edge source="a" target="b" directed="true"/>'
            '<edge source="b" target="c"/></graph></graphml>',
        ),
        (
            "a.gexf",
            '<gexf><graph defaultedgetype="directed"><edge source="a" target="b"/>'
            '<edge source="b" target="c" type="mutual"/></graph></gexf>',
        ),
        ("a.csv", "who;a;b;c\na;0;1;0\nb;0;0;1\nc;0;1;0\n"),
    ],
)
def test_undirected_links_go_both_ways_beside_directed_ones(name, content):
    links = read(content, name)
    assert (cells(links), links.directed) == ([["a", "b", ""], ["b", "c", ""], ["c", "b", ""]], True)


@pytest.mark.parametrize(
    ("content", "ends"),
    [
        (",I,J,K\nK,1,0,0\nJ,0,0,0\nI,0,0,1\n", "IK"),
        ('"X1" "X2" "X3"\n"1" 0 1 0\n"2" 1 0 0\n"3" 0 0 0\n', "12"),
        (",0,1,2\n0,0,1,0\n1,1,0,0\n2,0,0,0\n", "01"),
        ("a,b,c\n0,1,0\n1,0,0\n0,0,0\n", "ab"),
        (",a,b,c\na,-\nb,1,-\nc,0,0,-\n", "ab"),
        ("\ta\tb\tc\na\t\t1,5\t\nb\t\t\t\nc\t\t\t\n", "ab"),
    ],
)
def test_matrices_as_programs_write_them(content, ends):
    assert pairs(read(content)) == {frozenset(ends)}


@pytest.mark.parametrize(
    "content", [",i,j\n0,0,1\n1,1,2\n", "source,target,weight\n0,1,1\n1,0,2\n2,1,0.5\n", "0 1\n1 2\n"]
)
def test_a_small_table_is_no_matrix(content):
    assert frozenset("12") in pairs(read(content))


def test_a_square_dl_matrix_has_one_mode_however_its_columns_are_labelled():
    assert cells(read("dl n=2 row labels: Ann Bob col labels: A B data: 0 1 0 0", "a.dl")) == [["Ann", "Bob", ""]]


def test_a_sheet_per_layer():
    x, y = [[None, "a", "b"], ["a", 0, 1], ["b", 0, 0]], [[None, "b", "c"], ["b", 0, 1], ["c", None, 0]]
    links = read(saved(workbook(x=x, y=y, notes=[["hi"]])), "a.xlsx")
    assert (cells(links), links.left_out["rows of the sheet 'notes'"]) == (PATH, 1)


def test_a_workbook_of_matrices_has_its_sheets_of_nodes_and_layers():
    x = [[None, "a", "b"], ["a", 0, 1], ["b", 0, 0]]
    links = read(saved(workbook(x=x, nodes=[["who", "age"], ["a", 3]], layers=[["layer"], ["z"]])), "a.xlsx")
    assert (cells(links), links.layers, links.nodes["age"][0]) == ([["a", "b", ""]], ["z"], 3)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_tall_matrix_is_told_by_its_first_lines_in_any_encoding(encoding):
    content = "\tCaf\u00e9\tChoir\r\n" + "".join(f"p{at}\t{at % 2}\t0\r\n" for at in range(100))
    assert set(read(content.encode(encoding)).rows["target"]) == {"Caf\u00e9"}


def test_a_matrix_costs_no_memory_for_its_zeros():
    size = 600
    rows = (",".join([f"v{row}", *("01"[column == row + 1] for column in range(size))]) for row in range(size))
    data = "\n".join([",".join(["", *(f"v{column}" for column in range(size))]), *rows]).encode()
    read(UNLAYERED["matrix.csv"])
    tracemalloc.start()
    links = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(links.rows) == size - 1
    assert peak < 4 * len(data)


@pytest.mark.parametrize(
    ("name", "content", "nodes"),
    [
        ("out.x", "% bip unweighted\n1 1\n", ["left 1", "right 1"]),
        ("a.mtx", "%%MatrixMarket matrix coordinate pattern general\n1 2 1\n1 1\n", ["row 1", "column 1"]),
        ("a.dl", "dl nr=1 nc=2 data: 1 0", ["row 1", "column 1"]),
        ("a.csv", ":START_ID(A),:END_ID(B)\n1,1\n", ["A:1", "B:1"]),
    ],
)
def test_two_modes_count_apart(name, content, nodes):
    assert cells(read(content, name)) == [[*nodes, ""]]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.net", "*Vertices 2\n*Arcs\n1 3\n", "line 3: the vertex '3'"),
        ("a.dl", "dl n=2\ndata:\n0 1\n1 0\n1\n", "line 5: there are more values"),
        ("a.dl", "dl n=2 format=blockmatrix\ndata:\n", "blockmatrix"),
        ("a.gml", 'graph [\nnode [ id 1 label "a ]\n]', "line 2: broken GML"),
        ("a.sif", "a x b\na x\n", "line 2"),
        ("a.csv", ",a,b\na,0,1\nb,q,0\n", "line 3: the value 'q'"),
        ("a.dl", "dl n=2\ndata:\n0 1\n0.0.0 0\n", "line 4: the weight '0.0.0'"),
        ("a.gexf", '<gexf><graph><node id="a" label="p"/><node id="a" label="q"/></graph></gexf>', "node 2: .*before"),
        ("a.edges", "1 1 2 1\n2 2 3 2\n3 1 4 1\n", "--columns"),
        ("a.txt", "digraph g { a -> b }", "Graphviz DOT"),
        ("a.csv", ",H,I,J,K\nann,0,1,0,1\nbob,1,0,0,1\n", "--format matrix"),
        ("a.gephi", "x", "a Gephi project"),
    ],
)
def test_refusals_name_the_cause(name, content, words):
    with refused(words):
        read(content, name)


@pytest.mark.parametrize(
    ("layout", "names"),
    [
        ("nodeLabel nodeID\nOld Street 2\nBank 1\n", ["Bank", "Old Street"]),
        ("nodeLabel\nBank\nOld Street\n", ["Bank", "Old Street"]),
        ("nodeID nodeAge\n1 40\n2 50\n", ["1", "2"]),
        ("nodeID nodeSymbol\n1 p\n2 q\n", ["p", "q"]),
    ],
)
def test_a_muxviz_layout_goes_by_its_header_and_is_read_once(layout, names, monkeypatch):
    decoded, text = [], File.text
    monkeypatch.setattr(File, "text", lambda file, *given: decoded.append(file.base) or text(file, *given))
    links = read(zipped({"config.txt": "e.edges;x;l.txt\ne.edges;y;l.txt\n", "e.edges": "1 2\n", "l.txt": layout}))
    assert (cells(links), decoded.count("l.txt")) == ([[*names, "x"], [*names, "y"]], 1)


def test_gexf_is_written_as_version_1_3_with_kinds(tmp_path):
    text = write_network(EXPORT, tmp_path / "out.gexf")[0].read_text("utf-8")
    assert 'xmlns="http://gexf.net/1.3"' in text
    assert text.count(' kind="') == len(EXPORT.links)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.sets(st.tuples(st.integers(1, 6), st.integers(1, 6)).filter(lambda pair: pair[0] != pair[1]), min_size=1))
def test_what_other_libraries_write_reads_back(arcs):
    graph = nx.DiGraph()
    graph.add_nodes_from("123456")
    graph.add_edges_from((str(source), str(target)) for source, target in arcs)
    matrix, stream = nx.to_numpy_array(graph), io.BytesIO()
    scipy.io.mmwrite(stream, scipy.sparse.coo_array(matrix), symmetry="general")
    files = {
        "a.net": "\n".join(nx.generate_pajek(graph)),
        "a.gml": "\n".join(nx.generate_gml(graph)),
        "a.graphml": "\n".join(nx.generate_graphml(graph)),
        "a.gexf": "\n".join(nx.generate_gexf(graph)),
        "a.json": json.dumps(nx.node_link_data(graph, edges="links")),
        "a.csv": pd.DataFrame(matrix, list(graph), list(graph)).to_csv(),
        "a.dl": "dl n=6 data:\n" + " ".join(map(str, np.ravel(matrix))),
        "a.mtx": stream.getvalue(),
    }
    for name, content in files.items():
        assert cells(read(content, name)) == sorted([*edge, ""] for edge in graph.edges), name


def test_the_docs_table_is_current():
    assert format_table() in (ROOT / "docs" / "formats.md").read_text("utf-8")


def test_the_registry_loads_no_pandas():
    code = "import sys, mux_graphdb.formats.registry; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_pajek_links_of_a_network_without_vertices_are_refused_and_not_dropped():
    with refused("line 6: a Pajek network starts with"):
        read('*Network a\n*Vertices 2\n*Arcs\n1 2\n*Network b\n*Arcs :1 "x"\n1 2\n', "a.paj")


@pytest.mark.parametrize(
    ("name", "content", "flags", "expected"),
    [
        ("a.net", "*Vertices 3 1\n1 p\n2 x\n3 y\n*Matrix\n0 1\n", {}, [["p", "y", ""]]),
        ("a.csv", ",x,y\np,0,2\nq,0,0\n", {"format": "matrix"}, [["p", "y", ""]]),
        ("a_multiplex.edges", "1 2 3\n", {}, [["2", "3", "1"]]),
        ("a.edges", "1 2 3\n", {}, [["1", "2", ""]]),
    ],
)
def test_a_bipartite_matrix_and_a_list_of_three_fields(name, content, flags, expected):
    assert cells(read(content, name, **flags)) == expected
