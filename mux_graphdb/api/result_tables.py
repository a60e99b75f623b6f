"""A reconstruction as tables of names. `Result` adds what can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, TypedDict, cast

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb.analysis.sampling import stacked
from mux_graphdb.api.predicting import join
from mux_graphdb.api.rows import RowChecks
from mux_graphdb.errors import check_choice, check_range
from mux_graphdb.formats.builders import to_networkx
from mux_graphdb.formats.export import Export, check_output, table_format, write_network, write_table
from mux_graphdb.inference.fit import Fit
from mux_graphdb.ingest.provenance import RowOrder
from mux_graphdb.limits import OfResult, Status
from mux_graphdb.messages import for_python
from mux_graphdb.network import Run
from mux_graphdb.network.names import with_labels

_ID_COLUMNS = ("source", "target", "node", "id")


class RunSummary(TypedDict):
    """What `Result.summary` gives: the attributes of `Run`, and these.

    Attributes:
        remarks: the kind and values of each of the `notes`.
        nodes: how many there are.
        edges: how many the aggregate has.
        layers: their names.
        observed_cells: the cells that were known.
        unobserved_cells: the cells that were inferred.
        changed_side: the links that appeared or ended since the former result, if there was one.
        appeared: those of them that appeared.
        expected_unit_error: the expected error of the run's `unit`.
        accepted_share: the share of the unlabelled rows that can be accepted with 5% of them wrong. None unless the
            unit is "rows".
        accepted_reliability: the least that those rows have.
    """

    model: str
    seed: int
    reason: str
    regime: str
    unit: str
    expected_edge_error: float | None
    expected_edge_error_low: float | None
    expected_edge_error_high: float | None
    expected_row_error: float | None
    expected_error: float | None
    expected_error_low: float | None
    expected_error_high: float | None
    guess_error: float | None
    structure: float
    chosen: bool
    clustered: bool
    wrong_labels: float
    recorded_layers: list[str]
    recording_rates: list[float]
    recording_rates_low: list[float]
    recording_rates_high: list[float]
    edges_to_settle: int
    share_sd: list[float]
    group: str | None
    missing: float | None
    missing_edges: float
    missing_edges_sd: float
    quick: bool
    updated: bool
    new_labels: int
    new_label_error: float | None
    expected_new_label_error: float | None
    drifted: bool
    iterations: int
    converged: bool
    log_likelihood: float | None
    rules: list[dict[str, Any]]
    notes: list[str]
    remarks: list[dict[str, Any]]
    nodes: int
    edges: int
    layers: list[str]
    observed_cells: int
    unobserved_cells: int
    changed_side: int | None
    appeared: int | None
    expected_unit_error: float | None
    accepted_share: float | None
    accepted_reliability: float | None


class ResultTables:
    """The tables of a `Result`, which documents the arguments."""

    def __init__(
        self,
        fit: Fit,
        status: Status = "current",
        changes: pd.DataFrame | None = None,
        keys: Mapping[str, Any] | None = None,
        inputs: Sequence[str] = (),
        row_order: RowOrder | None = None,
    ) -> None:
        self.fit, self.status, self.changes = fit, status, changes
        self._keys, self._inputs, self._row_order = keys or {}, inputs, row_order or RowOrder()
        self._rankings: dict[tuple[int, str], Any] = {}

    def __repr__(self) -> str:
        edges, layers = self.fit.evidence.shape
        return f"<Result: {edges:,} edges, {layers} layers, {self.run.model} model, {self.run.error_in_words}>"

    def _repr_html_(self) -> str:
        from mux_graphdb.report.summary import answer, layer_table

        return answer(self.fit, self.status == "stale", notes=self.notes) + layer_table(self.fit)

    @property
    def run(self) -> Run:
        """What was fitted and why, with the iterations and, for the EM, the log-likelihood."""
        return self.fit.run

    @property
    def layers(self) -> list[str]:
        """The names of the layers, in order."""
        return list(self.fit.evidence.layers)

    @property
    def expected_edge_error(self) -> float | None:
        """The share of the edges with no known link whose likeliest layer the model expects to be no link."""
        return self.run.expected_edge_error

    @property
    def expected_error(self) -> float | None:
        """The share of the unobserved cells that the model expects to have wrong at 0.5. None with no labels."""
        return self.run.expected_error

    @property
    def expected_error_range(self) -> tuple[float | None, float | None]:
        """The least and the most that this share is likely to be."""
        return self.run.expected_error_low, self.run.expected_error_high

    @property
    def notes(self) -> list[str]:
        """What to keep in mind about this result, in plain words."""
        return list(map(for_python, self.run.notes))

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row per cell, with source, target, layer, reliability and observed."""
        return self.to_pandas(0)

    @cached_property
    def degrees(self) -> pd.DataFrame:
        """A row per node and layer, with estimated_degree and degree_sd. If directed, the same out and in."""
        nodes, layers = self.fit.evidence.nodes, self.layers
        names = {"node": np.repeat(nodes, len(layers)), "layer": np.tile(np.array(layers, object), len(nodes))}
        return pd.DataFrame(names | {name: array.ravel() for name, array in self.fit.degree_columns().items()})

    @cached_property
    def rows(self) -> pd.DataFrame:
        """A row per payment or other relationship of the input, in the order that they came, or else per edge.

        Each has its id or its query's `relationship`, its ends and values, its own `layer` if it had one,
        `likeliest_layer` with its `reliability`, and `reliability_NAME` for each layer.
        """
        return self._checks.table.reset_index(drop=True)

    @property
    def coverage(self) -> pd.DataFrame:
        """A row per listed layer whose recording rate is known or can be told, with that `rate`, `low` and `high`."""
        run = self.run
        rates = {"rate": run.recording_rates, "low": run.recording_rates_low, "high": run.recording_rates_high}
        return pd.DataFrame({"layer": pd.array(run.recorded_layers, "str"), **rates})

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row per observed cell, with source, target, layer, present, and `chance_wrong` where that is estimated."""
        evidence, chances_wrong = self.fit.evidence, self.fit.label_doubts
        cells = np.nonzero(evidence.seen)
        chance = np.nan if chances_wrong is None else chances_wrong[cells].astype(float)
        return evidence.pairs(*cells).assign(present=evidence.state[cells] > 0, chance_wrong=chance)

    @property
    def nodes(self) -> pd.DataFrame:
        """A row per node, with its id and attributes."""
        evidence = self.fit.evidence
        return pd.DataFrame({"id": pd.array(evidence.nodes, "str")}).join(evidence.attributes)

    def summary(self) -> RunSummary:
        """Describe the run and the network in one dict.

        Returns:
            The keys of `mux reconstruct --json`.
        """
        evidence, (share, reliability) = self.fit.evidence, self.fit.acceptable_rows()
        sizes = {
            "nodes": len(evidence.nodes),
            "edges": len(evidence.ends),
            "layers": self.layers,
            "observed_cells": int(evidence.seen.sum()),
            "changed_side": None if self.changes is None else len(self.changes),
            "appeared": None if self.changes is None else int((self.changes["after"] > 0.5).sum()),
            "unobserved_cells": int(evidence.scored.sum()),
            "expected_unit_error": self.run.expected_unit_error,
            "accepted_share": share,
            "accepted_reliability": reliability,
        }
        return cast(RunSummary, self.run.as_dict() | sizes)

    def join(self, edges: pd.DataFrame, source: str = "source", target: str = "target") -> pd.DataFrame:
        """Put the result beside your own table of edges, whose ids may be numbers and whose ends may be in any order.

        Where each row is a relationship of one kind, it gets its own chances, and keeps its label. It is found by its
        id, or else by its ends and values, under the titles that they came with. A table of ends alone gets the pairs'.

        Args:
            edges: the table.
            source: its column of first ends.
            target: its column of second ends.

        Returns:
            A copy with `likeliest_layer`, and `reliability_NAME` for each layer. They are blank where a row is no edge.

        Raises:
            InputError: if the table has neither the two ends nor the rows' ids.

        Examples:
            >>> import mux_graphdb, pandas as pd
            >>> edges = pd.DataFrame({"source": [2, 10, 3], "target": [10, 3, 2], "layer": ["tube", "bus", None]})
            >>> joined = mux_graphdb.reconstruct(edges, complete_labels=True).join(edges)
            >>> joined.loc[:1, ["source", "target", "likeliest_layer", "reliability_bus"]]
               source  target likeliest_layer  reliability_bus
            0       2      10            tube              0.0
            1      10       3             bus              1.0
        """
        return join(self.fit, self._row_order, edges, {"source": source, "target": target})

    def with_keys(self, table: pd.DataFrame) -> pd.DataFrame:
        """Turn the ids in one of this result's tables back into what `reconstruct` was given, such as integers.

        An undirected pair keeps the order of its ids as text, so use `join` to match rows of edges.

        Args:
            table: one with any of the columns source, target, node and id.

        Returns:
            A copy with the caller's keys in those columns. A result from the database knows only text.

        Examples:
            >>> import mux_graphdb, networkx as nx
            >>> result = mux_graphdb.reconstruct(nx.path_graph(3), {"a": nx.path_graph(2)}, layers=["a", "b"])
            >>> result.with_keys(result.nodes)["id"].tolist()
            [0, 1, 2]
        """
        keys = pd.Series({node: self._keys.get(node, node) for node in self.fit.evidence.nodes})
        return table.assign(**{name: table[name].map(keys) for name in _ID_COLUMNS if name in table})

    def with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the nodes' labels beside their ids.

        Args:
            table: one with any of the columns source, target and node.

        Returns:
            It with a column of labels after each of those, if the nodes have labels.
        """
        return with_labels(table, self.nodes)

    def to_pandas(self, threshold: float = 0.5, *, likeliest: bool = False) -> pd.DataFrame:
        """List the reconstructed links.

        Args:
            threshold: the least reliability of a link.
            likeliest: give an edge with no layer that reliable its likeliest one.

        Returns:
            Those rows of `links`.

        Raises:
            InputError: if the threshold is not between 0 and 1.
        """
        check_range("--threshold", threshold, 0, 1)
        evidence, q = self.fit.evidence, self.fit.reliability
        kept = q >= threshold
        if likeliest:
            kept[np.arange(len(q)), q.argmax(1)] |= evidence.on_aggregate & (q.max(1) > 0)
        cells = np.nonzero(kept)
        return evidence.pairs(*cells).assign(reliability=self.fit.reliability[cells], observed=evidence.seen[cells])

    def to_networkx(self, threshold: float = 0.5, *, keys: bool = False) -> Any:
        """Make a NetworkX graph of the reconstructed links.

        Args:
            threshold: the least reliability of a link.
            keys: call the nodes as the input of `reconstruct` did, and not by text.

        Returns:
            A MultiGraph or MultiDiGraph with an edge per link, keyed by its layer.
        """
        links, nodes = self.to_pandas(threshold), self.nodes
        if keys:
            links, nodes = self.with_keys(links), nodes.assign(id=self.with_keys(nodes[["id"]])["id"])
        return to_networkx(links, nodes, self.fit.evidence.directed)

    def to_scipy(self, threshold: float = 0.5) -> dict[str, sparse.csr_array]:
        """Make a sparse matrix of each layer.

        Args:
            threshold: the least reliability of a link.

        Returns:
            By layer, its reliabilities, with rows and columns in the order of `nodes`.
        """
        check_range("--threshold", threshold, 0, 1)
        columns = zip(self.layers, self.fit.reliability.T, strict=True)
        return {layer: self.fit.evidence.matrix(column * (column >= threshold)) for layer, column in columns}

    def stacked(self, samples: int = 20, seed: int = 0, *, per: Literal["edge", "node"] = "edge") -> pd.DataFrame:
        """Stack samples below the data as observed, as R's `mice` and Stata's `mi` take multiple imputations.

        Args:
            samples: how many networks to draw.
            seed: of the draws. Sample k is `sample([seed, k - 1])`.
            per: a row for each "edge" that is on record or in any sample, or for each "node".

        Returns:
            `.imp`, which is 0 for the data and then counts the samples, and `.id`, which numbers the rows of each. An
            edge has source, target and a 0 or 1 for each layer. A node has its id as `node`, `degree_NAME` for each
            layer, its `ties` in any, and its attributes. If directed, degrees and ties begin with `out_` and `in_`.
            What the data leave open is blank at 0. A name that Stata would take for an earlier one ends in `_`.

        Raises:
            InputError: if the table would have more than 50 million values.

        Examples:
            >>> import mux_graphdb, pandas as pd
            >>> edges = pd.DataFrame({"source": [1, 2, 3], "target": [2, 3, 4], "layer": ["tube", "bus", None]})
            >>> mux_graphdb.reconstruct(edges, complete_labels=True).stacked(5).head(3)
               .imp  .id source target   bus  tube
            0     0    1      1      2     0     1
            1     0    2      2      3     1     0
            2     0    3      3      4  <NA>  <NA>
        """
        return stacked(self.fit, samples, seed, per)

    def export(
        self,
        path: str | os.PathLike[str],
        threshold: float | None = None,
        *,
        what: OfResult = "reconstruction",
        format: str | None = None,
        guard: bool = True,
        likeliest: bool = False,
        samples: int = 20,
        seed: int = 0,
    ) -> list[Path]:
        """Write the reconstructed links, the `degrees`, the `rows` or the `stacked` samples to a file.

        Args:
            path: the file, whose ending gives the format.
            threshold: the least reliability of a link. Without it that is 0.5, and each edge has its likeliest layer.
            what: which to write. The samples are by edge as "samples", and by node as "node-samples".
            format: such as "csv" or "graphml", where the ending does not tell.
            guard: in CSV, put an apostrophe before a name that a spreadsheet would run as a formula.
            likeliest: with a `threshold` too, give each edge its likeliest layer.
            samples: how many to stack, for "samples" and "node-samples".
            seed: of their draws.

        Returns:
            The files that were written. Some formats take several.

        Raises:
            InputError: if the format cannot be written, or cannot hold these names.
        """
        check_choice("--what", what, OfResult)
        check_output(path, self._inputs)
        if what == "rows":
            return [write_table(self.rows, path, format, guard)]
        if what in ("samples", "node-samples"):
            table_format(path, format)
            frame = self.stacked(samples, seed, per="edge" if what == "samples" else "node")
            return [write_table(frame, path, format, guard)]
        least, likeliest = (0.5, True) if threshold is None else (threshold, likeliest)
        frame = self.with_labels(self.degrees) if what == "degrees" else self.to_pandas(least, likeliest=likeliest)
        export = Export(frame, self.nodes, self.layers, self.fit.evidence.directed, self._inputs)
        return write_network(export, path, format, guard)

    @cached_property
    def _checks(self) -> RowChecks:
        return RowChecks(self.fit, self._row_order, self.nodes)
