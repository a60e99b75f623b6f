"""The layers of any pairs of nodes, by a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb.errors import InputError, warn
from mux_graphdb.formats.reading import Source, read_source
from mux_graphdb.model import Fit
from mux_graphdb.model.names import find_nodes
from mux_graphdb.model.tables import PAIR
from mux_graphdb.request import Request


def predict(fit: Fit, nodes: pd.DataFrame, pairs: Source | Sequence[tuple[Any, Any]]) -> pd.DataFrame:
    """See `Result.predict`. `nodes` has the ids and labels."""
    evidence = fit.evidence
    if isinstance(pairs, Sequence) and not isinstance(pairs, str):
        if any(isinstance(pair, str) or np.shape(pair) != (2,) for pair in pairs):
            raise InputError("pairs must be a table, a file, or a list of pairs like [('Bank', 'Monument')].")
        pairs = pd.DataFrame([tuple(pair) for pair in pairs], columns=PAIR)
    if isinstance(pairs, pd.DataFrame) and set(PAIR) <= set(pairs.columns):
        pairs = pairs[PAIR]
        if pairs.empty:
            return evidence.pairs(*np.zeros((2, 0), int)).assign(reliability=np.zeros(0))
    asked = read_source(pairs, Request().literal())
    codes, texts = pd.factorize(asked.rows[PAIR].to_numpy(object).ravel())
    ends = pd.Index(evidence.nodes).get_indexer(find_nodes(nodes, texts, lenient=True))[codes].reshape(-1, 2)
    for at in np.flatnonzero((ends < 0).any(1) | (ends[:, 0] == ends[:, 1]))[:1]:
        row = asked.rows.iloc[at]
        cause = f"the network has no node {row[PAIR[ends[at].argmin()]]!r}"
        cause = cause if ends[at].min() < 0 else f"{row['source']!r} is paired with itself, and self-loops are no edges"
        raise InputError(f"{asked.where(row)}: {cause}.")
    if fit.run.model == "structured" and fit.model.learned is None and (evidence.find(*ends.T) < 0).any():
        warn("This result's model is of another release or other layers, so new pairs follow from its degrees alone.")
    size, names = len(evidence.layers), pd.array(evidence.nodes, "str")
    columns = {end: names.take(np.repeat(column, size)) for end, column in zip(PAIR, ends.T, strict=True)}
    columns["layer"] = pd.array(evidence.layers, "str").take(np.tile(np.arange(size), len(ends)))
    return pd.DataFrame(columns | {"reliability": fit.model.predict(ends).ravel().astype(float)})
