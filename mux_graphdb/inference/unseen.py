"""A fitted model on nodes, edges and rows that its fit did not see. They bring values, and never a label."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.inference.attributes.learner import apply
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.folds import Fold
from mux_graphdb.inference.rows.model import RowModel
from mux_graphdb.inference.structured.predictor import Learned, Predictor
from mux_graphdb.model import ABSENT, Fit, Floats, Ints
from mux_graphdb.model.arrays import locate
from mux_graphdb.model.rows import labelled_hashes


def with_nodes(fit: Fit, nodes: pd.DataFrame) -> FittedModel:
    """The model on a network with more `nodes`, which have no edge yet. Their table is indexed by their ids."""
    old = fit.evidence
    surveyed, respondents = (
        None if marks is None else np.pad(marks, [(0, len(nodes)), (0, 0)]) for marks in (old.surveyed, old.respondents)
    )
    attributes = pd.concat([old.attributes, nodes.filter(old.attributes.columns)], ignore_index=True)
    more = replace(old, nodes=np.append(old.nodes, nodes.index), attributes=attributes, denied=None)
    rows = old.rows.assign(pair=more.keys[old.row_edges]) if len(old.rows) else old.rows
    more = replace(more, surveyed=surveyed, respondents=respondents, rows=rows)
    return FittedModel.load(more, fit.reliability, fit.run, fit.model.to_json())


def of_edges(model: FittedModel, learned: Learned, ends: Ints, values: pd.DataFrame) -> Floats:
    """(pairs, layers) each of the (pairs, 2) `ends` as if it alone were added, with its own `values`."""
    evidence, learner = model.evidence, learned.correction.learner
    ends = ends if evidence.directed else np.sort(ends)
    # A further relationship of a labelled pair need not have that label.
    asked = np.isin(np.arange(len(evidence.ends)), evidence.find(*ends.T))
    predictor = Predictor(Fold(asked[:, None], evidence.surveyed).rest(evidence), learned)
    if learner is None:
        return predictor.predict(ends)
    at, groups = predictor.features.add(values), learned.blend.groups.max() + 1
    return predictor.predict(ends, apply([learner], predictor.features, at, groups, ends)[0])


def of_rows(model: FittedModel, row_model: RowModel, ends: Ints, rows: pd.DataFrame) -> Floats:
    """(rows, layers) as if these `rows`, which have the (rows, 2) `ends`, had all been imported with no label."""
    old = model.evidence
    ends = ends if old.directed else np.sort(ends)
    pair = ends.astype(np.int64) @ np.array([len(old.nodes), 1])
    rows = rows.reindex(columns=old.rows.columns).assign(layer="", pair=pair, answered=False, mark=np.uint64(0))
    rows = rows.astype(old.rows.dtypes.drop("key").to_dict())
    every = pd.concat([old.rows, rows.assign(key=labelled_hashes(rows))], ignore_index=True)
    order = np.argsort(every["pair"].to_numpy(), kind="stable")
    evidence = replace(old.with_pairs(pair, as_edges=True), rows=every.iloc[order].reset_index(drop=True))
    # The model of rows was taught on pairs whose labels were hidden from the structure.
    at = locate(old.keys, evidence.keys)
    extended = replace(model, evidence=evidence, reliability=model.reliability[at] * (at >= 0)[:, None])
    structure = extended.structure_without(np.isin(evidence.keys, pair))
    new = np.argsort(order)[len(old.rows) :]
    chances = row_model.predict(evidence, structure, [evidence.row_labels])[0][new] + 1e-9
    chances *= evidence.settled[evidence.row_edges[new]] != ABSENT
    return np.asarray(chances / chances.sum(1, keepdims=True))
