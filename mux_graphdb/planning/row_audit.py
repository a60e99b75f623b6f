"""Drawing rows for an audit. Each is judged as an edge that is in exactly one layer."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mux_graphdb.errors import StateError
from mux_graphdb.inference.rows.chances import row_chances
from mux_graphdb.inference.rows.sampler import RowSampler
from mux_graphdb.model import UNKNOWN, Fit, Ints
from mux_graphdb.model.rows import first_of
from mux_graphdb.model.tables import PAIR
from mux_graphdb.planning.audit import Draw, Totals, Verdict, check_draw, judge, shuffled

_SAMPLES = 60  # on which the run's own ranges are measured


def draw_rows(fit: Fit, count: int, seed: int, stale: bool) -> tuple[Draw, Ints]:
    """Up to `count` unlabelled rows, with their positions in the evidence."""
    check_draw(count, seed)
    evidence, size = fit.evidence, len(fit.evidence.layers)
    # What was labelled since a stale result is known, and is not asked again.
    label = pd.Index(evidence.layers, dtype="str").get_indexer(evidence.rows["layer"]) if stale else evidence.row_labels
    chances, rows = row_chances(fit), np.flatnonzero(label < 0)
    if not len(rows):
        raise StateError("Every row has a label already, so there is nothing to audit.")
    drawn, guessed, known = shuffled(rows, count, seed), chances[rows], np.bincount(label[label >= 0], minlength=size)
    sampler, rng = RowSampler(fit), np.random.default_rng(0)
    error, errors, sizes = float(1 - guessed.max(1).mean()), [], []
    for _ in range(_SAMPLES):
        layers = sampler.draw(rng)[np.isin(sampler.rows, rows)]
        errors.append(np.mean(layers != guessed.argmax(1)))
        sizes.append(np.bincount(layers, minlength=size))
    # A model is off about its own error by as much as its labels can tell that, and samples do not hold this doubt.
    reach = 1.645 * float(np.sqrt(np.var(errors) + error * (1 - error) / (known.sum() + 1)))
    bounds = error, max(error - reach, 0.0), min(error + reach, 1.0)
    expected, low, high = (None, None, None) if fit.run.expected_error is None else bounds
    totals = Totals(
        unit="rows",
        layers=list(evidence.layers),
        directed=bool(evidence.directed),
        seed=int(seed),
        stale=stale,
        open_edges=len(rows),
        unobserved_cells=guessed.size,
        cells_on_open_edges=guessed.size,
        settled_wrong_cells=0.0,
        unlinked_edges=len(rows),
        open_unlinked_edges=len(rows),
        settled_wrong_edges=0,
        known_links=known.tolist(),
        open_cells=[len(rows)] * size,
        open_links=guessed.sum(0).tolist(),
        open_squares=(guessed**2).sum(0).tolist(),
        expected_error=expected,
        expected_error_low=low,
        expected_error_high=high,
        expected_edge_error=expected,
        expected_edge_error_low=None,
        expected_edge_error_high=None,
        expected_sizes=(known + guessed.sum(0)).tolist(),
        size_sd=np.std(sizes, 0).tolist(),
    )
    pairs, one = evidence.rows.iloc[drawn][[*PAIR, "mark"]].reset_index(drop=True), np.ones(len(drawn), int)
    state = np.full((len(drawn), size), UNKNOWN, np.int8)
    return Draw(totals=totals, pairs=pairs, state=state, reliability=chances[drawn], least=one, most=one), drawn


def judge_rows(drawn: Draw, rows: pd.DataFrame, whole: bool) -> Verdict:
    """The verdict from the `mark` and `layer` of some `rows`. If they are the `whole` network's, no other is left."""
    at, layers = first_of(rows["mark"], drawn.pairs["mark"]), pd.Index(drawn.totals.layers, dtype="str")
    said = rows["layer"].array.take(at, allow_fill=True, fill_value="")
    # A row in a layer that the result did not have is in none of its own, and so was wrong.
    cells = layers.get_indexer(said)[:, None] == np.arange(len(layers))
    state = np.where(np.asarray(said != "")[:, None], cells, UNKNOWN).astype(np.int8)
    return judge(drawn, state, state, (at < 0) & whole)
