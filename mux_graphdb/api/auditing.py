"""An audit: a simple random sample of edges to check, and the estimate of a result's error from the answers."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from mux_graphdb.analysis.audit import Draw, Verdict, verdict_on_edges, verdict_on_rows
from mux_graphdb.errors import InputError, check_layer
from mux_graphdb.formats.reading import Source, read_input, read_row_sheet
from mux_graphdb.ingest.batch import prepare
from mux_graphdb.ingest.matching import with_known_layers
from mux_graphdb.network import ABSENT, PRESENT, UNKNOWN
from mux_graphdb.network.evidence import settle
from mux_graphdb.network.names import respelled, with_labels
from mux_graphdb.network.node_identity import settle_scopes
from mux_graphdb.network.row_identity import ROW_MARK, as_sheet
from mux_graphdb.network.tables import PAIR, Rules
from mux_graphdb.request import ReadOptions, Request


class Audit:
    """Edges or rows that were drawn at random to measure a result. `Result.audit` and `Database.audit` each give one.

    It keeps the result as it stood at the draw, and shows nothing of it to whoever checks the edges.

    Args:
        drawn: the sample, with what the result said of it.
        nodes: the table of nodes, for their labels.
        number: which of its network's stored audits it is, from 1, or None if it is not stored.

    Examples:
        >>> import mux_graphdb
        >>> truth = mux_graphdb.generate("degrees", nodes=200, cosine=0.4)
        >>> audit = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.3, "links")).audit(100)
        >>> list(audit.sheet.columns), len(audit.edges)
        (['source', 'target', 'layer', 'present', 'mux_sheet'], 100)
        >>> verdict = audit.verdict(truth.links, complete_labels=True)
        >>> verdict.answered, verdict.error_low < verdict.error < verdict.error_high
        (100, True)
    """

    def __init__(self, drawn: Draw, nodes: pd.DataFrame, number: int | None = None) -> None:
        self._drawn, self._nodes, self.number = drawn, nodes, number

    def __repr__(self) -> str:
        return f"<Audit: {len(self._drawn.pairs):,} of {self._drawn.totals.open_edges:,} open {self.unit}>"

    @property
    def unit(self) -> str:
        """What was drawn: "rows" if that is the unit of the run, and else "edges"."""
        return self._drawn.totals.unit

    @property
    def layers(self) -> list[str]:
        """Those of the result."""
        return self._drawn.totals.layers

    @cached_property
    def edges(self) -> pd.DataFrame:
        """A row per drawn edge, with source and target, in random order. A drawn row has its id and values too."""
        if self._drawn.sheet is not None:
            return self._drawn.sheet.drop(columns=["layer", ROW_MARK])
        return with_labels(self._drawn.pairs.copy(), self._nodes)

    @cached_property
    def sheet(self) -> pd.DataFrame:
        """A row per unobserved cell of those edges: source, target, layer, and a ? to replace in `present`.

        Drawn rows each have one line, with a ? to replace in `layer`.
        """
        if self._drawn.sheet is not None:
            return self._drawn.sheet.copy()
        edge, layer = np.nonzero(self._drawn.state == UNKNOWN)
        layers = pd.array(self._drawn.totals.layers, "str").take(layer)
        return as_sheet(self.edges.iloc[edge].reset_index(drop=True).assign(layer=layers))

    def verdict(self, answers: Source, *, complete_labels: bool = False, options: ReadOptions | None = None) -> Verdict:
        """Measure the result on the answers. `Database.verdict` does so on those that were imported.

        Args:
            answers: the sheet with yes or no in `present`, or any table or file of links. Rows of other edges, and
                those that still have a ?, are skipped. An audit of rows takes only its sheet.
            complete_labels: an edge with a present link in `answers` is in none of the layers that they leave open.
            options: how to read them, where they are ambiguous.

        Returns:
            The error and each layer's size with their intervals, and where they contradict the run.

        Raises:
            InputError: if the answers cannot be read, name another layer, or are impossible.
            StateError: if no drawn edge is answered in every layer.
        """
        drawn, layers = self._drawn, self._drawn.totals.layers
        if self.unit == "rows":
            if (lines := read_row_sheet(answers)) is None:
                raise InputError(f"This audit is of rows, so answers must be its sheet, with layer and {ROW_MARK}.")
            return verdict_on_rows(drawn, with_known_layers(lines, layers), whole=False)
        links = settle_scopes(read_input(answers, "answers", Request.of(options).literal()))
        links = respelled(links, [*drawn.pairs["source"], *drawn.pairs["target"]], layers)
        rows = prepare(links, Rules(directed=drawn.totals.directed), Request()).rows
        rows = rows[rows["layer"] != ""].merge(drawn.pairs.rename_axis("edge").reset_index(), on=PAIR)
        for name in rows["layer"].unique():
            check_layer(name, layers)
        state, edge, present = drawn.state.copy(), rows["edge"].to_numpy(int), rows["present"].to_numpy(bool)
        state[edge, pd.Index(layers).get_indexer(rows["layer"])] = present
        if complete_labels:
            labelled = np.isin(np.arange(len(state)), edge[present])
            state[labelled[:, None] & (state == UNKNOWN)] = ABSENT
        impossible = ((state == PRESENT).sum(1) > drawn.most) | ((state != ABSENT).sum(1) < drawn.least)
        if impossible.any():
            at = int(impossible.argmax())
            (source, target), least, most = drawn.pairs.iloc[at], drawn.least[at], drawn.most[at]
            raise InputError(
                f"The answers put {source!r} - {target!r} in {(state[at] == PRESENT).sum()} layer(s), but by the "
                f"aggregate it is in {least if least == most else f'{least} to {most}'}. Correct them, or leave a ?."
            )
        return verdict_on_edges(drawn, state, settle(state, drawn.least, drawn.most), np.zeros(len(state), bool))
