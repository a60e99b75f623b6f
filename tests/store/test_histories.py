"""Any history of a network leaves what a fresh import of its final data would."""

import uuid

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

import mux_graphdb
from tests.helpers import frame, stored

LAYERS = ["x", "y"]
pairs = st.lists(st.sampled_from("abcde"), min_size=2, max_size=2, unique=True).map(lambda ends: tuple(sorted(ends)))
# A row is a pair and a layer, or "" for an edge.
rows = st.sets(st.tuples(pairs, st.sampled_from(["", *LAYERS])), min_size=1, max_size=5)
teams = st.dictionaries(st.sampled_from("abcdef"), st.sampled_from(["red", "blue"]), max_size=3)


def as_table(given):
    return pd.DataFrame([(*pair, layer) for pair, layer in sorted(given)], columns=["source", "target", "layer"])


def as_nodes(given):
    return pd.DataFrame({"id": [*given], "team": [*given.values()]}) if given else None


def ends(given):
    return {node for pair, _ in given for node in pair}


class History(RuleBasedStateMachine):
    """Beside the network, plain sets hold what it should be."""

    def __init__(self, db):
        super().__init__()
        self.db, self.net = db, f"history-{uuid.uuid4().hex[:8]}"
        self.own, self.synced, self.teams, self.listed = set(), None, {}, set()
        self.generated, self.answers = None, set()

    def held(self):
        return self.own | (self.synced or set()) | self.answers

    def forget_unmentioned(self):
        self.teams = {node: team for node, team in self.teams.items() if node in ends(self.held()) | self.listed}

    @initialize(given=rows, nodes=teams)
    def begin(self, given, nodes):
        self.add(given, nodes)

    @precondition(lambda self: not self.generated)
    @rule(given=rows, nodes=teams)
    def add(self, given, nodes):
        self.db.import_links(self.net, as_table(given), nodes=as_nodes(nodes), layers=LAYERS, force=True)
        self.own, self.teams, self.listed = self.own | given, self.teams | nodes, self.listed | set(nodes)
        self.synced = self.synced and self.synced - given

    @precondition(lambda self: not self.generated)
    @rule(given=rows)
    def remove(self, given):
        self.db.import_links(self.net, as_table(given), remove=True)
        self.own, self.synced = self.own - given, self.synced and self.synced - given
        self.forget_unmentioned()

    @precondition(lambda self: not self.generated)
    @rule(given=rows, nodes=teams)
    def replace(self, given, nodes):
        for repeat in (False, True):
            summary = self.db.import_links(
                self.net, as_table(given), nodes=as_nodes(nodes), layers=LAYERS, replace=True, max_removed=1
            )
            assert not (repeat and summary.changed)
        self.own, self.synced, self.teams, self.listed = given, None, nodes or self.teams, set(nodes)
        self.forget_unmentioned()

    @rule(given=rows, nodes=teams)
    def overwrite_with_a_subset(self, given, nodes):
        self.db.import_links(f"{self.net}-whole", as_table(given), nodes=as_nodes(nodes), layers=LAYERS)
        self.db.subset(f"{self.net}-whole", self.net, layers=LAYERS, overwrite=True)
        self.db.drop(f"{self.net}-whole")
        self.own, self.synced, self.teams, self.listed, self.generated = given, None, nodes, set(nodes), None
        self.answers = set()

    @rule(nodes=st.sampled_from([12, 20]))
    def generate(self, nodes):
        self.db.generate(self.net, nodes=nodes, mean_degree=2, overwrite=True)
        self.generated = nodes

    @precondition(lambda self: not self.generated)
    @rule(given=rows)
    def sync(self, given):
        ours = f"(r:Row {{of: '{self.net}'}})"
        self.db.connection.write(f"MATCH {ours} DELETE r")
        self.db.connection.write(
            f"UNWIND $rows AS row CREATE {ours} SET r += row", rows=as_table(given).to_dict("records")
        )
        if self.synced is None:
            self.db.import_links(
                self.net, cypher=f"MATCH {ours} RETURN r.source AS source, r.target AS target, r.layer AS layer"
            )
        self.db.sync(self.net)
        self.synced = given - self.own
        self.forget_unmentioned()

    @precondition(lambda self: not self.generated)
    @rule(pair=pairs, layer=st.sampled_from(LAYERS), backward=st.booleans())
    def observe_in_cypher(self, pair, layer, backward):
        if (pair, layer) not in self.held():
            source, target = pair[::-1] if backward else pair
            query = """MERGE (a:MuxNode {network: $net, id: $a}) MERGE (b:MuxNode {network: $net, id: $b})
                       CREATE (a)-[:OBSERVED {layer: $layer}]->(b)"""
            self.db.connection.write(query, net=self.net, a=source, b=target, layer=layer)
            self.answers = self.answers | {(pair, layer)}

    @precondition(lambda self: not self.generated)
    @rule(node=st.sampled_from("abcde"))
    def delete_a_node_in_cypher(self, node):
        # Its neighbours stay, as nodes without edges, so it is listed only where it has none to leave alone.
        left = {row for row in self.held() if node not in row[0]}
        if ends(left) | self.listed | {node} >= ends(self.held()):
            self.db.connection.write(
                "MATCH (n:MuxNode {network: $net, id: $id}) DETACH DELETE n", net=self.net, id=node
            )
            self.answers &= left
            self.own, self.synced, self.listed = (
                self.own & left,
                self.synced and self.synced & left,
                self.listed - {node},
            )
            self.forget_unmentioned()

    def teardown(self):
        db, fresh = self.db, f"{self.net}-fresh"
        if self.generated:
            db.generate(fresh, nodes=self.generated, mean_degree=2)
            assert stored(db, self.net) == stored(db, fresh)
        elif self.held():
            nodes = {node: self.teams.get(node) for node in self.listed | set(self.teams)}
            db.import_links(fresh, as_table(self.held()), nodes=as_nodes(nodes), layers=LAYERS)
            ours, theirs = (db.reconstruct(name, "configuration", restarts=1) for name in (self.net, fresh))
            pd.testing.assert_frame_equal(ours.links, theirs.links)
            pd.testing.assert_frame_equal(*(result.nodes.dropna(axis=1, how="all") for result in (ours, theirs)))
            assert db.show(self.net)["edges"] == db.show(fresh)["edges"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is an end of the")
@pytest.mark.filterwarnings("ignore:.*match nothing that is stored")
def test_any_history_equals_a_fresh_import(db):
    examples = settings().max_examples // 5
    quick = settings(max_examples=examples, stateful_step_count=7, suppress_health_check=[*HealthCheck])
    run_state_machine_as_test(lambda: History(db), settings=quick)


def test_overwriting_inherits_no_rule_and_no_attribute(db, net):
    given = frame("source,target,count,minutes b,a,1,5 002,001,2,7")
    options = {"directed": True, "aggregation": "sum", "edge_attributes": ["minutes"], "layers": LAYERS}
    db.import_links(net, given, nodes=frame("id,team 001,red"), **options)
    db.reconstruct(net)
    for name in (net, f"{net}-fresh"):
        db.generate(name, nodes=200, overwrite=True)
    assert stored(db, net) == stored(db, f"{net}-fresh")
    ours, theirs = (db.show(name) | {"name": "", "revision": 0} for name in (net, f"{net}-fresh"))
    assert ours == theirs


@pytest.mark.filterwarnings("ignore:.*is an end of the")
def test_a_node_that_the_users_graph_holds_is_not_removed_again_and_again(db, net):
    db.import_links(net, mux_graphdb.generate(nodes=12).links, nodes=frame("id,team held,red"), truth=True)
    db.query("MATCH (n:MuxNode {network: $net, id: 'held'}) CREATE (n)-[:OWNS]->(:Car)", {"net": net}, write=True)
    db.import_links(net, frame("source,target,layer a,b,x"), replace=True, force=True)
    assert not db.import_links(net, frame("source,target,layer a,b,x"), replace=True).changed
    assert db.show(net)["nodes"] == 3
