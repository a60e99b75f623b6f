"""The simulator that the structured model is trained on. Its cases must be what a user could bring."""

import importlib

import numpy as np

from mux_graphdb.inference.labelling import frequency_guess
from mux_graphdb.inference.structured.label_features import LabelFeatures
from mux_graphdb.inference.structured.neural_network import shipped_network
from mux_graphdb.inference.structured.topology import Topology
from tests.helpers import ROOT


def test_simulated_labels_are_possible_and_true_unless_meant_to_be_wrong(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts" / "training")
    networks, labels = map(importlib.import_module, ("networks", "labels"))
    rng, words = np.random.default_rng(0), set()
    for _ in range(12):
        truth, ordered = networks.training_network(rng, [])
        shape = Topology(truth, 10**9)
        for _ in range(15):
            case = labels.training_case(rng, truth, ordered, shape.blocks[0].common, frequency_guess)
            case.evidence.check()
            way = set(case.way.split())
            assert way & {"wrong", "merged"} or (case.evidence.state == case.truth)[case.evidence.seen].all()
            words |= way
        output = shipped_network()(LabelFeatures(Topology(case.evidence), case.evidence, case.coverage))
        assert np.isfinite(output.cells["score"]).all()
    assert words >= {*labels.UNITS, "listed", "checked", "wrong", "capped", "merged", "audited", "chosen", "thinned"}
