"""What a fit can learn from its own labels, and which of them it hides to that end."""

from __future__ import annotations

from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from mux_graphdb.inference.attributes.features import Features, edge_features
from mux_graphdb.inference.folds import fold_unit, split
from mux_graphdb.inference.labelling import RARE, Labelling
from mux_graphdb.inference.structured.correction import Hidden
from mux_graphdb.inference.structured.inputs import MOST_ROWS
from mux_graphdb.inference.typed.blend import Blend
from mux_graphdb.inference.typed.groups import MOST_CELLS, group_layers, in_any
from mux_graphdb.inference.typed.kinds import Kinds
from mux_graphdb.inference.typed.rules import Study
from mux_graphdb.model import PRESENT, UNKNOWN, Bools, Evidence, Floats, Ints
from mux_graphdb.model.evidence import row_counts
from mux_graphdb.model.hashing import uniform

_FOLDS = 5
_HELD_OUT_CELLS = 600_000  # Passes with hidden labels stop at so many cells, after the first.
_CORRECTED_CELLS = 6_000_000  # Beyond these, checked labels alone do not earn such a pass.
_MANY_LAYERS = 12  # With fewer, the pretrained network does better on a dense list than rules do.
_FEWEST_LINKS = 50  # on record, for rules to be tried


class Test(NamedTuple):
    """One fold of the labels."""

    rest: Evidence  # without it
    edges: Ints  # those of its labelled edges on which the model is tried
    unit: str  # what it hides together


class Plan(NamedTuple):
    features: Features
    checked: Bools  # (edges, layers) the labels that would be there whatever their cells held
    tests: list[Test]  # none if nothing can be learned from them
    blend: Blend  # to start from
    study: Study | None
    inputs: dict[str, Floats]  # of the blend, on the tests' edges


def make_plan(evidence: Evidence, labelling: Labelling) -> Plan:
    """All that can be found without the pretrained network, and whether that must pass with labels hidden."""
    size, links = len(evidence.layers), (evidence.state == PRESENT).sum(0)
    balls = Kinds(evidence).concentration() if Kinds.offered(evidence) else None
    features = edge_features(evidence, without_types=balls is not None)
    checked = evidence.seen & ~labelling.listed
    # Beside a list, an edge with a link in every layer may or may not have been checked, so whole edges are no sample.
    if 10 * (evidence.seen & labelling.listed).sum() > checked.sum():
        checked &= evidence.covered | ~labelling.listed.any(0)
    # The scores of a huge network are corrected only if there is more to learn, since a pass is long.
    wanted = bool(features.attributes) or balls is not None or (checked.any() and checked.size <= _CORRECTED_CELLS)
    # With two layers and no direction, the pretrained network sees all that one tells of the other.
    may_have_rules = size > 2 or (evidence.directed and checked.size <= _HELD_OUT_CELLS)
    # Thousands of layers with a link or two each teach no rules, and trying would take minutes.
    may_have_rules &= bool(links.sum() >= max(_FEWEST_LINKS, RARE * size * (checked.size > MOST_CELLS)))
    dense = may_have_rules and _is_dense(evidence, labelling)
    tests = _tests(evidence, labelling, dense) if wanted or may_have_rules else []
    if dense and not wanted:  # The blend alone has few weights, for which a thousand hidden links are enough.
        tests = tests[: 1 + 1000 * _FOLDS // links.sum()]
    groups: Ints = np.arange(size)
    study, inputs = None, dict[str, Floats]()
    if may_have_rules and tests:
        study = Study(evidence, labelling, dense)
        tried = [study.tried(test.rest, test.edges) for test in tests]
        inputs = {name: np.hstack([fold[name] for fold in tried]) for name in tried[0]}
        groups = group_layers(inputs["regression"] + study.levels[:, None], len(evidence.ends))
        # Unless the passes with hidden labels are made anyway, the rules must earn them.
        anyway = (wanted and size > 2) or dense or groups.max() + 1 < size
        if not anyway and not study.crosses_layers(*tests[0][:2], tried[0]["regression"]):
            study, inputs = None, {}
    blend = Blend(groups, np.log((links + 0.5) / (links + 0.5).sum()))
    if balls is not None and tests:
        inputs["kinds"] = np.hstack([Kinds(rest).lift(rest.ends[edges], balls) for rest, edges, *_ in tests])
        unrecorded = np.flatnonzero((links == 0) & (labelling.regime == "links"))
        blend = replace(blend, balls=balls, unrecorded=tuple(unrecorded.tolist()))
    return Plan(features, checked, tests if wanted or inputs else [], blend, study, inputs)


def hidden_labels(evidence: Evidence, tests: list[Test], checked: Bools, groups: Ints, trusted: Floats) -> Hidden:
    """The labels that the tests hide, by these `groups` of layers."""
    edges = np.concatenate([test.edges for test in tests])
    settled = np.concatenate([rest.somewhere.settled[rows] for rest, rows, *_ in tests])
    hidden = evidence.seen[edges] & (np.concatenate([rest.state[rows] for rest, rows, *_ in tests]) == UNKNOWN)
    present, links = (in_any(cells, groups).T for cells in (settled == PRESENT, hidden & (evidence.state[edges] > 0)))
    free, checked = in_any(settled == UNKNOWN, groups).T & ~present, ~in_any(~(hidden & checked[edges]), groups).T
    listed = free & ~checked & ((links & ~checked).any(0) | (tests[0].unit == "links"))
    # The cells of one edge say much the same, the more so the fewer layers there are.
    weight = checked * free / (1 + np.maximum((checked * free).sum(0) - 1, 0) / (len(free) - 1))
    return Hidden(present * 1.0, free * 1.0, links * 1.0, weight, listed, trusted)


def _is_dense(evidence: Evidence, labelling: Labelling) -> bool:
    """Whether layers are many, many edges have several labelled links, and so few have none that they came singly."""
    none, one, more = np.bincount(row_counts(evidence.state == PRESENT).clip(0, 2), minlength=3)
    one_by_one = labelling.regime in ("links", "cells") and none <= min(one + 5, (one + more) / 3)
    return bool(one_by_one and len(evidence.layers) >= _MANY_LAYERS and more > 25 + one / 10)


def outline(evidence: Evidence, labelling: Labelling) -> str:
    """What a plan decides by thresholds. Where a few more edges change this, the fit takes a leap."""
    counts = *_fold_counts(evidence), evidence.state.size <= _CORRECTED_CELLS
    return f"{labelling.regime} {np.flatnonzero(labelling.listed.any(0)).size} {counts}"


def _fold_counts(evidence: Evidence) -> tuple[int, int]:
    """How many folds the labels are cut into, and how many of those are hidden at most."""
    # Where labels are plenty, a fold is a smaller share of them, so that the rest is more like the whole.
    parts = int(np.clip(np.count_nonzero(row_counts(evidence.seen)) // MOST_ROWS, _FOLDS, 10 * _FOLDS))
    return parts, int(np.clip(_HELD_OUT_CELLS // evidence.state.size, 1, 2 * parts))


def _tests(evidence: Evidence, labelling: Labelling, dense: bool) -> list[Test]:
    """The labels to hide in turn."""
    parts, turns = _fold_counts(evidence)
    unit = labelling.regime if dense else fold_unit(evidence, labelling, _FOLDS)
    folds = split(evidence, "cells" if dense else unit, parts)
    folds = (fold for fold in folds if (fold.hidden & evidence.seen).any())
    chosen = list(islice(folds, turns))
    most, found = min(MOST_ROWS, 2 * _HELD_OUT_CELLS / len(evidence.layers)) / max(len(chosen), 1), []
    for fold in chosen:
        # Where single links are hidden, an edge that loses none shows how rare further ones are.
        tested = row_counts((fold.hidden | (unit == "links")) & evidence.seen) > 0
        tested &= uniform(evidence.edge_hashes, 4) * tested.sum() < most
        found.append(Test(fold.rest(evidence), np.flatnonzero(tested), unit))
    return found
