"""Why one edge's or row's layers are what they are, as tables of names."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError
from mux_graphdb.inference.explaining import EFFECTS, Explainer, strength, suspicions, verdicts
from mux_graphdb.inference.statements import why_settled
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.model import PRESENT, UNKNOWN, Fit
from mux_graphdb.model.names import find_nodes, with_labels
from mux_graphdb.notes import named

_OBSERVATIONS = 3  # and rules, for each layer
_RULES = ["layer", "rule", "log_odds"]


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """Why an edge or a row is in each layer, or not.

    Attributes:
        source: the id of one end.
        target: the id of the other.
        layers: a row per layer: `reliability`, `log_odds`, and `basis`, which is "inferred", "observed", "ruled
            out" by a constraint, or "forced" by the aggregate. Only the first has log odds, and the last two say `why`.
        reasons: a row per inferred layer and reason: its `part`, the `reason` in words, its `log_odds`, and its
            `effect`, from "strongly against" to "strongly for". A layer's rows add up to its log odds.
        observations: the labels that weigh most, heaviest first: source, target, layer, `present`, and an `effect`,
            which says whether the label "raises" or "lowers" this edge's reliability in that layer.
        notes: what to keep in mind.
        rules: the rules between layers that move it most, a few per inferred layer: `layer`, the `rule` in words, and
            the `log_odds` that it adds to that layer's score, before the layers compete for the edge.
        summary: a sentence on its likeliest layer and the main reason, and one on its label if that is in doubt.
        row: the id, ends and values of the row, if it is of one.
    """

    source: str
    target: str
    layers: pd.DataFrame
    reasons: pd.DataFrame
    observations: pd.DataFrame
    notes: list[str]
    rules: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_RULES))
    summary: str = ""
    row: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """What `mux explain --json` prints.

        Returns:
            The attributes, by name.
        """
        return dict(vars(self))

    def __repr__(self) -> str:
        likeliest = self.layers.loc[self.layers["reliability"].idxmax()]
        return f"<Explanation of {self.source} - {self.target}: {likeliest['layer']} {likeliest['reliability']:.0%}>"


def find_edge(fit: Fit, nodes: pd.DataFrame, source: object, target: object) -> int:
    """The position of the edge between the nodes of these ids or labels."""
    evidence, asked = fit.evidence, find_nodes(nodes, [str(source), str(target)])
    edges = evidence.find(*evidence.node_positions(asked)[:, None])
    if edges[0] < 0:
        way = f"from {asked[0]!r} to" if evidence.directed else f"between {asked[0]!r} and"
        raise InputError(f"The result has no edge {way} {asked[1]!r}. The query node_links lists a node's links.")
    return int(edges[0])


def explain(explainer: Explainer, nodes: pd.DataFrame, edge: int) -> Explanation:
    """That of an `edge`. `nodes` has the ids and labels."""
    fit, evidence, edges = explainer.fit, explainer.fit.evidence, np.array([edge])
    ends = evidence.nodes[evidence.ends[edges[0]]].tolist()
    q, is_open = fit.reliability[edges[0]], evidence.settled[edges[0]] == UNKNOWN
    known = [is_open, evidence.state[edges[0]] != UNKNOWN, evidence.ruled_out[edges[0]]]
    basis = np.select(known, ["inferred", "observed", "ruled out"], "forced")
    layers = pd.DataFrame(
        {"layer": evidence.layers, "reliability": q, "log_odds": np.where(is_open, log_odds(q), np.nan)}
    )

    called, names = names_in_sentences(ends, nodes), np.array(evidence.layers, object)
    stated = explainer.stated(edges, is_open[None])
    reasons = worded_reasons(stated, called, evidence.layers)
    (likeliest,), (verdict,) = verdicts(fit, edges, stated)
    summary = " ".join([named(verdict, *called, names[likeliest]), *suspicions(fit, edges).values()])
    why, forced = np.full(len(names), "", object), np.flatnonzero(np.isin(basis, ["ruled out", "forced"]))
    causes = zip(why_settled(fit, np.repeat(edges, len(forced)), forced), names[forced], strict=True)
    why[forced] = [named(cause, *called, layer) for cause, layer in causes]
    rules = pd.DataFrame(explainer.rules(int(edges[0]), _OBSERVATIONS), columns=_RULES)
    rules = rules[is_open[rules["layer"].to_numpy(int)]].reset_index(drop=True)
    rules["layer"] = pd.array(evidence.layers, "str").take(rules["layer"].to_numpy(int))

    open_layers = np.flatnonzero(is_open)
    found = explainer.weighty(np.repeat(edges, len(open_layers)), open_layers, _OBSERVATIONS)
    layer = open_layers[found.cell]
    observations = evidence.pairs(found.edge, layer).assign(
        present=evidence.state[found.edge, layer] == PRESENT, effect=np.where(found.weight > 0, "raises", "lowers")
    )
    order = np.argsort(-np.abs(found.weight) * np.sqrt(q * (1 - q))[layer], kind="stable")
    notes = []
    if explainer.reasons is None and is_open.any():
        notes.append(
            "This result is of another model, or of another release, so the reasons are only read off its degrees. "
            "For the model's own reasons, reconstruct with the default model."
        )
    observations = with_labels(observations.iloc[order].reset_index(drop=True), nodes)
    return Explanation(
        ends[0], ends[1], layers.assign(basis=basis, why=why), reasons, observations, notes, rules, summary
    )


def names_in_sentences(ends: list[str], nodes: pd.DataFrame) -> tuple[str, str]:
    first, second = map(str, with_labels(pd.DataFrame({"node": ends}), nodes).ffill(axis=1).iloc[:, -1])
    return first, second


def worded_reasons(stated: pd.DataFrame, called: tuple[str, str], layers: tuple[str, ...]) -> pd.DataFrame:
    """`Explanation.reasons`, from statements with marks for the names of the layer and of the ends."""
    names = pd.array(layers, "str").take(stated["layer"].to_numpy(int))
    reasons = stated.assign(layer=names)[["layer", "part", "reason", "log_odds"]]
    words = [named(reason, *called, layer) for reason, layer in zip(reasons["reason"], names, strict=True)]
    effects = np.array(EFFECTS)[strength(reasons["log_odds"].to_numpy(float)) + 3]
    return reasons.assign(reason=pd.array(words, "str"), effect=pd.array(effects, "str"))
