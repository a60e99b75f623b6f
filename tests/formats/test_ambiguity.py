"""Tables that could be misread: each is read right, or refused with the flag that settles it."""

import pandas as pd
import pytest

from mux_graphdb import InputError, ReadOptions, reconstruct
from tests.formats.test_delimited import read, rows
from tests.helpers import frame, refused

CELL = ("source", "target", "layer")
ANSWER = (*CELL, "present")


@pytest.mark.parametrize(
    "content",
    [
        "source,from,to,layer\nsurvey,p,q,x\n",
        "protein1,protein2,layer,Source\np,q,x,screen\n",
        "start,end,origin,destination,layer\n2021-05-01 10:00,2021-05-01 11:00,p,q,x\n",
        "from,to,person1,person2,layer\n1990,1994,p,q,x\n",
        "start,end,start_station,end_station,layer\n5,70,p,q,x\n",
        "from_id,to_id,from_name,to_name,layer\np,q,Pia,Quin,x\n",
        '"from" "to" "layer"\n"7" "p" "q" "x"\n',
        '"","from","to","layer"\n"1","p","q","x"\n',
    ],
)
def test_the_ends_follow_from_names_and_contents(content):
    assert rows(content, CELL) == [["p", "q", "x"]]


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("start,end,who,whom\n09:00,09:30,p,q\n", {}, "hold times.*--columns"),
        ("from,to,caller,callee\nOslo,Rome,p,q\n", {}, "--columns source=from,target=to.*source=caller"),
        ("source,target\n1,2,5\n2,3,7\n", {}, "line 2: the number of fields"),
        (",from,to\n1,p,q\n", {"columns": "source,target"}, "only number the rows"),
        ("Lender,Debtor\n1,2\n", {"columns": "source,target"}, "line 1: .*--header.*--no-header"),
        ("BankA,BankB\np,q\n", {"columns": "source,target"}, "--no-header"),
        ("t,u\nu,v\nv,w\n", {"columns": "source,target"}, "line 2: .*--no-header"),
        ("source,target,layer\np,q,NULL\n", {"truth": True}, "line 2: .*NULL.*--layers"),
        ("source,target,weight\np,q,3\np,r,0\n", {}, "line 3: .*--zero-weight"),
        ('source,target,layer\n"Big,q,x\nr,s,x\nInch 7",t,y\n', {}, "line 2: a quote"),
        ("Source,Target,Type\np,q,Directed\nq,r,Undirceted\n", {}, "line 2: .*--columns layer=Type"),
        ("source,target,km\np,q,1.5\nq,r,2..5\nr,s,4\n", {"edge_attributes": ("km",)}, "line 3: .*km.*--categories"),
        ("source,target,t\np,q,1987\n", {}, "a year, or seconds.*--time-format %Y"),
        ("source,target,date\np,q,3\n", {}, "--time-format s"),
        ("source,target,x\np,q,perhaps\n", {"layer_columns": ("x",)}, "line 2: the column 'x' holds 'perhaps'"),
        ("source,target,x\np,q,0\nq,r,\n", {"layer_columns": ("x",), "truth": True}, "line 3: .*--truth"),
    ],
    ids=range(16),
)
def test_two_plausible_readings_are_refused(content, options, words):
    with refused(words):
        read(content, **options)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("subject,object\np,q\n", {}),
        ("Lender,Debtor\np,q\n", {"header": True}),
        ("Lender,Debtor,Sum\np,q,4\n", {"columns": "source,target,weight"}),
        ("p,q\n", {}),
    ],
)
def test_a_header_is_no_link_under_columns_by_position(content, options):
    assert rows(content, CELL[:2], **{"columns": "source,target"} | options) == [["p", "q"]]


def test_no_header_keeps_every_row():
    assert len(rows("t,u\nu,v\nv,w\n", columns="source,target", header=False)) == 3


@pytest.mark.parametrize("word", ["NA", "null", "\\N", "nan", "None"])
def test_a_missing_layer_is_unknown_and_a_node_of_that_name_stays(word):
    content = f"source,target,layer\n{word},q,{word}\n"
    assert rows(content, CELL) == [[word, "q", ""]]
    assert rows(content, CELL, layers=(word,)) == [[word, "q", word]]


def test_a_weight_of_zero():
    content = "source,target,layer,weight\np,q,x,1\nq,p,x,0\np,r,x,0\nr,s,,0\n"
    assert rows(content, ANSWER) == [["p", "q", "x", True], ["p", "r", "x", False]]
    assert len(rows(content, directed=True)) == 3
    assert read(content, zero_weight="link").rows["present"].tolist() == [True] * 4


def test_names_with_point_zero():
    assert rows("source,target\n4,5.0\n5,6.0\n", CELL[:2]) == [["4", "5"], ["5", "6"]]
    assert rows("source,target\n1.0,1.1\n", CELL[:2]) == [["1.0", "1.1"]]
    assert rows("source,target\n4,5\n5.0,6\n", ["source"], point_zero="drop") == [["4"], ["5"]]
    assert rows("source,target\n4,5\n5.0,6\n", ["source"], point_zero="keep") == [["4"], ["5.0"]]


def test_quotes_in_a_file_of_tabs_and_line_breaks_in_notes():
    assert rows('source\ttarget\n"Big\tq\n"7" Inch\tr\n', ["source"]) == [['"Big'], ['"7" Inch']]
    with refused("line 2: a quote opens"):
        read('source\ttarget\n"Big\tq\nInch 7"\tr\n')
    assert rows('source,target,note\np,q,"met\nin Oslo, Rome, Bern"\n', CELL[:2]) == [["p", "q"]]


def test_gephis_type():
    mixed = "Source,Target,Type,Kind\np,q,Directed,x\nq,r,Undirected,y\n"
    assert read(mixed).directed
    assert rows(mixed, CELL) == [["p", "q", "x"], ["q", "r", "y"], ["r", "q", "y"]]
    assert len(rows(mixed, directed=False)) == 2
    blank = read("Source,Target,Type\np,q,\nq,r,Undirected\n")
    assert (blank.directed, set(blank.rows["layer"])) == (False, {""})


def nodes_of(path, **options):
    links = frame("source,target,layer p,q,x")
    return reconstruct(links, nodes=path, known=True, options=ReadOptions(**options)).nodes


def test_one_bad_cell_among_the_numbers_of_nodes(write):
    path = write("people.csv", "id,age\np,31\nq,4O\nr,27\n")
    with pytest.raises(InputError, match=r"line 3: 'age' holds numbers, but '4O'"):
        nodes_of(path)
    assert list(nodes_of(path, categories=["age"])["age"]) == ["31", "4O", "27"]


def test_a_column_per_layer(db, net):
    content = "source,target,mode,rail\np,q,yes,2.5\nq,r,NA,0\nr,s,no,0\n"
    links = read(content, layer_columns=("mode", "rail")).rows
    assert links[list(ANSWER)].to_numpy().tolist() == [
        ["p", "q", "", True],
        ["q", "r", "", True],
        ["p", "q", "mode", True],
        ["r", "s", "mode", False],
        ["p", "q", "rail", True],
        ["q", "r", "rail", False],
        ["r", "s", "rail", False],
    ]
    assert links["weight"].dropna().tolist() == [2.5]
    table = pd.DataFrame({"source": ["p", "q"], "target": ["q", "r"], "x": [True, None], "y": [None, 1.0]})
    truth = db.import_links(net, table, layer_columns=("x", "y"), truth=True, dry_run=True).preview
    assert truth[list(CELL)].to_numpy().tolist() == [["p", "q", "x"], ["q", "r", "y"]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('id,size\np,31\nq,"1,500"\n', "line 3: .*size.*--categories.*--decimal"),
        ("id;size;lat\np;31;4,5\nq;1.500;2,25\n", "line 3: .*point of thousands"),
        ("id,size\np,3\nq,4\nTotal,7\n", "line 4: this row adds up"),
    ],
)
def test_ambiguous_numbers_of_nodes_are_refused(write, content, words):
    with refused(words):
        nodes_of(write("people.csv", content))
