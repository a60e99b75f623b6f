"""The attribution of one edge's or row's log odds to its features, as tables and sentences."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, StateError
from mux_graphdb.inference.explaining import (
    EFFECTS,
    Explainer,
    because,
    row_reasons,
    strength,
    suspicions,
    verdicts,
    why_settled,
)
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.structured.attribution import log_odds
from mux_graphdb.messages import LAYER, listed, named, whole_percent
from mux_graphdb.network import ABSENT, UNKNOWN
from mux_graphdb.network.names import find_nodes, with_labels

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
        reasons: for each inferred layer its size, at most three reasons, and the rest: the `part`, the `reason` in
            words, its `log_odds`, and its `effect`, from "strongly against" to "strongly for". The size is where the
            others start from, and has no effect. A layer's rows add up to its log odds.
        observations: the labels that weigh most, heaviest first: source, target, layer, `present`, and an `effect`,
            which says whether the label "raises" or "lowers" this edge's reliability in that layer.
        notes: what to keep in mind.
        rules: the rules between layers that move it most, a few per inferred layer: `layer`, the `rule` in words, and
            the `log_odds` that it adds to that layer's score, before the layers compete for the edge.
        summary: a sentence on its likeliest layer and the main reason, and one on its label if that is suspect.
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
    """Explain an `edge`. `nodes` has the ids and labels."""
    fit, evidence, edges = explainer.fit, explainer.fit.evidence, np.array([edge])
    ends = evidence.nodes[evidence.ends[edges[0]]].tolist()
    q, is_open = fit.reliability[edges[0]], evidence.settled[edges[0]] == UNKNOWN
    known = [is_open, evidence.state[edges[0]] != UNKNOWN, evidence.ruled_out[edges[0]]]
    basis = np.select(known, ["inferred", "observed", "ruled out"], "forced")
    layers = pd.DataFrame(
        {"layer": evidence.layers, "reliability": q, "log_odds": np.where(is_open, log_odds(q), np.nan)}
    )

    called, names = _names_in_sentences(ends, nodes), np.array(evidence.layers, object)
    stated = explainer.stated(edges, is_open[None])
    reasons = _worded_reasons(stated, called, evidence.layers)
    (likeliest,), (verdict,) = verdicts(fit, edges, stated)
    summary = " ".join([named(verdict, *called, names[likeliest]), *suspicions(fit, edges).values()])
    why, forced = np.full(len(names), "", object), np.flatnonzero(np.isin(basis, ["ruled out", "forced"]))
    causes = zip(why_settled(fit, np.repeat(edges, len(forced)), forced), names[forced], strict=True)
    why[forced] = [named(cause, *called, layer) for cause, layer in causes]
    rules = pd.DataFrame(explainer.rules(int(edges[0]), _OBSERVATIONS), columns=_RULES)
    rules = rules[is_open[rules["layer"].to_numpy(int)]].reset_index(drop=True)
    rules["layer"] = pd.array(evidence.layers, "str").take(rules["layer"].to_numpy(int))

    notes = []
    if explainer.reasons is None and is_open.any():
        notes.append(
            "This result is of another model, or of another release, so the reasons are only read off its degrees. "
            "For the model's own reasons, reconstruct with the default model."
        )
    observations = with_labels(explainer.observations(edge, _OBSERVATIONS), nodes)
    return Explanation(
        ends[0], ends[1], layers.assign(basis=basis, why=why), reasons, observations, notes, rules, summary
    )


def _names_in_sentences(ends: list[str], nodes: pd.DataFrame) -> tuple[str, str]:
    first, second = map(str, with_labels(pd.DataFrame({"node": ends}), nodes).ffill(axis=1).iloc[:, -1])
    return first, second


def _worded_reasons(stated: pd.DataFrame, called: tuple[str, str], layers: tuple[str, ...]) -> pd.DataFrame:
    """`Explanation.reasons`, from statements with marks for the names of the layer and of the ends."""
    names = pd.array(layers, "str").take(stated["layer"].to_numpy(int))
    reasons = stated.assign(layer=names)[["layer", "part", "reason", "log_odds"]]
    words = [named(reason, *called, layer) for reason, layer in zip(reasons["reason"], names, strict=True)]
    effects = np.array(EFFECTS)[strength(reasons["log_odds"].to_numpy(float)) + 3]
    effects[reasons["part"] == "size"] = ""
    return reasons.assign(reason=pd.array(words, "str"), effect=pd.array(effects, "str"))


def row_names(table: pd.DataFrame) -> pd.DataFrame:
    """What the rows of `Result.rows` can be called: their ids or, where one has none, its number from 1."""
    ids, numbers = table.loc[:, :"source"].iloc[:, :-1], pd.Series(range(1, len(table) + 1), table.index).astype("str")
    return ids.assign(**{" ": numbers.where(ids.isna().all(axis=1))})


def find_row(fit: Fit, table: pd.DataFrame, name: object) -> int:
    """The position in the evidence of the row with this `name`. `table` is indexed by such positions."""
    if not fit.evidence.by_rows:
        raise StateError("This network has no rows that are each of one kind. Name the two ends of an edge.")
    names = row_names(table)
    if not len(found := names.index[(names == str(name).strip()).any(axis=1)]):
        raise InputError(f"The network has no row {str(name)!r}. Its first is {names.iloc[0].dropna().iloc[0]!r}.")
    return int(found[0])


def explain_pair(explainer: Explainer, nodes: pd.DataFrame, table: pd.DataFrame, edge: int) -> Explanation:
    """Explain the only row of an `edge` or, if it has several, the edge itself, with a note that names them."""
    rows = table[explainer.fit.evidence.row_edges[table.index] == edge]
    if len(rows) == 1:
        return explain_row(explainer, nodes, table, int(rows.index[0]))
    found, names = explain(explainer, nodes, edge), row_names(table).loc[rows.index].bfill(axis=1).iloc[:, 0]
    note = f"This is about the pair. Each of its {len(rows):,} rows has reasons of its own: {listed(list(names))}."
    return replace(found, notes=[*found.notes, note])


def explain_row(explainer: Explainer, nodes: pd.DataFrame, table: pd.DataFrame, row: int) -> Explanation:
    """Explain the `row` at this position in the evidence. With no model of rows, an edge's only row is that edge."""
    fit, evidence = explainer.fit, explainer.fit.evidence
    values = table.loc[row, :"likeliest_layer"].drop(["layer", "likeliest_layer"]).dropna().to_dict()
    label, chances, model = evidence.row_labels[row], fit.row_chances()[row], fit.row_model
    if label < 0 and model is None and np.sum(evidence.row_edges == evidence.row_edges[row]) == 1:
        return replace(explain(explainer, nodes, evidence.row_edges[row]), row=values)
    ends, is_open = [values["source"], values["target"]], (chances > 0) & (chances < 1)
    absent = (evidence.settled[evidence.row_edges[row]] == ABSENT) & (label < 0)
    layers = pd.DataFrame({"layer": evidence.layers, "reliability": chances})
    layers["log_odds"] = np.where(is_open, log_odds(chances), np.nan)
    layers["basis"] = np.where(absent, "ruled out", "observed" if label >= 0 else "inferred")
    layers["why"] = np.where(absent, "its pair is known not to be in it", "")
    stated = pd.DataFrame(columns=["row", "layer", "part", "reason", "log_odds"]).astype({"row": int})
    if label < 0 and model is not None:
        stated = row_reasons(fit, model, row, chances)
        stated = stated[is_open[stated["layer"]]].reset_index(drop=True)
    called, likeliest = _names_in_sentences(ends, nodes), evidence.layers[chances.argmax()]
    reasons = _worded_reasons(stated, called, evidence.layers)
    (clause,) = because(stated, chances[None].argmax(1))
    guess = f"Its likeliest layer is {LAYER} ({whole_percent(chances.max())}), {clause}."
    observations = evidence.pairs(*np.zeros((2, 0), int)).assign(present=True, effect="")
    summary = _of_label(fit, row) if label >= 0 else named(guess, *called, likeliest)
    notes = ["This result has no model of rows that could give reasons."] if label < 0 and model is None else []
    return Explanation(ends[0], ends[1], layers, reasons, observations, notes, summary=summary, row=values)


def _of_label(fit: Fit, row: int) -> str:
    layers, predicted = fit.evidence.layers, fit.out_of_fold_row_chances()[row]
    said = f"It is labelled {layers[fit.evidence.row_labels[row]]}."
    if np.isnan(predicted).any() or predicted.max() >= 1:
        return said
    return f"{said} Without that, the model would say {layers[predicted.argmax()]} ({whole_percent(predicted.max())})."
