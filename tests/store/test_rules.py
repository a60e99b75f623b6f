"""Any order of imports, answers, snapshots, syncs and retractions gives what a plain model of the rules does."""

import uuid
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from mux_graphdb import StateError

LAYERS = ["x", "y", "z"]  # Nobody says no to z, so no edge is ever ruled out of all.
PAIRS = st.sampled_from([("a", "b"), ("a", "c"), ("b", "c")])
CELLS = st.tuples(PAIRS, st.sampled_from(LAYERS[:2]))
# A file has payments, each with its day and amount, and labels, each of which says yes or no. They are of other pairs.
PAYMENTS = st.lists(st.tuples(CELLS, st.integers(1, 2), st.sampled_from([5.0, 7.0])), max_size=4).map(Counter)
LABELS = st.dictionaries(
    st.tuples(st.sampled_from([("d", "e"), ("d", "f")]), st.sampled_from(LAYERS[:2])), st.booleans()
)
FILES = st.tuples(PAYMENTS, LABELS).filter(any)
ANSWERS = st.dictionaries(
    st.tuples(st.sampled_from([("a", "b"), ("d", "e"), ("g", "h")]), st.sampled_from(LAYERS[:2])),
    st.booleans(),
    min_size=1,
)
QUERIED = st.sets(
    st.tuples(st.sampled_from([("d", "e"), ("g", "h"), ("g", "i")]), st.sampled_from(LAYERS[:2])), min_size=1
)


class Model:
    """The rules, with plain sets and loops."""

    def __init__(self):
        self.payments, self.labels, self.declared, self.queried, self.answers = Counter(), {}, set(), set(), {}
        self.turn, self.first, self.corrected = 0, [], {}  # when each file first came, and each row was last corrected

    def data(self):
        return dict.fromkeys(self.queried, True) | self.labels | {cell: True for cell, _, _ in self.payments}

    def cells(self):
        return self.data() | self.answers

    def edges(self):
        return self.declared | {pair for said in (self.data(), self.answers) for (pair, _), yes in said.items() if yes}

    def since(self, file):
        return next((turn for known, turn in self.first if known == file), None)

    def stands(self, file, pair, day):
        last = max(self.corrected.get((pair, day), 0), self.corrected.get((pair, None), 0))
        return self.since(file) is None or last <= self.since(file)

    def keep_edges(self, pairs):
        self.declared |= pairs - self.edges()

    def add(self, file):
        self.turn += 1
        payments, labels = file
        self.payments |= Counter({row: n for row, n in payments.items() if self.stands(file, row[0][0], row[1])})
        labels = {cell: yes for cell, yes in labels.items() if self.stands(file, cell[0], None)}
        flipped = {cell: yes for cell, yes in labels.items() if self.data().get(cell, yes) != yes}
        self.corrected |= {(pair, None): self.turn for pair, _ in flipped}
        self.labels, self.queried = self.labels | labels, self.queried - set(labels)
        self.keep_edges({pair for (pair, _), yes in flipped.items() if not yes})
        if self.since(file) is None:
            self.first.append((file, self.turn))

    def remove(self, file):
        self.turn += 1
        payments, labels = file
        undone = {key for key, turn in self.corrected.items() if turn == self.since(file)}
        keys = {(cell[0], day) for cell, day, _ in payments} | {(pair, None) for pair, _ in labels}
        self.corrected = {
            key: turn for key, turn in (self.corrected | dict.fromkeys(keys, self.turn)).items() if key not in undone
        }
        self.first = [(known, turn) for known, turn in self.first if known != file]
        self.payments -= payments
        self.labels = {cell: yes for cell, yes in self.labels.items() if labels.get(cell) != yes}
        self.queried -= {cell for cell, yes in labels.items() if yes}

    def replace(self, file):
        self.payments, self.labels, self.declared, self.queried = Counter(), {}, set(), set()
        self.first, self.corrected = [], {}
        self.add(file)

    def answer(self, answers):
        overturned = {pair for (pair, layer), yes in answers.items() if not yes and self.answers.get((pair, layer))}
        self.answers |= answers
        self.keep_edges(overturned)


class Network(RuleBasedStateMachine):
    def __init__(self, db):
        super().__init__()
        self.db, self.net, self.model = db, f"rules-{uuid.uuid4().hex[:8]}", Model()
        self.files, self.follows = [], False

    def bring(self, file, **flags):
        """Each time under another name, so that only its rows tell that it came before."""
        payments, labels = file
        rows = [(*pair, layer, True, f"2026-03-0{day}", amount) for (pair, layer), day, amount in payments.elements()]
        rows += [(*pair, layer, yes, None, None) for (pair, layer), yes in labels.items()]
        path = Path(f"{uuid.uuid4().hex}.csv")
        pd.DataFrame(rows, columns=["source", "target", "layer", "present", "time", "weight"]).to_csv(path, index=False)
        self.files.append(file)
        self.db.import_links(self.net, path, **flags)

    def sheet(self, answers):
        rows = [(*pair, layer, yes, "mux") for (pair, layer), yes in answers.items()]
        return pd.DataFrame(rows, columns=["source", "target", "layer", "present", "mux_sheet"])

    @initialize(file=FILES)
    def begin(self, file):
        self.bring(file, layers=LAYERS, changed_rows="add")
        self.model.add(file)

    @rule(file=FILES)
    def add(self, file):
        self.bring(file)
        self.model.add(file)

    @rule(data=st.data())
    def add_again(self, data):
        self.add(data.draw(st.sampled_from(self.files)))

    @rule(data=st.data())
    def remove(self, data):
        file = data.draw(st.sampled_from(self.files) | FILES)
        self.bring(file, remove=True)
        self.model.remove(file)

    @rule(file=FILES)
    def replace(self, file):
        try:
            self.bring(file, replace=True, layers=LAYERS)
        except StateError:  # The guard changes nothing.
            self.agrees()
            self.bring(file, replace=True, layers=LAYERS, force=True)
        self.model.replace(file)
        self.follows = False

    @rule(answers=ANSWERS)
    def answer(self, answers):
        self.db.import_links(self.net, self.sheet(answers))
        self.model.answer(answers)

    @rule(answers=ANSWERS)
    def answer_in_cypher(self, answers):
        query = """MERGE (a:MuxNode {network: $net, id: $a}) MERGE (b:MuxNode {network: $net, id: $b})
                   CREATE (b)-[:OBSERVED {layer: $layer, present: $yes}]->(a)"""
        for ((a, b), layer), yes in answers.items():
            if ((a, b), layer) not in self.model.answers:
                self.db.connection.write(query, net=self.net, a=a, b=b, layer=layer, yes=yes)
                self.model.answers[(a, b), layer] = yes

    @precondition(lambda self: self.model.answers)
    @rule(data=st.data())
    def retract(self, data):
        cell = data.draw(st.sampled_from(sorted(self.model.answers)))
        self.db.import_links(self.net, self.sheet({cell: self.model.answers.pop(cell)}), remove=True)

    @rule(cells=QUERIED)
    def sync(self, cells):
        ours, rows = f"(r:Row {{of: '{self.net}'}})", [[*pair, layer] for pair, layer in cells]
        self.db.connection.write(f"MATCH {ours} DELETE r")
        self.db.connection.write(f"UNWIND $rows AS row CREATE {ours} SET r.row = row", rows=rows)
        if self.follows:
            self.db.sync(self.net)
        else:
            columns = "r.row[0] AS source, r.row[1] AS target, r.row[2] AS layer"
            self.db.import_links(self.net, cypher=f"MATCH {ours} RETURN {columns}")
            self.db.reconstruct(self.net, "configuration", restarts=1)
        self.model.queried, self.follows = cells - set(self.model.labels), True

    @invariant()
    def agrees(self):
        query = """MATCH (a:MuxNode {network: $net})-[r:OBSERVED]->(b)
                   RETURN a.id AS a, b.id AS b, r.layer AS layer, r.event_times AS days, r.event_weights AS amounts"""
        payments = Counter(
            ((tuple(sorted([row["a"], row["b"]])), row["layer"]), pd.Timestamp(time, unit="us").day, amount)
            for row in self.db.connection.read(query, net=self.net)
            for time, amount in zip(row["days"] or (), row["amounts"] or (), strict=True)
        )
        assert payments == self.model.payments
        evidence = self.db.evidence(self.net)
        pairs = [tuple(ends) for ends in evidence.nodes[evidence.ends]]
        assert set(pairs) == self.model.edges()
        cells = {
            (pairs[edge], LAYERS[layer]): evidence.state[edge, layer] > 0
            for edge, layer in zip(*evidence.seen.nonzero(), strict=True)
        }
        assert cells == {cell: yes for cell, yes in self.model.cells().items() if cell[0] in pairs}
        assert self.db.show(self.net)["answers"] == len(self.model.answers)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mux_graphdb.MuxWarning")
def test_any_history_agrees_with_the_plain_model(db):
    quick = settings(
        max_examples=settings().max_examples // 2, stateful_step_count=12, suppress_health_check=[*HealthCheck]
    )
    run_state_machine_as_test(lambda: Network(db), settings=quick)
