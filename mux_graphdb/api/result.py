"""A reconstruction, as its users see it."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mux_graphdb.api.explanation import Explanation, explain
from mux_graphdb.dynamics.properties import Properties, properties, statistic
from mux_graphdb.dynamics.sampling import sample
from mux_graphdb.dynamics.simulation import Network, Process, Simulation, simulate
from mux_graphdb.errors import check_choice, check_range, warn
from mux_graphdb.formats.graphs import to_networkx
from mux_graphdb.formats.writing import Export, save, write_network
from mux_graphdb.inference.explaining import Explainer, suspects, with_judged_labels
from mux_graphdb.inference.fisher import cramer_rao
from mux_graphdb.model import Fit, Multiplex, Run
from mux_graphdb.model.names import with_labels
from mux_graphdb.planning.suggest import suggest


class Result:
    """The reliability of each cell, the degrees that follow, and how far to trust them. `fit` holds the arrays."""

    def __init__(self, fit: Fit, status: str = "current", changes: pd.DataFrame | None = None) -> None:
        self.fit = fit
        self.status = status  # "stale" if the stored network has changed since
        self.changes = changes  # the cells that crossed 0.5 since the result that this one replaced

    @property
    def run(self) -> Run:
        return self.fit.run

    @property
    def layers(self) -> list[str]:
        return list(self.fit.evidence.layers)

    @property
    def expected_error(self) -> float:
        """The share of the unobserved cells that the model expects to have wrong, at a threshold of 0.5."""
        return self.run.expected_error

    @property
    def expected_error_range(self) -> tuple[float, float]:
        return self.run.expected_error_low, self.run.expected_error_high

    @property
    def notes(self) -> list[str]:
        """What to keep in mind about this result, in plain words."""
        return self.run.notes

    @cached_property
    def links(self) -> pd.DataFrame:
        """A row per cell: source, target, layer, reliability, observed."""
        return self.to_pandas(0)

    @cached_property
    def degrees(self) -> pd.DataFrame:
        """A row per node and layer: estimated_degree, degree_sd and, if directed, out_degree and in_degree."""
        nodes, layers = self.fit.evidence.nodes, self.layers
        names = {"node": np.repeat(nodes, len(layers)), "layer": np.tile(np.array(layers, object), len(nodes))}
        return pd.DataFrame(names | {name: array.ravel() for name, array in self.fit.degree_columns().items()})

    @property
    def coverage(self) -> pd.DataFrame:
        """A row per layer of which only links are on record: the `rate` at which they are, from `low` to `high`."""
        run = self.run
        rates = {"rate": run.recording_rates, "low": run.recording_rates_low, "high": run.recording_rates_high}
        return pd.DataFrame({"layer": pd.array(run.recorded_layers, "str"), **rates})

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row per observed cell: source, target, layer, present, and `chance_wrong`, which is NaN if not judged."""
        evidence, doubts = self.fit.evidence, self.fit.label_doubts
        cells = np.nonzero(evidence.seen)
        chance = np.nan if doubts is None else doubts[cells].astype(float)
        return evidence.pairs(*cells).assign(present=evidence.state[cells] > 0, chance_wrong=chance)

    @property
    def nodes(self) -> pd.DataFrame:
        """A row per node: id, and its attributes."""
        evidence = self.fit.evidence
        return pd.DataFrame({"id": pd.array(evidence.nodes, "str")}).join(evidence.attributes)

    def with_labels(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with the nodes' labels beside its columns source, target or node, if the nodes have labels."""
        return with_labels(table, self.nodes)

    def to_pandas(self, threshold: float = 0.5, *, likeliest: bool = False) -> pd.DataFrame:
        """The rows of `links` with at least this reliability. `likeliest` adds the best layer of an edge with none."""
        check_range("--threshold", threshold, 0, 1)
        evidence, q = self.fit.evidence, self.fit.reliability
        kept = q >= threshold
        if likeliest:
            kept[np.arange(len(q)), q.argmax(1)] |= evidence.least > 0
        cells = np.nonzero(kept)
        return evidence.pairs(*cells).assign(reliability=self.fit.reliability[cells], observed=evidence.seen[cells])

    def to_networkx(self, threshold: float = 0.5) -> Any:
        """A MultiGraph or MultiDiGraph with an edge per link, keyed by its layer."""
        return to_networkx(self.to_pandas(threshold), self.nodes, self.fit.evidence.directed)

    def to_scipy(self, threshold: float = 0.5) -> dict[str, sparse.csr_array]:
        """A matrix of reliabilities per layer, with rows and columns in the order of `nodes`."""
        columns = zip(self.layers, self.fit.reliability.T, strict=True)
        return {layer: self.fit.evidence.matrix(column * (column >= threshold)) for layer, column in columns}

    def export(
        self,
        path: str | os.PathLike[str],
        threshold: float = 0.5,
        *,
        what: str = "reconstruction",
        format: str | None = None,
        guard: bool = True,
        likeliest: bool = False,
    ) -> list[Path]:
        """Write the links of at least this reliability or, with `what="degrees"`, the degrees."""
        check_choice("what", what, ("reconstruction", "degrees"))
        frame = self.degrees if what == "degrees" else self.to_pandas(threshold, likeliest=likeliest)
        frame = self.with_labels(frame) if what == "degrees" else frame
        sure = self.fit.evidence.least > 0
        left_out = int((sure & (self.fit.reliability.max(1) < threshold)).sum())
        if left_out and what != "degrees" and not likeliest:
            warn(
                f"{left_out:,} of the {sure.sum():,} edges are left out, since none of their layers reaches "
                f"{threshold:g}. --likeliest gives each of them its likeliest layer."
            )
        return write_network(Export(frame, self.nodes, self.layers, self.fit.evidence.directed), path, format, guard)

    def suggest(self, count: int = 20, unit: str = "edges") -> pd.DataFrame:
        """What is most worth observing next, best first: edges (source, target), cells (and layer), or nodes (node)."""
        evidence, (chosen, cells) = self.fit.evidence, suggest(self.fit, count, unit)
        if unit == "nodes":
            return pd.DataFrame({"node": evidence.nodes[chosen]})
        return evidence.pairs(chosen, cells[chosen].argmax(1) if unit == "cells" else None)

    def sheet(self, count: int = 20, unit: str = "edges") -> pd.DataFrame:
        """The suggested cells as a link table to fill in. An import skips the rows whose `present` is still ?."""
        if unit == "suspects":
            chosen, cells = suspects(self._judged, count)[0], np.ones(self.fit.evidence.shape, bool)
        else:
            chosen, cells = suggest(self.fit, count, unit)
        edges = np.flatnonzero(cells.any(1)) if unit == "nodes" else chosen
        row, layer = np.nonzero(cells[edges])
        return self.with_labels(self.fit.evidence.pairs(edges[row], layer).assign(present="?"))

    def suspects(self, count: int = 20) -> pd.DataFrame:
        """The labelled edges that are the most likely to be wrong, the likeliest first.

        Args:
            count: how many, at most.

        Returns:
            source, target, `chance_wrong`, the layers that it is `labelled` with, and those that the `model_says`
            if the label is wrong. `sheet(count, "suspects")` gives the same edges as a table to fill in.

        Raises:
            StateError: if there are no labels, or under AND.
        """
        evidence, (edges, chance, instead) = self.fit.evidence, suspects(self._judged, count)
        layers = np.array(self.layers, object)
        labelled, said = ([", ".join(layers[row]) for row in cells] for cells in (evidence.state[edges] > 0, instead))
        return evidence.pairs(edges).assign(chance_wrong=chance, labelled=labelled, model_says=said)

    def explain(self, source: str | int, target: str | int) -> Explanation:
        """Why an edge is in each layer, or not. Nothing is fitted again.

        Args:
            source: the id or label of one end.
            target: that of the other.

        Returns:
            Each layer's reliability, the reasons that add up to its log odds, and the observations that weigh most.

        Raises:
            InputError: if there is no such node or edge.
        """
        return explain(self._explainer, self.nodes, source, target)

    @cached_property
    def _judged(self) -> Fit:
        return with_judged_labels(self.fit)

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.fit)

    def sample(self, seed: int | np.random.Generator = 0) -> Multiplex:
        """A whole network that agrees with the aggregate and the observations, with cells at their reliabilities."""
        return sample(self.fit, np.random.default_rng(seed))

    def statistic(self, function: Callable[[Multiplex], Any], samples: int = 100, seed: int = 0) -> pd.DataFrame:
        """Mean, variance, skewness, kurtosis and a 90% interval of any function of a network, over samples."""
        return statistic(self.fit, function, samples, seed)

    def properties(self, samples: int = 50, seed: int = 0) -> Properties:
        """The same for each layer's degrees, clustering and paths, and for the overlaps."""
        return properties({"reconstruction": self.fit}, samples, seed)

    def simulate(self, process: Process, samples: int = 20, seed: int = 0) -> Simulation:
        """Run a `Percolation`, `Walk`, `Spread` or `Closure` on samples of the result, and on the aggregate."""
        views: dict[str, Network] = {"reconstruction": self.fit, "aggregate": self.fit.evidence}
        return simulate(process, views, samples, seed, self.nodes)

    def cramer_rao(self) -> pd.DataFrame:
        """Per node and layer, `bound_variance`: the least that an unbiased estimate of its expected degree can have."""
        rates = np.array(self.run.recording_rates) if self.run.recorded_layers == self.layers else None
        bound = cramer_rao(self.fit.evidence, self.fit.degree, rates).ravel()
        return self.degrees[["node", "layer", "estimated_degree"]].assign(bound_variance=bound, bound_sd=np.sqrt(bound))

    def summary(self) -> dict[str, Any]:
        evidence = self.fit.evidence
        return asdict(self.run) | {
            "nodes": len(evidence.nodes),
            "edges": len(evidence.ends),
            "layers": self.layers,
            "observed_cells": int(evidence.seen.sum()),
            "changed_side": None if self.changes is None else len(self.changes),
            "unobserved_cells": int(evidence.scored.sum()),
        }

    def report(self, path: str | os.PathLike[str], title: str = "the network") -> Path:
        """Write one HTML file that works offline."""
        from mux_graphdb.report.page import report_page  # matplotlib is slow to load

        return save(path, report_page(title, self.fit, self.status == "stale").encode())

    def _repr_html_(self) -> str:
        from mux_graphdb.report.summary import answer, layer_table

        return answer(self.fit, self.status == "stale") + layer_table(self.fit)

    def __repr__(self) -> str:
        edges, layers = self.fit.evidence.shape
        return (
            f"<Result: {edges:,} edges, {layers} layers, {self.run.model} model, "
            f"expected error {self.expected_error:.1%}>"
        )
