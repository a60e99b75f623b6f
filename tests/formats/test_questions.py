"""Input is read one way, or the import asks: all at once, on a terminal if there is one, and only once."""

import io
import pickle
import shlex
import sys

import pandas as pd
import pytest

import mux_graphdb
from mux_graphdb import QuestionError, ReadOptions
from tests.helpers import asked, frame

UNCLEAR = "from,to,layer,present,date\n1,2,x,yes,03/04/2024\n2,3,y,,04/05/2024\n3,NULL,x,no,04/05/2024\n"
TYPES = "MATCH (a:P)-[r]->(b) RETURN a.no AS source, b.no AS target, type(r) AS layer"


def ids(db, net):
    return sorted(db.evidence(net).nodes)


def test_all_questions_come_at_once_with_a_command_that_works(db, mux, net, write):
    said = mux("import", net, write("my ties.csv", UNCLEAR), "--json", code=2)
    assert (len(said.json["questions"]), len(db.list_networks())) == (3, 0)
    assert "line 4: 3, NULL, x, no" in said.err
    assert said.json["command"] in said.err
    mux(*shlex.split(said.json["command"])[1:])
    assert db.show(net)["edges"] == 1


def test_the_command_to_copy_holds_no_password(db, mux, net, write, server):
    for login in (["--password", server.password], [f"--password={server.password}"]):
        said = mux(*login, "import", net, write("a.csv", UNCLEAR), code=2).err
        assert "mux import" in said
        assert server.password not in said


def test_a_terminal_is_asked_and_the_network_remembers(db, mux, net, write, monkeypatch):
    typed = io.StringIO("1\nwhat?\n2\n--time-format mdy\n")
    typed.isatty = lambda: True
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", typed)
        patch.setattr(type(sys.stderr), "isatty", lambda _: True)
        mux("import", net, write("a.csv", UNCLEAR))
    mux("import", net, write("b.csv", UNCLEAR.replace("2,3,y", "4,5,y")))
    assert ids(db, net) == [*"12345"]


def test_standard_input_has_all_its_questions_too(db, mux, net, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(UNCLEAR.encode()), "utf-8"))
    assert "3 questions" in mux("import", net, "-", code=2).err


def test_an_answer_about_files_without_a_header_is_remembered(db, mux, net, write):
    first, second = write("a.edges", "1,2,5,1300000000\n2,3,1,1300000060\n"), write("b.edges", "3,4,1,1300000090\n")
    mux("import", net, first, code=2)
    mux("import", net, first, "--columns", "source,target,weight,time")
    assert "as was answered before" in mux("import", net, second).out
    assert ids(db, net) == [*"1234"]


def test_python_is_asked_what_the_command_line_is(db, net, write):
    table = pd.read_csv(io.StringIO(UNCLEAR), keep_default_na=False)
    found = []
    for work in (mux_graphdb.reconstruct, lambda source: db.import_links(net, source)):
        for source in (table, write("a.csv", UNCLEAR)):
            with pytest.raises(QuestionError, match=r"`ReadOptions\.missing_ends='drop'`") as raised:
                work(source)
            found.append([question.answers for question in pickle.loads(pickle.dumps(raised.value)).questions])
    assert found == [found[0]] * 4


@pytest.mark.parametrize(("first", "second"), [("2", "2.0"), ("2.0", "2")])
def test_a_number_in_two_spellings_is_a_question_across_files_and_imports(db, net, first, second):
    one, other = frame(f"from,to a,{first}"), frame(f"source,target b,{second}")
    assert asked(db.import_links, net, one, other) == [{"point_zero": "drop"}, {"point_zero": "keep"}]
    db.import_links(net, one)
    assert asked(db.import_links, net, other)[0] == {"point_zero": "drop"}
    db.import_links(net, other, options=ReadOptions(point_zero="drop"))
    assert ids(db, net) == [first, "a", "b"]


def test_a_layer_has_no_case_and_a_space_no_kind(db, net):
    links = pd.DataFrame(
        {"source": ["Ann Lee", "Ann\u00a0Lee", "b"], "target": [*"bcc"], "layer": ["Bus", "bus", "bus"]}
    )
    assert db.import_links(net, links).layers == ["bus"]
    assert db.import_links(net, frame("source,target,layer c,d,BUS"), layers=["tram"]).layers == ["bus", "tram"]
    assert ids(db, net) == ["Ann Lee", *"bcd"]
    result = mux_graphdb.reconstruct(links, layers=["BUS", "tram"], model="configuration")
    assert list(result.join(links)["likeliest_layer"]) == ["BUS"] * 3


def test_names_that_are_stored_apart_stay_apart(db, net):
    db.import_links(net, frame("source,target,layer a,b,bus c,b,Bus d,b,bus"), layers=["bus", "Bus"])
    rename = "MATCH (n:MuxNode {network: $net, id: $old}) SET n.id = $new"
    for old, new in (("a", "x y"), ("c", "x\u00a0y"), ("d", "z\u00a0z")):
        db.connection.write(rename, net=net, old=old, new=new)
    more = pd.DataFrame({"source": ["x y", "x\u00a0y", "z z"], "target": "e", "layer": ["Bus", "bus", "bus"]})
    assert db.import_links(net, more).added == {"nodes": 1, "edges": 3, "observations": 3}


def test_a_type_that_holds_every_edge_is_a_question_that_a_sync_does_not_repeat(db, net):
    db.connection.write(
        """UNWIND range(0, 11) AS i MERGE (a:P {no: i}) MERGE (b:P {no: i + 1}) CREATE (a)-[:KNOWS]->(b)
           FOREACH (_ IN CASE WHEN i < 2 THEN [1] END | CREATE (a)-[:KIN]->(b))
           FOREACH (_ IN CASE WHEN i > 9 THEN [1] END | CREATE (a)-[:WORK]->(b))"""
    )
    assert asked(db.import_links, net, cypher=TYPES) == [{"unlabelled": "KNOWS"}, {"layers": ["KNOWS"]}]
    db.import_links(net, cypher=TYPES, options=ReadOptions(unlabelled="KNOWS"))
    db.sync(net, dry_run=True)
    assert (db.import_links(net, cypher=TYPES).layers, db.show(net)["edges"]) == (["KIN", "WORK"], 12)


def test_a_layer_that_is_only_the_commonest_or_the_first_is_no_question(db, net):
    assert db.import_links(net, pd.DataFrame({"from": range(9), "to": "hub", "layer": "x"}), layers=["y"]).edges == 9
    links = pd.DataFrame({"source": range(40), "target": "hub", "layer": ["rare"] * 2 + ["usual"] * 38})
    assert mux_graphdb.reconstruct(links, model="configuration").layers == ["rare", "usual"]


def test_relationships_both_ways_are_a_question_for_a_new_network(db, net, write):
    db.connection.write("CREATE (a:P {no: 1})-[:X]->(b:P {no: 2})-[:X]->(a), (b)-[:Y]->(:P {no: 3})")
    for given in ({"cypher": TYPES}, {}):
        files = [] if given else [write("r.csv", ":START_ID,:END_ID,:TYPE\n1,2,X\n2,1,X\n")]
        assert asked(db.import_links, net, *files, **given) == [{"directed": True}, {"directed": False}]
    assert db.import_links(net, cypher=TYPES.replace("->", "-"), dry_run=True).edges == 2
    db.import_links(net, cypher=TYPES, directed=True)
    assert db.import_links(net, cypher=TYPES).edges == 3


@pytest.mark.parametrize("nobody", ["", "5,NULL"])
def test_a_short_file_may_name_99_where_the_stored_ids_count_that_far(db, net, nobody):
    path = " ".join(f"{at},{at + 1}" for at in range(1, 98))
    options = ReadOptions(missing_ends="drop" if nobody else None)
    db.import_links(net, frame(f"source,target {path} {nobody}"), options=options)
    db.import_links(net, frame("source,target 1,99"))
    assert "99" in ids(db, net)
    if nobody:
        db.import_links(net, frame("source,target 1,3 2,999"))
        assert "999" not in ids(db, net)
    else:
        assert asked(db.import_links, net, frame("source,target 1,3 2,999"))[0] == {"missing_ends": "drop"}


def test_a_refusal_names_parameters_in_python_and_leaves_the_users_words_alone():
    table = pd.DataFrame({"source": [*"abcd"], "target": [*"bcde"], "layer": "x", "{} --top": ["1", "2", "3", "{a}"]})
    with pytest.raises(mux_graphdb.InputError) as refusal:
        mux_graphdb.reconstruct(table, edge_attributes=["{} --top"])
    cause = "row 4: '{} --top' holds numbers, but '{a}' is none. Mend or empty it, or name the column in"
    assert str(refusal.value).endswith(f"{cause} `ReadOptions.categories`.")
    assert refusal.value.with_flags.endswith(f"{cause} --categories.")
