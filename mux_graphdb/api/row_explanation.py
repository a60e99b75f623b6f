"""Why one row's layer is what it is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.api.explanation import Explanation, explain, names_in_sentences, worded_reasons
from mux_graphdb.errors import InputError, StateError
from mux_graphdb.inference.explaining import Explainer
from mux_graphdb.inference.rows.chances import row_chances, row_opinions
from mux_graphdb.inference.rows.reasons import row_reasons
from mux_graphdb.inference.structured.explanation import log_odds
from mux_graphdb.model import ABSENT, Fit, Floats
from mux_graphdb.notes import listed, whole_percent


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
    """That of the only row of an `edge`, or else that of the edge, with the names of its rows."""
    rows = table[explainer.fit.evidence.row_edges[table.index] == edge]
    if len(rows) == 1:
        return explain_row(explainer, nodes, table, int(rows.index[0]))
    found, names = explain(explainer, nodes, edge), row_names(table).loc[rows.index].bfill(axis=1).iloc[:, 0]
    note = f"This is about the pair. Each of its {len(rows):,} rows has reasons of its own: {listed(list(names))}."
    return replace(found, notes=[*found.notes, note])


def explain_row(explainer: Explainer, nodes: pd.DataFrame, table: pd.DataFrame, row: int) -> Explanation:
    """That of the `row` at this position in the evidence. An edge's only row may have been judged as that edge."""
    fit, evidence = explainer.fit, explainer.fit.evidence
    values = table.loc[row, :"likeliest_layer"].drop(["layer", "likeliest_layer"]).dropna().to_dict()
    label, chances, model = evidence.row_labels[row], row_chances(fit)[row], fit.model.row_model
    if label < 0 and model is None and np.sum(evidence.row_edges == evidence.row_edges[row]) == 1:
        return replace(explain(explainer, nodes, evidence.row_edges[row]), row=values)
    ends, is_open = [values["source"], values["target"]], (chances > 0) & (chances < 1)
    absent = (evidence.settled[evidence.row_edges[row]] == ABSENT) & (label < 0)
    layers = pd.DataFrame({"layer": evidence.layers, "reliability": chances})
    layers["log_odds"] = np.where(is_open, log_odds(chances), np.nan)
    layers["basis"] = np.where(absent, "ruled out", "observed" if label >= 0 else "inferred")
    layers["why"] = np.where(absent, "its pair is known not to be in it", "")
    stated = pd.DataFrame(columns=["layer", "part", "reason", "log_odds"])
    if label < 0 and model is not None:
        stated = row_reasons(fit.model, model, row, chances)
        stated = stated[is_open[stated["layer"]]].reset_index(drop=True)
    reasons = worded_reasons(stated, names_in_sentences(ends, nodes), evidence.layers)
    observations = evidence.pairs(*np.zeros((2, 0), int)).assign(present=True, effect="")
    summary = _of_label(fit, row) if label >= 0 else _of_guess(evidence.layers[chances.argmax()], chances, reasons)
    notes = ["This result has no model of rows that could give reasons."] * bool(label < 0 and model is None)
    return Explanation(ends[0], ends[1], layers, reasons, observations, notes, summary=summary, row=values)


def _of_label(fit: Fit, row: int) -> str:
    layers, opinion = fit.evidence.layers, row_opinions(fit)[row]
    said = f"It is labelled {layers[fit.evidence.row_labels[row]]}."
    if np.isnan(opinion).any() or opinion.max() >= 1:
        return said
    return f"{said} Without that, the model would say {layers[opinion.argmax()]} ({whole_percent(opinion.max())})."


def _of_guess(layer: str, chances: Floats, reasons: pd.DataFrame) -> str:
    said = f"Its likeliest layer is {layer} ({whole_percent(chances.max())})"
    own = reasons[(reasons["layer"] == layer) & (reasons["part"] != "size") & reasons["effect"].str.endswith("for")]
    return f"{said}, mainly because {own['reason'][own['log_odds'].idxmax()]}." if len(own) else f"{said}."
