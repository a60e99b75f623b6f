"""Why one row has its chances. What is known of it is added piece by piece, and each piece's step is a reason."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_softmax

from mux_graphdb.inference.attributes.features import OWN, Features, spoken_of
from mux_graphdb.inference.attributes.learner import Learner, apply
from mux_graphdb.inference.attributes.quotes import quoting
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.rows.inputs import row_features
from mux_graphdb.inference.rows.model import Around, Context, RowModel, scores
from mux_graphdb.inference.statements import so_many
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.model import Bools, Evidence, Floats, Ints
from mux_graphdb.notes import LAYER, SOURCE, TARGET, whole_percent

_TYPICAL = 1000  # rows


def row_reasons(fitted: FittedModel, model: RowModel, row: int, chances: Floats) -> pd.DataFrame:
    """A `part`, its `log_odds` and a `reason` with marks for names, by `layer`. They add up to the row's `chances`."""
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
    for key, part in _by_name(model.learner, features, np.append(row, typical)).items():
        lift = lift + part[0] - part[1:].mean(0)
        stages.append(first._replace(lift=log_softmax(lift + usual, 1) - usual))
        steps.append(("attributes", key))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, plain[2]), at_source=whole.at_source))
    stages.append(stages[-1]._replace(mix=mix(plain[0], at_source, at_target), at_target=whole.at_target))
    stages.append(stages[-1]._replace(mix=mix(structural, at_source, at_target)))
    stages.append(whole)
    steps += [("source", ""), ("target", ""), ("neighbourhood", ""), ("pair", ""), ("rest", "")]
    reached = log_odds(np.vstack([*map(model.judge, stages), chances]))

    found = []
    for (kind, key), step in zip(steps, np.diff(reached, axis=0, prepend=0), strict=True):
        if key:
            said = _of_attribute(model.learner, features, key, row, step)
        else:
            said = [_of_others(evidence, row, kind, layer, step[layer] > 0) for layer in range(size)]
        found.append(pd.DataFrame({"layer": range(size), "part": kind, "reason": said, "log_odds": step}))
    return pd.concat(found).sort_values("layer", kind="stable", ignore_index=True)


def _by_name(learner: Learner, features: Features, at: Ints) -> dict[str, Floats]:
    """What each attribute adds. How an amount stands in its pair counts as a part of that amount."""
    found: dict[str, Floats] = {}
    for key, part in learner.parts(features.describe(at, learner.keys), len(at)).items():
        own = OWN + spoken_of(key)
        own = own if key.startswith(OWN) and own in features.attributes else key
        found[own] = found.get(own, 0) + part
    return found


def _of_attribute(learner: Learner, features: Features, key: str, row: int, step: Floats) -> list[str]:
    name, column = spoken_of(key), features.columns[key]
    if key.partition(" ")[2] != name:  # It is one of our own making.
        return [f"{name} point to {LAYER if raised else 'other layers'}" for raised in step > 0]
    if features.attributes[key].type in ("text", "list", "vector"):
        return list(quoting(learner, features, key, np.full(len(step), row), np.arange(len(step)), np.sign(step)))
    values = column.iloc[[row] if key.startswith(OWN) else features.ends[row]].convert_dtypes().astype("str")
    first, last = values.fillna("blank").iloc[[0, -1]]
    own = (
        f"its {name} is {first}" if key.startswith(OWN) else f"the {name} is {first} at {SOURCE} and {last} at {TARGET}"
    )
    return [own] * len(step)


def _of_others(evidence: Evidence, row: int, part: str, layer: int, raised: bool) -> str:
    """What other rows say of a `layer`. Their labels are counted only where those point the way of the reason."""
    edge, label = evidence.row_edges, evidence.row_labels
    usual = np.mean(label[label >= 0] == layer)
    if part == "size":
        return f"{whole_percent(usual)} of the labelled rows are {LAYER}"
    if part == "neighbourhood":
        return f"the network around it suits {LAYER} {'well' if raised else 'badly'}"
    if part == "rest":
        return f"what is known of its pair's layers leaves {'more' if raised else 'less'} room for {LAYER}"
    others: Bools = (edge == edge[row]) & (np.arange(len(edge)) != row)
    where = "of its pair"
    if part != "pair":
        end = int(part == "target")
        others = (evidence.sides[edge] == evidence.sides[edge[row], end]).any(1) & (edge != edge[row])
        where = f"{('from', 'to')[end] if evidence.directed else 'at'} {(SOURCE, TARGET)[end]}"
    links, labelled = int(np.sum(others & (label == layer))), int(np.sum(others & (label >= 0)))
    if labelled and (links > usual * labelled) == raised:
        return so_many(links, labelled, where, noun="row")
    return (
        f"the other rows {where} look {'like' if raised else 'unlike'} {LAYER}"
        if others.any()
        else f"no other row is {where}"
    )
