"""Tables and graphs as surveys, Cytoscape, Gephi and Neo4j export them, and the advice of refusals."""

import io
import json
import re

import networkx as nx
import pandas as pd
import pytest

from mux_graphdb import InputError
from mux_graphdb.formats.networks.excel import write_workbook
from mux_graphdb.formats.networks.graphml_gexf import write_gexf
from tests.formats.test_delimited import read, rows
from tests.formats.test_formats import zipped
from tests.formats.test_scopes import by_id, pairs, together
from tests.helpers import asked, refused

CELL = ("source", "target", "layer")
PATH = [["a", "b", "x"], ["b", "c", "y"]]
SHEETS = write_workbook({layer: pd.DataFrame({"from": [a], "to": [b]}) for a, b, layer in PATH})
APOC = (
    '<graphml><graph><node id="a" labels=":P"/><edge source="a" target="b" label="x"/>'
    '<edge source="b" target="c" label="y"/></graph></graphml>'
)
APOC_LINES = "".join(
    json.dumps({"type": "relationship", "label": layer, "start": {"id": a}, "end": {"id": b}}) + "\n"
    for a, b, layer in PATH
)
MEMGRAPH = [{"id": id, "labels": ["P"], "properties": {}, "type": "node"} for id in "abc"]
MEMGRAPH += [{"start": a, "end": b, "label": layer, "type": "relationship"} for a, b, layer in PATH]
ELEMENTS = [{"data": {"id": "a"}}, *({"data": {"source": a, "target": b, "interaction": kind}} for a, b, kind in PATH)]
TIES = [{"startNode": a, "endNode": b, "type": layer} for a, b, layer in PATH]
REMARKS = [
    "# source to target",
    "% from to",
    "# source -> target",
    "# One edge per line: source target weight",
    "# Data source: phone logs, target population: students",
    "# source node, target node, weight",
    "// start 2001 end 2005",
]


def node(name):
    """As Neo4j Browser exports it."""
    return {"identity": " ab".index(name), "labels": ["P"], "properties": {"name": name}}


def graph(nodes, edges):
    return json.dumps({"nodes": nodes, "edges": edges})


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.xlsx", SHEETS, {"truth": True}),
        ("a.xlsx", SHEETS, {"layer_by": "file"}),
        ("a.csv", "who,x1,x2,y1,y2\na,b,,NA,\nb,,,c\n", {"columns": "source=who,target=x*,target=y*"}),
        ("a.csv", "source,target,interaction\na,b,x\nb,c,y\n", {}),
        ("a.csv", "SUID,shared name,shared interaction\n1,a (x) b,x\n2,b (y) c,y\n", {}),
        ("a.graphml", APOC, {}),
        ("a.csv", "Edges\nname,score\na (x) b,1\nb (y) c,2\n", {}),
        ("a.csv", "~id,~from,~to,~label\n1,a,b,x\n2,b,c,y\n", {}),
        ("a.json", APOC_LINES, {}),
        ("a.json", json.dumps(MEMGRAPH, indent=1), {}),
        ("a.json", graph({"a": {}, "b": {}, "c": {}}, [{"outV": a, "inV": b, "type": k} for a, b, k in PATH]), {}),
        ("a.json", json.dumps(ELEMENTS, indent=1), {}),
        ("a.json", json.dumps({"elements": ELEMENTS}), {}),
        (
            "a.json",
            json.dumps({"elements": [], "connections": [{"from": a, "to": b, "type": k} for a, b, k in PATH]}),
            {},
        ),
        ("a.csv", "day|Person1Id|Person2Id|type\nMon|a|b|x\nTue|b|c|y\n", {}),
        ("a.sif", "source\tkind\ttarget\na\tx\tb\nb\ty\tc\n", {}),
        ("a.txt", "Calls from origin to destination\n\nfrom to layer\na b x\nb c y\n", {}),
        ("a.txt", "# links from a to b\nsource target layer\na b x\nb c y\n", {}),
        ("a.txt", "# Format: source target layer\na b x\nb c y\n", {}),
        ("a.csv", "# columns: source, target, layer\na,b,x\nb,c,y\n", {}),
        ("a.txt", "// source -> target layer\na\tb\tx\nb\tc\ty\n", {}),
        ("a.txt", "# source to target\na b x\nb c y\n", {"columns": "source,target,layer"}),
        ("a.txt", "# target source layer\na b x\nb c y\n", {"columns": "source,target,layer", "header": False}),
        ("a.json", json.dumps({"vertices": [{"id": "a"}], "ties": TIES}), {}),
        ("a.json", json.dumps({"data": TIES}, indent=1), {}),
        ("a.json", json.dumps({"graphs": [{"nodes": [], "edges": TIES}]}), {}),
        ("a.json", json.dumps({"data": {"nodes": [], "links": TIES}}), {}),
        ("a.csv", "_id,_labels,name,_start,_end,_type\na,:P,Al,,,\n,,,a,b,x\n,,,b,c,y\n", {}),
        ("a.json", graph([], [{"src": a, "dst": b, "kind": layer} for a, b, layer in PATH]), {}),
        ("a.json", graph([], [{"p": a, "q": b, "r": layer} for a, b, layer in PATH]), {"columns": "p,q,r"}),
        ("a.dl", "dl n=3 nm=2 format=el1\nmatrix labels: x y\nlabels embedded\ndata:\na b\n!\nB c\n", {}),
        ("a.txt", "from\tto\tlayer\tmemo\na\tb\tx\tsent from here to there\nb\tc\ty\tfrom, to\n", {}),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_ordinary_shapes_are_read(name, content, options):
    assert rows(content, CELL, name=name, **options) == PATH


@pytest.mark.parametrize("separator", ",;\t ")
@pytest.mark.parametrize("remark", REMARKS)
def test_a_remark_above_the_header_changes_nothing(remark, separator):
    table = "source,target,layer\na,b,x\nb,c,y\n".replace(",", separator)
    assert rows(f"{remark}\n{table}", CELL) == PATH


@pytest.mark.parametrize("content", ["# Data source, target year\n1 2 3 4\n", "Calls from Ann to Bob\n1 2 3 4 5\n"])
def test_a_remark_that_could_head_the_rows_is_a_question(content):
    remark, header = asked(read, content)
    assert pairs(read(content, **remark)) == ["1 2"] != pairs(read(content, **header))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# source target\nstart end\nend stop\n", ["end stop", "start end"]),
        ("# source -> target\na -> b\n", ["a b"]),
        ("# source target\na\tb\nb c\nc\td\n", ["a b", "b c", "c d"]),
    ],
)
def test_a_header_in_a_comment_keeps_its_first_row(content, expected):
    assert pairs(read(content)) == expected


def test_a_row_that_starts_like_a_comment_is_no_remark():
    content = "#a\t#b\tfrom to\nc\td\tsent on\n"
    assert pairs(read(content, columns="source,target,_")) == ["#a #b", "c d"]


def test_json_with_several_unknown_lists_says_what_to_call_them():
    with pytest.raises(InputError, match="Give that name to its list of links"):
        read(json.dumps({"people": [{"id": "a"}], "ties": TIES}), "a.json")
    assert rows(json.dumps({"nodes": [{"id": "a"}], "links": TIES}), CELL, name="a.json") == PATH


@pytest.mark.parametrize("shape", [nx.adjacency_data, nx.to_dict_of_lists, nx.to_dict_of_dicts, lambda g: [*g.edges]])
@pytest.mark.parametrize("indent", [None, 2])
def test_json_of_neighbours_or_pairs_says_what_to_save_instead(shape, indent):
    network = nx.Graph([("a", "b", {"weight": 2})])
    with pytest.raises(InputError, match="From NetworkX, save node_link_data") as refusal:
        read(json.dumps(shape(network), indent=indent), "a.json")
    example = re.search(r"as in (\[.*\])", str(refusal.value))[1]
    for content in (example, json.dumps(nx.node_link_data(network, edges="edges"))):
        assert pairs(read(content, "a.json")) == ["a b"]


def test_a_column_per_person_named_keeps_those_who_named_nobody():
    links = read("who,first,second\nann,bob,eve\nbob,ann\nzed,,\n", columns="source,target,target", header=True)
    assert pairs(links) == ["ann bob", "ann eve", "bob ann"]
    assert by_id(links, "listed")["zed"]


def test_an_edge_name_is_parted_at_its_own_interaction():
    assert pairs(read("name,interaction\np (old) (pp) q (new) r,pp\n")) == ["p (old) q (new) r"]


@pytest.mark.parametrize(
    "content", ["source,target,interaction\na,b,1\nb,c,2\n", "source,target,interaction\na,b,pp\n"]
)
def test_interactions_that_tell_no_layers_apart_are_none(content):
    assert set(read(content).rows["layer"]) == {""}


@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        ("club-nodes.csv", "Id,age\n1,30\n"),
        ("club_node_list.tsv", "user\tage\n1\t30\n2\t\n"),
        ("nodes.csv", "age,member\n30,1\n,2\n"),
    ],
)
def test_a_table_of_nodes_is_found_beside_the_links_and_keyed_by_their_ends(name, nodes):
    files = {name: nodes, "club-edges.csv": "source,target\n1,2\n"}
    assert by_id(together(files), "age") == by_id(read(zipped(files), "a.zip"), "age") == {"1": 30}


@pytest.mark.parametrize("content", [",a,b\na,0,1\nb,0,0\n", "A title\nsource,target\na,b\n"])
def test_links_in_a_file_that_is_named_like_nodes_stay_links(content):
    assert pairs(together({"actors.csv": content, "other.csv": "source,target\nb,c\n"})) == ["a b", "b c"]


def test_cytoscapes_two_tables_are_read_together():
    files = {"genes.csv": "SUID,name,size\n71,a,3\n72,b,\n", "default.csv": "SUID,interaction,name\n80,pp,a (pp) b\n"}
    links = together(files)
    assert (pairs(links), by_id(links, "size")) == (["a b"], {"a": 3})


def test_unknown_ends_beside_a_table_of_nodes_are_the_links_fault():
    with pytest.raises(InputError, match=r"^ties\.csv: no columns"):
        together({"nodes.csv": "id,age\na,1\n", "ties.csv": "parent,child\na,b\n"})


@pytest.mark.parametrize(
    ("name", "content"), [("a.edges", "% sym unweighted\n% 1 2, 2\n1,2,1\n"), ("a.json", graph([], [[1, 2]]))]
)
def test_bare_pairs_are_links(name, content):
    assert pairs(read(content, name)) == ["1 2"]


def test_a_file_of_several_graphs_is_refused():
    with pytest.raises(InputError, match="holds 2 graphs"):
        read(json.dumps({"graphs": [{"edges": TIES}] * 2}), "a.json")


def test_a_table_of_nodes_that_fits_no_end_is_told():
    assert "no 'name' is an end" in together({"nodes.csv": "name,age\nAl,30\n", "a.csv": "from,to\n1,2\n"}).notes[-1]
    with pytest.raises(InputError, match="needs a header"):
        together({"nodes.csv": "al,f\nbo,m\n", "a.csv": "source,target\nal,bo\n"})


def test_a_key_that_holds_the_ends_wins_over_an_id_that_does_not():
    links = together({"nodes.csv": "id,new_id,age\n901,0,30\n1,1,\n77,2,\n", "a.csv": "from,to\n0,1\n1,2\n"})
    assert by_id(links, "age") == {"0": 30}


def test_json_nodes_are_keyed_by_what_the_edges_use():
    content = graph([{"name": "Al", "uid": "a"}, {"name": "Bo", "uid": "b"}], [{"source": "a", "target": "b"}])
    assert by_id(read(content, "a.json"), "name") == {"a": "Al", "b": "Bo"}


def test_dynamic_weights_give_their_last_value():
    content = 'Source,Target,Weight\na,b,"<[2010.0, 1.0]; [2012.0, 4.0]>"\nb,c,"<[1.0, 2.0, 0.5)>"\nc,d,3\n'
    assert list(read(content).rows["weight"]) == [4, 0.5, 3]


@pytest.mark.parametrize("labels", [['"p', '"q r"', "s"], ['"p', "q r", 's"']])
def test_stray_quotes_in_a_layout_are_part_of_the_labels(labels):
    layout = "nodeID nodeLabel\n" + "".join(f"{at} {label}\n" for at, label in enumerate(labels, 1))
    links = read(zipped({"n_multiplex.edges": "1 1 2 1\n1 2 3 1\n", "n_nodes.txt": layout}), "a.zip")
    assert pairs(links) == ['"p q r', f"q r {labels[2]}"]


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.txt", "#No\tSymbol A\tSymbol B\tNote\n1\ta\tb\tfrom low to high\n", ["a b"]),
        ("a.txt", "lender\tdebtor\tmemo\na\tb\tmoved from x to y\nb\tc\tmoved from y to z\n", ["a b", "b c"]),
        ("a.txt", "a;b;from x to y\nb;c;from y to z\n", None),
        ("a.csv", "p,q,one,two\na,b,in,on\nb,c,from,to\nc,d,at,by\n", ["a b", "b c", "c d"]),
        ("a.csv", "pupil,friend 1,friend 2,friend 3\na,b,c,\n", ["a b", "a c"]),
        ("a.csv", "ego,alter1_id,alter2_id,alter3_id\na,b,c,\n", ["a b", "a c"]),
        ("a.csv", "id,left,right\n1,a,b\n", ["a b"]),
        ("a.csv", "n.name,type(r),m.name\na,x,b\n", ["a b"]),
        ("a.csv", "created,PersonId,FirmId\n2020,a,b\n", ["a b"]),
        ("a.csv", "relation,shown,x_name,y_name\np,q,a,b\n", ["a b"]),
        ("a.txt", "#Partner A\tPartner B\tOther A\tOther B\na\tb\tp\tq\n", ["a b"]),
        ("a.csv", "ego,person1,person2,person3\na,b,c,d\n", ["a b", "a c", "a d"]),
        ("a.csv", "start,end,who,whom\n09:00,09:30,a,b\n", ["a b"]),
        ("a.csv", "From,To,Caller ID,Callee ID\nOslo,Rome,a,b\n", ["Oslo Rome"]),
        ("a.csv", "id,id,type\na,b,x\n", ["a b"]),
        ("a.csv", "id,Q1_1,Q1_2,Q1_3\na,b,c,\n", ["a b", "a c"]),
        ("a.txt", "Release 4\nPART_A, from one to two\nPART_A\tPART_B\tp\tq\tr\na\tb\t1\t2\t3\n", ["a b"]),
        ("a.json", graph([], [{"left": "a", "right": "b"}]), ["a b"]),
        ("a.json", json.dumps([{"n": node("a"), "r": {"identity": 7}, "m": node("b")}], indent=1), ["a b"]),
        ("a.json", json.dumps([{"p": {"start": node("a"), "end": node("b")}}], indent=1), ["1 2"]),
        ("a.xlsx", SHEETS, ["a b", "b c"]),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 12 else "",
)
def test_the_first_answer_to_unknown_columns_works(name, content, expected):
    flags = asked(read, content, name)[0 if expected else -1]  # A file with no header needs an answer by position.
    assert pairs(read(content, name, **flags)) == (expected or ["a b", "b c"])


def test_advice_in_python_has_no_quotes_for_a_shell():
    with pytest.raises(InputError, match="columns='source=Symbol A,target=Symbol B'`"):
        read("Symbol A,Symbol B\na,b\n")


def test_two_alters_beside_an_ego_with_one_row_are_not_taken_for_a_tie():
    with pytest.raises(InputError, match=r"source=ego,target=alter\*"):
        read("ego,alter1,alter2\na,b,c\nb,a,c\n")


NAMED = {"columns": "source=pupil,target=pal*"}


@pytest.mark.parametrize(
    ("content", "expected", "nodes"),
    [
        ("1,2,3,-99\n2,1,-99,-99\n3,-99,-99,-99\n", ["1 2", "1 3", "2 1"], "1 2 3"),
        ("1,2,3,0\n2,1,0,0\n", ["1 2", "1 3", "2 1"], "1 2"),
    ],
)
def test_a_code_among_the_people_named_is_a_question(content, expected, nodes):
    content, options = "pupil,pal1,pal2,pal3\n" + content, NAMED | {"id_scope": "none"}
    links = read(content, **options, **asked(read, content, **options)[0])
    assert (pairs(links), sorted(links.nodes["id"])) == (expected, nodes.split())


def test_columns_of_people_named_that_differ_in_their_point_zero_are_alike():
    assert pairs(read("pupil,pal1,pal2\n1,7,8.0\n2,8,\n", **NAMED)) == ["1 7", "1 8", "2 8"]


@pytest.mark.parametrize("id_scope", ["none", "ends", "pupil,pal", "class", "pupil"])
def test_a_column_per_person_named_reads_as_a_row_per_person_does(id_scope):
    wide = 'class,pal1,pupil,pal2,time,hours\nA,2,1,3,2024-01-13,"1,5"\nA,3,2,,,2\nB,,1,2,2024-02-01T08:00+01:00,\n'
    long = pd.read_csv(io.StringIO(wide), dtype=str).melt(["class", "pupil", "time", "hours"], value_name="pal")
    long = long.dropna(subset="pal").drop(columns="variable").to_csv(index=False)
    options = {"id_scope": id_scope, "edge_attributes": ("hours",), "timezone": "UTC"}
    found, expected = (
        together({"a.csv": content}, columns=f"source=pupil,target={target}", **options).rows.drop(columns="line")
        for content, target in ((wide, "pal*"), (long, "pal"))
    )
    assert len(found) == 4
    assert sorted(found.to_csv(index=False).splitlines()) == sorted(expected.to_csv(index=False).splitlines())


def test_columns_of_layers_overrule_the_titles_of_the_people_named():
    content, columns = "who,x1,y1,tram\na,b,c,1\n", "source=who,target=x*,target=y*"
    assert rows(content, CELL, columns=columns, layer_columns=("tram",), truth=True) == [
        ["a", "b", "tram"],
        ["a", "c", "tram"],
    ]


def test_a_bad_row_that_names_several_is_set_aside_once():
    links = read("pupil,pal1,pal2,weight\na,b,c,1\nb,a,c,heavy\n", **NAMED, rejects=True)
    assert (pairs(links), links.rejected["line"].tolist()) == (["a b", "a c"], [3])


def test_a_node_may_have_a_text_that_is_longer_than_a_name():
    content = graph([{"id": "a", "label": "x" * 5000}], [{"source": "a", "target": "a"}])
    assert by_id(read(content, "a.json"), "label") == {"a": "x" * 5000}
    with pytest.raises(InputError, match="longer than the limit of 4,000 bytes"):
        read(content, "a.json", id_scope="label")


def test_two_columns_of_one_name_are_the_two_ends():
    assert pairs(read("who,who\na,b\n", columns="source=who,target=who")) == ["a b"]
    assert pairs(read("key,key,since\n1,2,3\n", columns="source,target,weight")) == ["1 2"]
    with pytest.raises(InputError, match="cannot be both ends"):
        read("who,whom\na,b\n", columns="source=who,target=who")


def test_an_import_without_edges_is_no_silent_success(db, net, mux, write):
    loops = write("a.csv", "from,to\n1,1\n2,2\n")
    assert "line 2" in mux("import", net, loops, code=2).err
    assert "No row makes an edge" in mux("import", net, write("b.csv", "from,to,layer,present\na,b,x,no\n")).err
    assert "to itself" in mux("import", net, loops).err
    assert json.loads(mux("import", net, loops, "--id-scope", "ends", "--json").out)["edges"] == 2


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.csv", "from,to\n1,2\n2,NULL\n", [["1 2"], ["1 2", "2 NULL"]]),
        ("a.csv", "from,to\n1,2\n2,-99\n", [["1 2"], ["1 2", "2 -99"]]),
        ("a.csv", "from,to\n1,2\n99,3\n", [["1 2"], ["1 2", "99 3"]]),
        ("a.csv", "from,to\nE01,E02\nE01,(null)\n", [["E01 E02"], ["E01 (null)", "E01 E02"]]),
        ("a.csv", 'from,to\nb,c\na,"b, d"\n', [["a b", "a d", "b c"], ["a b, d", "b c"]]),
        ("a.csv", "from,to,layer,present\na,b,x,yes\nb,c,x,\n", [["a b"], ["a b", "b c"], ["a b"]]),
        ("a.csv", "from,to,tie\na,b,1\na,c,0\na,d,0\nb,c,0\nb,d,0\nc,d,1\n", [["a b", "c d"], None]),
        ("a.csv", "from,to,x,y\na,b,1,0\na,c,0,0\na,d,0,0\nb,c,0,0\nb,d,0,0\nc,d,0,1\n", [["a b", "c d"], None]),
        ("a.edges", "1,2,5,1300000000\n2,3,1,1300000060\n", [["1 2", "2 3"], ["2 5", "3 1"]]),
        ("a.edges", "1,2,3,1\n1,3,4,1\n", [["2 3", "3 4"], ["1 2", "1 3"]]),
        ("a.txt", "a b c d\nb c\nc\n", [["a b", "a c", "a d", "b c"]]),
    ],
)
def test_each_answer_about_ambiguous_values_gives_its_network(name, content, expected):
    every = ["a b", "a c", "a d", "b c", "b d", "c d"]
    for flags, edges in zip(asked(read, content, name), expected, strict=False):
        rows = read(content, name, **flags).rows.query("present")
        assert sorted(set(rows["source"] + " " + rows["target"])) == (edges or every)


@pytest.mark.parametrize(
    "content", ["from,to\n80,99\n", "from,to\n-3,-2\n", "from,to\nEU,NA\n", 'from,to\nAnn,"Smith, Ann"\n']
)
def test_names_that_only_look_ambiguous_are_no_question(content):
    assert len(read(content).ends()) == 2


@pytest.mark.parametrize("keys", ["", '"{""ImportId"":""startDate""}",x,y,z\n'])
def test_the_further_headers_of_a_survey_are_no_answers(keys):
    content = f"StartDate,EndDate,Q1,Q2\nStart Date,End Date,Your name,Your friend\n{keys}2020,2020,a,b\n"
    assert pairs(read(content, columns="source=Q1,target=Q2")) == ["a b"]


@pytest.mark.parametrize("table", ["iata,name\nA,x\nB,y\n", "name,airport_id\nx,A\ny,B\n"])
def test_a_table_whose_key_holds_the_ends_is_one_of_nodes_whatever_its_name(table):
    assert by_id(together({"airports.csv": table, "b.csv": "from,to\nA,B\n"}), "name") == {"A": "x", "B": "y"}
    with pytest.raises(InputError, match="no columns are plainly the source"):
        together({"airports.csv": table, "b.csv": "from,to\nC,D\n"})


def test_missing_ends_can_be_set_aside():
    links = read("from,to\n1,2\n2,NA\n", rejects=True)
    assert (pairs(links), list(links.rejected["line"])) == (["1 2"], [3])


def test_rows_that_neo4j_admin_deletes_are_refused_until_they_are_removed(db, net, mux, write):
    def stored():
        mux("export", net, "left.csv", "--what", "aggregate")
        return pd.read_csv("left.csv")[["source", "target"]].sum(axis=1).tolist()

    header = ":START_ID,:END_ID,:TYPE,:ACTION\n"
    mux("import", net, write("old.csv", header + "a,b,x,\nb,c,x,CREATE\n"))
    changes = write("new.csv", header + "a,b,x,U\nb,c,x,D\nc,d,x,C\n")
    said = mux("import", net, changes, code=2).err
    assert re.search(r"(?s)new\.csv, line 3: the :ACTION is DELETE.*--remove", said)
    assert stored() == ["ab", "bc"]
    mux("import", net, changes, "--remove")
    assert stored() == ["ab"]
    mux("import", net, write("new.csv", header + "a,b,x,U\nc,d,x,C\n"))
    assert stored() == ["ab", "cd"]


def test_a_deleted_node_is_refused_and_goes_with_its_relationships_as_advised(db, net, mux, write):
    links = write("r.csv", ":START_ID,:END_ID,:TYPE\na,b,x\nb,c,x\n")
    mux("import", net, write("n.csv", ":ID\na\nb\nc\n"), links)
    nodes = write("changes.csv", ":ID,:ACTION\na,\nc,DELETE\n")
    for arguments in ([nodes, links], [nodes, "--remove"], [links, "--nodes", nodes]):
        assert "changes.csv, line 3: the :ACTION is DELETE" in mux("import", net, *arguments, code=2).err
    gone = write("gone_n.csv", ":ID\nc\n"), write("gone_r.csv", ":START_ID,:END_ID,:TYPE\nb,c,x\n")
    mux("import", net, *gone, "--remove")
    assert sorted(db.evidence(net).nodes) == ["a", "b"]


def test_columns_by_position_do_not_turn_a_deletion_into_a_link():
    with refused("line 3: the :ACTION is DELETE"):
        read(":START_ID,:END_ID,:ACTION\na,b,\nb,c,DELETE\n", columns="source,target,_")


def test_an_archive_of_changes_removes_only_what_it_deletes():
    files = {"n.csv": ":ID\na\n", "r.csv": ":START_ID,:END_ID,:ACTION\na,b,\nb,c,DELETE\n"}
    links = read(zipped(files), "a.zip", mode="remove")
    assert (pairs(links), len(links.nodes), links.left_out["rows whose :ACTION is not DELETE"]) == (["b c"], 0, 2)


def test_an_unknown_zone_in_a_header_of_neo4j_admin_is_refused():
    with refused("line 1: the timezone 'Mars' is unknown"):
        read(":START_ID,:END_ID,time:datetime{timezone:Mars}\na,b,1970-01-01T12:00\n")


@pytest.mark.parametrize(("zone", "hours"), [("Europe/Stockholm", 11), ("'-03:00'", 15)])
@pytest.mark.parametrize(("title", "columns"), [("time", None), ("since", "time=since")])
def test_neo4j_admin_gives_the_zone_of_its_times(zone, hours, title, columns):
    content = f":START_ID,:END_ID,{title}:datetime{{timezone:{zone}}}\na,b,1970-01-01T12:00\nb,c,1970-01-01T12:00Z\n"
    assert list(read(content, columns=columns).rows["time"] // 3_600_000_000) == [hours, 12]


def test_neo4j_admin_has_options_for_its_ids():
    files = {
        "p.csv": "no:ID(P){label:Person,id-type:long},age\n007,30\n",
        "t.csv": "a:ID(T),b:ID(T),:LABEL\nx,1,Town\n",
        "r.csv": ":START_ID(P),:END_ID(T)\n7,x1\n",
    }
    links = read(zipped(files), "a.zip")
    assert (pairs(links), by_id(links, "labels")) == (["7 x1"], {"7": "Person", "x1": "Town"})


@pytest.mark.parametrize("name", ["type", "start", "end", "pid", "parents", "spells", "viz", "slices", "label", "kind"])
def test_gexf_holds_attributes_of_any_name(name, tmp_path):
    nodes = pd.DataFrame({"id": [*"ab"], name: ["<p>", "q"], "size": [1, 2]})
    links = pd.DataFrame({"source": ["a"], "target": ["b"], "layer": ["x"], "weight": [2.5], name: ["r"]})
    (path := tmp_path / "a.gexf").write_bytes(write_gexf(links, nodes, directed=True))
    back = read(path.read_bytes(), "a.gexf", edge_attributes=[name])
    assert (by_id(back, name), by_id(back, "size")) == ({"a": "<p>", "b": "q"}, {"a": 1, "b": 2})
    assert back.rows[[*CELL, "weight", f"attribute: {name}"]].to_numpy().tolist() == [["a", "b", "x", 2.5, "r"]]
    assert list(nx.read_gexf(path).edges()) == [("a", "b")]


def test_a_pattern_names_every_target_also_where_the_roles_are_left_out():
    links = read("pupil,pal1,pal2\na,b,c\nb,c,\n", columns="pupil,pal*", id_scope="none")
    assert sorted(links.rows["source"] + links.rows["target"]) == ["ab", "ac", "bc"]
