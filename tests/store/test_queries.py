import pytest

from mux_graphdb import Closure, CriticalStations, InputError, Percolation, Spread, Walk
from mux_graphdb.store import patterns
from mux_graphdb.store.queries import only_reads
from mux_graphdb.store.schema import named_queries
from tests.helpers import frame

# a =tube= b =tube,bus= c =bus= d, all known; and d - e, of which nothing is.
TOWN = frame("source,target,layer a,b,tube b,c,tube b,c,bus c,d,bus d,e,")
SIMULATED = {
    "at_risk": Percolation(component="any", keep=1),
    "most_affected": Closure("b"),
    "most_critical": CriticalStations(),
    "most_visited": Walk(1, start=("b",), walkers=1),
    "most_exposed": Spread((1,), sources=("a",), cycles=2),
}
ANALYSED = {
    "central": lambda db: db.centrality("town", write=True),
    "communities": lambda db: db.communities("town", samples=3, write=True),
    "missing": lambda db: db.missing("town", 10, 0.2, write=True),
}
ANSWERS = {
    "central": ({"layer": "tube", "limit": 1}, ["node", "value", "low", "current"], [["b", 2, 2, True]]),
    "communities": ({"limit": 1}, ["layer", "community", "current"], [[None, 1, True]]),
    "missing": ({}, ["source", "target"], {tuple(pair) for pair in ("ac", "ad", "ae", "bd", "be", "ce")}),
    "forecast": ({}, [], []),  # The town has no windows. `test_analyses` has more.
    "node_links": ({"id": "b"}, ["layer", "other"], [["bus", "c"], ["tube", "a"], ["tube", "c"]]),
    "layer_links": ({"layer": "tube", "threshold": 1}, ["source", "target"], [["a", "b"], ["b", "c"]]),
    "uncertain_edges": ({"limit": 1}, ["source", "target"], [["d", "e"]]),
    "hubs": ({"limit": 1}, ["node", "layer", "estimated_degree"], [["b", "tube", 2]]),
    "bridges": ({"limit": 2}, ["node", "layers"], [["b", ["bus", "tube"]], ["c", ["bus", "tube"]]]),
    "overlap": ({"first": "bus", "second": "tube", "threshold": 1}, ["in_both", "jaccard"], [[1, 1 / 3]]),
    "route_in_layer": ({"layer": "tube", "from": "c", "to": "a"}, ["source", "target"], [["c", "b"], ["b", "a"]]),
    "route": (
        {"from": "a", "to": "d"},
        ["changes", "layer", "source", "target"],
        [[0, "tube", "a", "c"], [1, "bus", "c", "d"]],
    ),
    "observed_vs_inferred": ({}, ["layer", "observed"], [["bus", 2], ["tube", 2]]),
    "runs": ({}, ["run", "observed_cells"], [[1, 6]]),
    "imports": ({}, ["mode", "rows"], [["add", 5]]),
    "at_risk": ({"limit": 1}, ["node", "chance"], [["a", 1]]),
    "most_affected": ({"limit": 2}, ["node", "share_cut_off"], [["a", 1], ["c", 1 / 3]]),
    "most_critical": ({}, ["node", "pairs_cut_off"], [["c", 4], ["b", 3], ["d", 3]]),
    "most_visited": ({"limit": 1}, ["node", "chance", "current"], [["b", 1, True]]),
    "most_exposed": ({"limit": 3}, ["node", "chance"], [["a", 1], ["b", 1], ["c", 1]]),
    "suspects": ({}, ["source", "target"], {("a", "b"), ("b", "c"), ("c", "d")}),
    "changes": ({}, [], []),  # The town has one run, and no times. `test_changes` has more for these two.
    "time_changes": ({"since": "2026-03-02", "until": "2026-03-09"}, [], []),
    "layer_changes": (
        {"first": "tube", "second": "bus"},
        ["source", "target", "change"],
        {("a", "b", "ended"), ("c", "d", "appeared"), ("d", "e", "appeared")},
    ),
    "find_node": ({"text": "B"}, ["id", "degree"], [["b", 2]]),
}


@pytest.fixture
def kept():
    return "town"


@pytest.fixture
def town(db):
    """It is made once, since no test changes its inputs or its result."""
    if not db.query("MATCH (n:MuxNetwork {name: 'town'}) RETURN n.name"):
        db.import_links("town", TOWN, complete_labels=True)
        db.reconstruct("town")
    return "town"


@pytest.mark.parametrize("name", named_queries())
@pytest.mark.filterwarnings("ignore:.*No link changed")
@pytest.mark.filterwarnings("ignore:.*No such analysis is stored")
@pytest.mark.filterwarnings("ignore:.*Nothing in the network fits")
def test_each_named_query_gives_the_answer_found_by_hand(db, town, name):
    parameters, columns, expected = ANSWERS[name]
    if name in SIMULATED:
        for _ in range(2):  # the second takes the place of the first
            db.simulate(town, SIMULATED[name], samples=2, write=True)
    for _ in range(2 * (name in ANALYSED)):
        ANALYSED[name](db)
    found = [[row[column] for column in columns] for row in db.query(name, {"network": town, **parameters})]
    assert (set(map(tuple, found)) if isinstance(expected, set) else found) == expected


@pytest.mark.filterwarnings("ignore:.*No edges of any layer lead")
def test_routes_follow_the_direction_of_a_directed_network(db, net):
    db.import_links(net, TOWN, complete_labels=True, directed=True)
    db.reconstruct(net)
    assert len(db.query("route", {"network": net, "from": "a", "to": "d"})) == 2
    assert db.query("route", {"network": net, "from": "d", "to": "a"}) == []


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("nothing", {}, "There are: .*bridges"),
        ("node_links", {}, "needs id .*`parameters`"),
        ("node_links", {"id": "z"}, "no node 'z'"),
        ("layer_links", {"layer": "ferry"}, "Its layers: bus, tube"),
        ("hubs", {"limit": "many"}, "no integer"),
        ("hubs", {"limt": 3}, "no parameter 'limt'"),
    ],
)
def test_a_wrong_named_query_says_what_is_wrong(db, town, name, parameters, words):
    with pytest.raises(InputError, match=words):
        db.query(name, {"network": town, **parameters})


@pytest.mark.parametrize(
    "cypher",
    [
        "CREATE (:Written)",
        "PROFILE CREATE (:Written)",
        "/* a read */ CYPHER runtime=slotted MERGE (:Written)",
        "UNWIND [1] AS i CALL (i) { CREATE (:Written) } IN TRANSACTIONS",
        "CREATE INDEX written FOR (n:Written) ON (n.name)",
        "CALL db.createLabel('Written')",
        "CALL db.clearQueryCaches()",
        "CREATE USER written SET PASSWORD 'long enough'",
        "TERMINATE TRANSACTIONS 'neo4j-transaction-0'",
        "SHOW TRANSACTIONS YIELD transactionId AS id WHERE false TERMINATE TRANSACTIONS id YIELD message "
        "RETURN message",
    ],
)
def test_nothing_writes_without_the_flag(db, cypher):
    with pytest.raises(InputError, match="write=True"):
        db.query(cypher)
    assert db.query("MATCH (n:Written) RETURN n") == []


@pytest.mark.parametrize(
    "cypher",
    ["SHOW INDEXES", "SHOW USERS", "CALL db.labels()", "CALL dbms.components()", "PROFILE RETURN 'CREATE (n)'"],
)
def test_reads_are_allowed(db, town, cypher):
    assert db.query(cypher)


def scans(step):
    """What each scan in a plan reads."""
    own = [f"{step['operatorType']} {step['args']['Details']}"] if "Scan" in step["operatorType"] else []
    return own + [found for child in step.get("children", ()) for found in scans(child)]


@pytest.mark.parametrize("name", named_queries())
def test_named_queries_start_from_an_index(db, town, name):
    query = named_queries()[name]
    with db.connection.session() as session:
        profile = (
            session.run(f"PROFILE {query.text}", query.bind({"network": town, **ANSWERS[name][0]})).consume().profile
        )
    assert scans(profile) == []


@pytest.mark.slow
def test_nothing_is_scanned_while_the_statistics_are_from_before_the_first_import(db, town):
    """Neo4j then takes its indexes for empty, and a scan of one for free."""
    queries = {
        name: (query.text, query.bind({"network": town, **ANSWERS[name][0]})) for name, query in named_queries().items()
    }
    for pattern in (patterns.ALL_NODES, patterns.NODE_BY_ID, patterns.LAYER_BY_NAME):
        queries[pattern] = (f"UNWIND ['a'] AS id WITH id, id AS name {pattern} RETURN id", {"network": town})
    db.connection.write("MATCH (n) DETACH DELETE n")
    db.connection.write("CALL db.prepareForReplanning()")
    db.connection.write("CREATE (:MuxNetwork {name: 'new'})")
    for label in ("MuxNode", "MuxLayer", "MuxRun", "MuxChanges", "MuxImport", "MuxSimulation", "MuxAnalysis"):
        db.connection.write(f"UNWIND range(1, 400) AS i CREATE (:{label} {{network: 'new', id: i, name: i}})")
    with db.connection.session() as session:
        found = {
            name: scans(session.run(f"EXPLAIN {text}", given).consume().plan) for name, (text, given) in queries.items()
        }
    assert {name: scanned for name, scanned in found.items() if scanned} == {}


@pytest.mark.parametrize("name", ["gds.graph.export", "gds.beta.graph.export.csv", "gds.backup", "apoc.export.csv.all"])
def test_a_procedure_that_writes_although_it_is_declared_a_read_needs_write(name):
    declared = {name, "gds.pageRank.stream"}
    assert (only_reads(name, declared), only_reads("gds.pageRank.stream", declared)) == (False, True)
