"""Why one row has its chances. What is known of it is added piece by piece, and each piece's step is a reason."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from mux_graphdb.inference.attributes.features import OWN, Features, spoken_of
from mux_graphdb.inference.attributes.learner import Learner, apply
from mux_graphdb.inference.explaining import strongest
from mux_graphdb.inference.facts import AttributeFacts, Cells, Tally, at_end
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.rows.inputs import row_features
from mux_graphdb.inference.rows.model import Around, Context, RowModel, scores
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.messages import LAYER
from mux_graphdb.model import Floats, Ints

_TYPICAL = 1000  # rows


def row_reasons(fitted: FittedModel, model: RowModel, row: int, chances: Floats) -> pd.DataFrame:
    """Its `strongest` reasons for each layer. They add up to the log odds of its `chances`."""
    evidence, size, features = fitted.evidence, len(chances), row_features(fitted.evidence)
    edge, label, at = evidence.row_edges, evidence.row_labels, np.array([row])
    structure = fitted.structure_without(np.arange(len(evidence.ends)) == edge[row])
    added = apply([model.learner], features, np.arange(len(label)), size)[0]
    context = Context(evidence, label, added, model.usual, structure)
    of_pairs = context.of_pairs()
    whole, nothing = context.of_rows(scores(of_pairs, model.of_pairs), at), np.zeros((1, size))
    structural, at_source, at_target = (term[edge[at]] for term in of_pairs)

    def mix(*terms: Floats) -> Floats:
        return scores(list(terms), model.of_pairs)

    # All starts from an average row, so that a step shows only how this one differs.
    typical = np.arange(0, len(label), 1 + len(label) // _TYPICAL)
    plain = [term[edge[typical]].mean(0, keepdims=True) for term in of_pairs]
    usual, lift = model.usual[None], added[typical].mean(0, keepdims=True)
    first = Around(log_softmax(lift + usual, 1) - usual, mix(*plain), *[nothing] * 5)
    stages, steps = [first], [("size", "")]
    for key, effect in _by_name(model.learner, features, np.append(row, typical)).items():
        lift = lift + effect[0] - effect[1:].mean(0)
        stages.append(first._replace(lift=log_softmax(lift + usual, 1) - usual))
        steps.append(("attributes", key))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, plain[2]), at_source=whole.at_source))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, at_target), at_target=whole.at_target))
    stages.append(stages[-1]._replace(mix=mix(structural, at_source, at_target)))
    stages.append(whole)
    steps += [("source", ""), ("target", ""), ("neighbourhood", ""), ("pair", ""), ("rest", "")]
    reached = log_odds(np.vstack([*map(model.judge, stages), chances]))

    links = label[:, None] == np.arange(size)
    tally = Tally(links.view(np.int8), np.broadcast_to(label[:, None] >= 0, links.shape), "row")
    attributes, found = AttributeFacts(tally, features, model.learner, evidence.attributes, np.arange(size)), []
    for (part, key), step in zip(steps, np.diff(reached, axis=0, prepend=0), strict=True):
        cells, fact = Cells(np.full(size, row), np.arange(size), np.sign(step).astype(int)), np.full(size, "", object)
        if part == "attributes":
            fact = attributes.of(key, cells)
        elif part == "pair":
            fact = tally.alike(cells, edge, "", "of its pair")
        elif part in ("source", "target"):
            end = int(part == "target")
            side = evidence.sides[edge[cells.at], end]
            fact = tally.compare(cells, evidence.incidence[:, edge], side, at_end(end, evidence.directed))
        found.append(pd.DataFrame({"row": 0, "layer": cells.layer, "part": part, "reason": fact, "log_odds": step}))
    shares = links[label >= 0].mean(0)
    return strongest(pd.concat(found, ignore_index=True), f"{{}} of the labelled rows are {LAYER}", shares)


def _by_name(learner: Learner, features: Features, at: Ints) -> dict[str, Floats]:
    """What each attribute adds. How an amount stands in its pair counts as a part of that amount."""
    found: dict[str, Floats] = {}
    for key, part in learner.parts(features.describe(at, learner.keys), len(at)).items():
        own = OWN + spoken_of(key)
        own = own if key.startswith(OWN) and own in features.attributes else key
        found[own] = found.get(own, 0) + part
    return found
