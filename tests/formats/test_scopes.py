"""An id is unique only somewhere. Nodes are neither merged nor split on a guess."""

import json
from itertools import combinations

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mux_graphdb
from mux_graphdb import InputError
from mux_graphdb.formats.files import File
from mux_graphdb.formats.reading import read_sources
from mux_graphdb.network.node_identity import settle_scopes
from mux_graphdb.request import Request
from tests.formats.test_delimited import read
from tests.formats.test_formats import zipped
from tests.helpers import asked, refused

INTERVIEWS = "ego,from,to\n7,1,2\n7,2,3\n9,1,2\n"
JOBS = "Person.id|Firm.id\n1|2\n2|1\n"


TIES = [(ego, a, b) for ego, size in enumerate((4, 6, 3, 5, 4, 6), 1) for a, b in combinations(range(1, size + 1), 2)]
ALTERS = {f"{ego}:{alter}" for ego, *alters in TIES for alter in alters}


def survey(header):
    return header + "\n" + "".join(f"{ego},{a},{b}\n" for ego, a, b in TIES)


def together(files, **options):
    sources = [File(name, text.encode) for name, text in files.items()]
    return settle_scopes(read_sources(sources, Request(**options)))


def pairs(links):
    return sorted(links.rows["source"] + " " + links.rows["target"])


def by_id(links, column):
    return links.nodes.set_index("id")[column].dropna().to_dict()


def graphml(nodes, *edges):
    listed = "".join(f'<node id="{id}"><data key="name">{name}</data></node>' for id, name in nodes.items())
    joined = "".join(f'<edge source="{source}" target="{target}"/>' for source, target in edges)
    return f'<graphml><key id="name" for="node"/><graph>{listed}{joined}</graph></graphml>'


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (INTERVIEWS, ["7:1 7:2", "7:2 7:3", "9:1 9:2"]),
        (INTERVIEWS.replace("ego", "Interview No."), ["7:1 7:2", "7:2 7:3", "9:1 9:2"]),
        ("ego_id,alter_id\n1,1\n1,2\n2,1\n", ["ego:1 1:1", "ego:1 1:2", "ego:2 2:1"]),
        ("ego,from,to\n7,1.0,2.0\n9,1.0,x\n", ["7:1.0 7:2.0", "9:1.0 9:x"]),
        (JOBS, ["Person:1 Firm:2", "Person:2 Firm:1"]),
        ("start_id,start_vertex_type,end_id,end_vertex_type\n1,City,1,Land\n", ["City:1 Land:1"]),
        ("from,to,from_class,to_class\n1,1,City,Land\n", ["City:1 Land:1"]),
        (
            "source,target,source_type,target_type\n50,70,user,film\n70,50,user,film\n",
            ["user:50 film:70", "user:70 film:50"],
        ),
        ("dl nr=2 nc=2\ndata:\n1 1 0 0\n", ["row:1 column:1", "row:1 column:2"]),
        ("ego,from,to\n7,A,B\n9,A,B\n", ["7:A 7:B", "9:A 9:B"]),
    ],
)
def test_equal_ids_that_may_have_a_scope_are_a_question(content, expected):
    apart, one = asked(read, content)
    assert pairs(read(content, **apart)) == expected
    assert ":" not in "".join(pairs(read(content, **one)))


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("dl nr=2 nc=2 format=nodelist2\nlabels embedded\ndata:\na a b\n", ["row:a column:a", "row:a column:b"]),
        (
            "dl nr=2 nc=3\nrow labels: 1 2\ncol labels: 1 2 3\ndata:\n1 0 0 0 0 1\n",
            ["row:1 column:1", "row:2 column:3"],
        ),
        (":START_ID(A),:END_ID(B)\n1,1\n", ["A:1 B:1"]),
    ],
)
def test_scopes_that_a_format_declares_are_no_question(content, expected):
    assert pairs(read(content)) == expected
    assert ":" not in "".join(pairs(read(content, id_scope="none")))


@pytest.mark.parametrize(
    ("content", "options", "flag"),
    [
        ("subject,from,to\ns1,1,2\ns2,1,2\n", {}, "subject"),
        ("ego,from,to\n7,31,52\n9,52,88\n", {}, "ego"),
        ("ego,from,to\n7,ann,bob\n9,ann,eve\n", {}, "ego"),
        ("member,club\n1,2\n2,1\n3,2\n", {"columns": "member,club"}, "ends"),
        ("source,target,source_type,target_type\nann,bob,buyer,seller\nbob,ann,buyer,seller\n", {}, "type"),
        ("source,target,source_label,target_label\n1,1,City,Land\n", {}, "type"),
        ("from,to,from_type,to_type\nYork,York,City,Shire\n", {}, "type"),
        (survey("who,from,to"), {}, "who"),
        ("pid,from,to\n" + "".join(f"{ego},1,2\n{ego},2,3\n" for ego in "xyz"), {}, "pid"),
        ("user_id,film_id\n1,2\n2,1\n3,2\n", {"columns": "user_id,film_id"}, "ends"),
        ("Employee.id,Manager.id\n2,1\n3,1\n4,2\n", {}, "ends"),
        ("Fall,a,b\n" + "".join(f"x{at},1,2\nx{at},2,3\n" for at in range(30)), {"columns": "a,b"}, "Fall"),
        ("who,named\n70,1\n70,2\n81,1\n", {"columns": "who,named"}, "who"),
    ],
)
def test_the_question_names_the_flag_that_splits_them(content, options, flag):
    assert asked(read, content, **options) == [{"id_scope": flag}, {"id_scope": "none"}]
    assert all(pair.count(":") == 2 for pair in pairs(read(content, id_scope=flag, **options)))


@pytest.mark.parametrize(
    "content",
    [
        "ego,from,to\n7,1,2\n",
        "ego,from,to\n7,ann,bob\n9,cy,di\n",
        "ego,alter\n1,2\n2,3\n3,1\n",
        "Person.id,Firm.id\n1,101\n",
        "a.id,b.id\n1,2\n2,1\n",
        "edge_id,from,to\n1,1,2\n2,2,3\n3,1,3\n",
        "from,to,from_type,to_type\n1,2,City,Land\n",
        "from,to,memo\n" + "".join(f"{a},{b},{memo}\n" for a, b in combinations(range(1, 9), 2) for memo in "xyz"),
        "from,to,to_code\n" + "".join(f"{a},{b},x{b}\n" for a, b in combinations(range(1, 9), 2)),
        "Source.id,Target.id\n1,2\n2,1\n",
        "Person.id,Person.id.1\n1,2\n2,1\n",
    ],
)
def test_unambiguous_ids_stay_as_they_are(content):
    assert ":" not in "".join(pairs(read(content)))


def test_a_roster_that_everyone_reports_on_is_not_split():
    content = "respondent,from,to\n" + "".join(f"{ego},{at},{at + 1}\n" for ego in range(1, 8) for at in range(1, 7))
    assert len(read(content).ends()) == 7


@pytest.mark.parametrize("titles", ["ego,alter", "manager_id,colleague_id"])
@pytest.mark.parametrize("itself", [False, True])
def test_a_complete_roster_is_one_group(titles, itself):
    rows = "".join(f"{a},{b}\n" for a in range(1, 22) for b in range(1, 22) if itself or a != b)
    assert len(read(f"{titles}\n{rows}", columns=titles).ends()) == 21


def test_alters_whose_ties_have_gaps_are_a_question_under_any_title():
    ties = [(1, 2), (1, 3), (1, 4), (2, 5), (1, 3), (2, 4), (1, 2), (3, 5), (1, 5), (2, 3), (1, 4), (1, 3)]
    content = "wer,from,to\n" + "".join(f"x{at // 2},{a},{b}\n" for at, (a, b) in enumerate(ties * 5))
    assert asked(read, content)[0] == {"id_scope": "wer"}


def test_many_rows_without_a_self_loop_are_of_one_kind_of_node():
    rows = "".join(f"{a},{(a + step) % 40}\n" for a in range(40) for step in range(1, 12))
    assert len(read(f"lender_id,debtor_id\n{rows}", columns="lender_id,debtor_id").ends()) == 40


@pytest.mark.parametrize(
    "header", ["egoID,Source,Target", "EgoID,Alter.1.Number,Alter.2.Number", "ego_id,alter1,alter2"]
)
def test_egos_who_named_unequal_numbers_of_alters_are_no_roster(header):
    assert set(read(survey(header), **asked(read, survey(header))[0]).ends()) == ALTERS


def test_files_whose_ids_start_anew_are_a_question_and_layers_are_none():
    files = {
        f"{own}.csv": "from,to\n" + "".join(f"{a},{b}\n" for ego, a, b in TIES if ego == own) for own in range(1, 7)
    }
    assert asked(together, files)[0] == {"id_scope": "file"}
    assert set(together(files, id_scope="file").ends()) == ALTERS
    assert len(together(files, id_scope="none").ends()) == 6
    assert len(together({name: text + "1,6\n" for name, text in files.items()}).ends()) == 6


def test_the_files_of_several_interviews_share_the_layer_that_ends_their_names():
    files = {
        f"case_{ego * 8}-0000-0000-0000-{ego * 12}_{kind}.csv": f"from,to,networkCanvasEgoUUID\n1,2,{ego}\n"
        for ego in "ab"
        for kind in ("knows", "fights")
    }
    assert list(together(files, layer_by="file").rows["layer"]) == ["knows", "fights"] * 2


def test_the_stated_types_of_the_ends_replace_id_groups():
    files = {"n.csv": ":ID,age\n1,30\n", "r.csv": ":START_ID,:END_ID\n1,2\n"}
    links = read(zipped(files), "a.zip", id_scope="p,q")
    assert (pairs(links), by_id(links, "age")) == (["p:1 q:2"], {"p:1": 30})


def test_tables_of_nodes_follow_the_scopes_of_the_links():
    links = together(
        {"ties.csv": INTERVIEWS, "alters.csv": "ego,alter_id,age\n7,1,30\n7,2,31\n9,1,40\n"}, id_scope="ego"
    )
    assert by_id(links, "age") == {"7:1": 30, "7:2": 31, "9:1": 40}
    links = together(
        {"jobs.csv": JOBS, "person-nodes.csv": "id|age\n1|30\n", "firm-nodes.csv": "id|age\n1|900\n"}, id_scope="ends"
    )
    assert by_id(links, "age") == {"Person:1": 30, "Firm:1": 900}
    assert by_id(links, "type") == {"Firm:1": "Firm", "Firm:2": "Firm", "Person:1": "Person", "Person:2": "Person"}


def test_an_id_that_two_types_have_needs_the_types_of_the_ends():
    files = {"a.csv": "source,target\n1,1\n", "nodes.csv": "id,type,age\n1,person,30\n1,firm,90\n"}
    with pytest.raises(InputError, match=r"'firm:1' or 'person:1'.*id_scope='person,firm'"):
        together(files)
    links = together(files, id_scope="person,firm")
    assert (pairs(links), by_id(links, "age")) == (["person:1 firm:1"], {"person:1": 30, "firm:1": 90})


def test_a_format_without_columns_takes_the_flag_too():
    assert pairs(read("1 pp 1\n", "a.sif", id_scope="ends")) == ["source:1 target:1"]
    with refused("no such column"):
        read("1 pp 1\n", "a.sif", id_scope="team")
    with refused("'1' has none"):
        read("1 pp 1\n", "a.sif", id_scope="label")


def test_id_groups_that_overlap_across_sources_are_kept_apart():
    links = together({"a.csv": ":ID(A)\n1\n", "b.csv": ":START_ID(B),:END_ID(B)\n1,2\n"})
    assert (pairs(links), by_id(links, "type")) == (["B:1 B:2"], {"A:1": "A", "B:1": "B", "B:2": "B"})


def test_ids_outside_any_group_keep_their_names():
    assert pairs(read(":START_ID,:END_ID(B)\n1,1\n")) == ["1 B:1"]


def test_a_file_is_a_scope_for_its_nodes_and_its_edges():
    files = {"x-edges.csv": "from,to\n1,2\n", "x-nodes.csv": "id,age\n1,30\n", "y.csv": "from,to\n1,2\n"}
    links = together(files, id_scope="file")
    assert (pairs(links), by_id(links, "age")) == (["x:1 x:2", "y:1 y:2"], {"x:1": 30})


def test_interviews_in_files_of_their_own_are_kept_apart():
    files = {f"{ego}.csv": f"from,to,networkCanvasEgoUUID\n4,9,{ego}\n" for ego in "ab"}
    files["a_ego.csv"] = "networkCanvasEgoUUID,age\na,30\n"
    links = together(files)
    assert (pairs(links), links.left_out["rows about egos, who are no ends of links"]) == (["a:4 a:9", "b:4 b:9"], 1)


def test_graphs_whose_ids_differ_are_matched_by_label_unless_the_ids_agree():
    first = graphml({61: "a", 65: "b", 70: "c"}, (61, 65))
    assert pairs(together({"x.graphml": first, "y.graphml": graphml({81: "b", 61: "c"}, (81, 61))})) == ["a b", "b c"]
    strangers = {"x.graphml": first, "y.graphml": graphml({61: "p", 65: "q"}, (61, 65))}
    found = [pairs(together(strangers, **flags)) for flags in asked(together, strangers)]
    assert found == [["a b", "p q"], ["x:61 x:65", "y:61 y:65"], ["61 65", "61 65"]]
    namesake = graphml({61: "a", 65: "b", 99: "c"}, (65, 99))
    assert pairs(together({"x.graphml": first, "y.graphml": namesake})) == ["61 65", "65 99"]
    assert pairs(together({"x.graphml": first}, id_scope="label")) == ["a b"]


def test_tables_that_give_one_id_to_different_nodes_are_a_question():
    kinds = {"firms.csv": "id,name\n1,X\n", "people.csv": "id,name\n1,A\n", "jobs.csv": "from,to\n1,1\n"}
    with refused("firms.csv: '1' is 'X'.*people.csv: '1' is 'A'.*--id-scope people,firms"):
        together(kinds)
    assert by_id(together(kinds, id_scope="people,firms"), "name") == {"people:1": "A", "firms:1": "X"}
    waves = {"a/nodes.csv": "id,name\n1,p\n2,q\n", "b/nodes.csv": "id,name\n1,q\n2,r\n"}
    waves |= dict.fromkeys(("a/edges.csv", "b/edges.csv"), "from,to\n1,2\n")
    with refused("--id-scope label"):
        together(waves)
    assert pairs(together(waves, id_scope="label")) == ["p q", "q r"]


def test_a_graphology_key_wins_over_an_attribute():
    nodes = [{"key": "0", "attributes": {"id": "1"}}, {"key": "1", "attributes": {"id": "0"}}]
    links = read(json.dumps({"nodes": nodes, "edges": [{"source": "0", "target": "1"}]}), "a.json")
    assert by_id(links, "attr_id") == {"0": "1", "1": "0"}


@given(st.lists(st.tuples(st.sampled_from("pqr"), st.integers(1, 4), st.integers(1, 4)), min_size=1))
def test_a_stated_scope_makes_a_node_of_each_pair_of_scope_and_id(rows):
    links = read("team,from,to\n" + "".join(f"{team},{a},{b}\n" for team, a, b in rows), id_scope="team")
    assert set(links.ends()) == {f"{team}:{id}" for team, *ids in rows for id in ids}


def test_reconstruct_scopes_the_aggregate_and_the_labels_alike():
    edges = pd.DataFrame({"team": [*"pq"], "source": 1, "target": 2})
    options = mux_graphdb.ReadOptions(id_scope="team")
    result = mux_graphdb.reconstruct(edges, edges.assign(layer=[*"xy"]), model="configuration", options=options)
    assert set(result.degrees["node"]) == {"p:1", "p:2", "q:1", "q:2"}


def test_a_network_keeps_its_way_of_naming_and_asks_when_an_import_does_not_fit_it(db, net, mux, write):
    def ids(name):
        return sorted(
            row["id"] for row in db.query("MATCH (n:MuxNode {network: $name}) RETURN n.id AS id", {"name": name})
        )

    one, other = write("a.csv", "ego,from,to\n5,1,2\n"), write("b.csv", "ego,from,to\n6,1,2\n")
    mux("import", net, one)
    assert "--replace): --id-scope ego" in mux("import", net, other, code=2).err
    mux("import", net, one, other, "--replace", "--id-scope", "ego")
    assert "Warning" not in mux("import", net, write("c.csv", "ego,from,to\n8,1,2\n")).err
    assert ids(net) == ["5:1", "5:2", "6:1", "6:2", "8:1", "8:2"]
    assert "have no scope" in mux("import", net, write("d.csv", "from,to\n1,2\n"), code=2).err
    assert "Warning" not in mux("import", net, write("e.csv", "from,to,layer\n5:1,5:2,x\n")).err
