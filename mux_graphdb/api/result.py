"""`Result`: the analyses, predictions and explanations that a reconstruction offers."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mux_graphdb.analysis import prediction
from mux_graphdb.analysis.audit import draw
from mux_graphdb.analysis.centrality import TOP, Centrality, centrality
from mux_graphdb.analysis.communities import Communities, communities
from mux_graphdb.analysis.prediction import Prediction
from mux_graphdb.analysis.properties import Properties, group_names, properties, statistic, totals
from mux_graphdb.analysis.sampling import NetworkView
from mux_graphdb.analysis.simulation import Process, Simulation, simulate
from mux_graphdb.analysis.suggest import suggest
from mux_graphdb.api.auditing import Audit
from mux_graphdb.api.explanation import Explanation, explain, explain_pair, explain_row, find_edge, find_row
from mux_graphdb.api.predicting import predict, route
from mux_graphdb.api.result_tables import ResultTables
from mux_graphdb.errors import InputError, check_choice, check_range, warn
from mux_graphdb.formats.export import check_output, save
from mux_graphdb.formats.reading import Source, read_source
from mux_graphdb.inference.configuration import cramer_rao
from mux_graphdb.inference.evaluation import Evaluation, against_truth
from mux_graphdb.inference.explaining import Explainer, suspects
from mux_graphdb.inference.link_prediction.shortfall import Missing
from mux_graphdb.ingest.conversion import truth_on
from mux_graphdb.limits import End, Fewest, Measure, Unit
from mux_graphdb.messages import Message
from mux_graphdb.network import Multiplex
from mux_graphdb.network.names import respelled
from mux_graphdb.network.row_identity import as_sheet
from mux_graphdb.request import Request


class Result(ResultTables):
    """A reconstruction: the reliability of each cell, the degrees that follow, and how far to trust them.

    A cell is one edge in one layer, and its reliability is the probability that it is a link. `reconstruct`,
    `Database.reconstruct` and `Database.result` each give a result. In its tables the ids of nodes are text; `join` and
    `with_keys` lead back to ids of other types.

    Args:
        fit: the arrays.
        status: "stale" if the stored network has changed since, and else "current".
        changes: the cells that crossed 0.5 since the result that this one replaced, with those that came or went.
        keys: by id, what the caller's input called a node, where that was no text.
        inputs: the files that the network was read from, which no output replaces.
        row_order: the order in which its rows came, and how they were read.

    Examples:
        >>> import mux_graphdb
        >>> truth = mux_graphdb.generate("degrees", nodes=200, cosine=0.4)
        >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(truth, 0.3))
        >>> list(result.links.columns)
        ['source', 'target', 'layer', 'reliability', 'observed']
        >>> result.expected_error < 0.2 and result.evaluate(truth).overall.accuracy > 0.8
        True
        >>> result.suggest(5).shape
        (5, 2)
        >>> most = result.statistic(lambda network: network.degrees.max(), samples=10)
        >>> list(most.columns)
        ['mean', 'variance', 'skewness', 'kurtosis', 'low', 'high']
    """

    def report(
        self, path: str | os.PathLike[str], title: str = "the network", *, attributes: Sequence[str] | None = None
    ) -> Path:
        """Write a report to explore: one HTML file that works offline.

        Args:
            path: the file.
            title: what to call the network.
            attributes: the only ones that may go in, such as ["label", "positions", "amount"], or [] for none. Lists
                of rows then show them. By default it holds names, positions and what its reasons quote.

        Returns:
            The report's path.
        """
        from mux_graphdb.report.data import Stored
        from mux_graphdb.report.page import report_page  # matplotlib is slow to load.

        check_output(path, self._inputs)
        stored = Stored.of(title, self.fit.evidence, self.status == "stale")
        page, _ = report_page(title, self.fit, stored, self._checks.for_report(attributes), attributes)
        return save(path, page.encode())

    def evaluate(self, truth: Multiplex | Source, threshold: float = 0.5) -> Evaluation:
        """Score the unobserved cells against a truth.

        Args:
            truth: all links of all layers, as a `Multiplex`, a table, a file or a dict of graphs.
            threshold: the reliability from which a cell is called a link, for accuracy, precision and recall.

        Returns:
            The scores, overall and by layer, beside those of a guess from the layers' frequencies.

        Raises:
            InputError: if the truth has a layer that the result lacks, or shares no edge with it.
        """
        check_range("--threshold", threshold, 0, 1)
        given = read_source(truth.links if isinstance(truth, Multiplex) else truth, Request(truth=True).literal())
        links = respelled(given, list(self.fit.evidence.nodes), self.layers).rows
        return against_truth(self.fit, truth_on(self.fit.evidence, links[links["present"]]), threshold)

    def suggest(self, count: int = 20, unit: Unit | None = None) -> pd.DataFrame:
        """Say what is most worth observing next.

        Args:
            count: how many, at most.
            unit: what can be observed: "rows", whole "edges", single "cells", or "nodes" with all their edges. The
                default is rows if they are the run's unit, and else edges.

        Returns:
            The best first: source and target for edges, with layer for cells, or node for nodes. A row has its id,
            ends and values, and its `likeliest_layer` with that `reliability`.
        """
        if (unit := self._unit(unit)) == "rows":
            return self._checks.suggested(count).reset_index(drop=True)
        evidence, (chosen, cells) = self.fit.evidence, self._ranking(count, unit)
        if unit == "nodes":
            return pd.DataFrame({"node": evidence.nodes[chosen]})
        return evidence.pairs(chosen, cells[chosen].argmax(1) if unit == "cells" else None)

    def suspects(self, count: int = 20) -> pd.DataFrame:
        """List the labelled edges, or rows if those are the run's unit, that are the most likely to be wrong.

        Args:
            count: how many, at most.

        Returns:
            The likeliest first: source, target, `chance_wrong`, the layers that it is `labelled` with, and those that
            the `model_says` if the label is wrong. A row has its id and values too.

        Raises:
            StateError: if there are no labels, or under AND.
        """
        if self._checks.has_suspects:
            return self._checks.suspects(count).reset_index(drop=True)
        evidence, (edges, chance, instead) = self.fit.evidence, self._ranking(count, "suspects")
        layers = np.array(self.layers, object)
        labelled, said = ([", ".join(layers[row]) for row in cells] for cells in (evidence.state[edges] > 0, instead))
        return evidence.pairs(edges).assign(chance_wrong=chance, labelled=labelled, model_says=said)

    def sheet(self, count: int = 20, unit: Unit | Literal["suspects"] | None = None) -> pd.DataFrame:
        """Make a table to fill in and import. An import skips the rows whose `present` is still ?.

        Args:
            count: how many units, at most.
            unit: one of those of `suggest`, or "suspects" for those of `suspects`.

        Returns:
            A row per cell to look at, with source, target, layer and present. `mux_sheet` marks the rows as answers.
            A sheet of rows has each one's id and values, a ? in `layer`, and `mux_row`, which says what row it is.
        """
        unit = unit if unit == "suspects" else self._unit(unit)
        if unit == "rows" or (unit == "suspects" and self._checks.has_suspects):
            listed = self._checks.suggested(count) if unit == "rows" else self._checks.suspects(count)
            return self._checks.sheet(listed.index)
        if unit == "suspects":
            chosen, cells = self._ranking(count, unit)[0], np.ones(self.fit.evidence.shape, bool)
        else:
            chosen, cells = self._ranking(count, unit)
        edges = np.flatnonzero(cells.any(1)) if unit == "nodes" else chosen
        row, layer = np.nonzero(cells[edges])
        return self.with_labels(as_sheet(self.fit.evidence.pairs(edges[row], layer)))

    def audit(self, count: int = 100, seed: int = 0) -> Audit:
        """Draw edges at random, or rows if those are the run's unit. Their answers will measure this result.

        Args:
            count: how many, at most.
            seed: of the draw.

        Returns:
            The `sheet` to fill in, and the `verdict` on its answers. Nothing is stored; `Database.audit` does that.

        Raises:
            InputError: under AND.
            StateError: if every cell is known.
        """
        fit, stale = self.fit, self.status == "stale"
        if self.run.unit == "rows":
            return Audit(self._checks.draw(count, seed, stale), self.nodes)
        return Audit(draw(fit.evidence, fit.reliability, fit.run, count, seed, stale), self.nodes)

    def explain(
        self, source: str | int | None = None, target: str | int | None = None, *, row: str | int | None = None
    ) -> Explanation:
        """Say why an edge or a row is in each layer, or not. Nothing is fitted again.

        Args:
            source: the id or label of one end. A pair with only one row stands for that row.
            target: that of the other.
            row: in their place, the id of one of `rows` or, if it has none, its number there from 1.

        Returns:
            Each layer's reliability, the reasons that add up to its log odds, and the observations that weigh most.

        Raises:
            InputError: if there is no such node, edge or row.
        """
        if (source is None, target is None) != (row is not None,) * 2:
            raise InputError(Message("Name two nodes, or one row with {--row}."))
        if row is not None:
            table = self._checks.table
            return explain_row(self._explainer, self.nodes, table, find_row(self.fit, table, row))
        edge = find_edge(self.fit, self.nodes, source, target)
        if self.fit.evidence.by_rows:
            return explain_pair(self._explainer, self.nodes, self._checks.table, edge)
        return explain(self._explainer, self.nodes, edge)

    def predict(self, pairs: Source | Sequence[tuple[Any, Any]], nodes: Source | None = None) -> pd.DataFrame:
        """Give the layers of any pairs of nodes, or of new rows, by the fitted model. Nothing is fitted or stored.

        A pair that is no edge gets the reliabilities that it would have if it were added with its values and no label.
        They do not say how likely it is to be an edge. Where each row is of one kind, one with values is a new row.

        Args:
            pairs: a table or file with the ends and any of the network's attributes, or a list of pairs. Each end is
                an id or a label. It may be a new node if the network has attributes or rows.
            nodes: a table or file with the attributes of new nodes.

        Returns:
            A row per pair and layer, in the order given: its id if it has one, source, target, layer and reliability.

        Raises:
            InputError: if a node is not in a network that has only its structure, or a pair joins a node to itself.

        Examples:
            >>> import mux_graphdb
            >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(mux_graphdb.generate(nodes=100), 0.3))
            >>> result.predict([result.nodes["id"][:2].tolist()]).shape
            (2, 4)
        """
        return predict(self.fit, self._row_order, self.nodes, pairs, nodes)

    def missing(self, count: int = 20, missing: Missing = None) -> pd.DataFrame:
        """List the likeliest edges that the aggregate lacks. `prediction` also gives their number, and a sheet.

        Args:
            count: how many, at most.
            missing: the share of the true edges that it lacks. The default is that of the fit, or else an estimate
                from respondents or labels. With none of these the pairs are only ranked, with a warning.

        Returns:
            The likeliest first: source, target, `chance`, the likeliest `layer` with its `reliability`, and `layers`.

        Raises:
            InputError: under AND.

        Examples:
            >>> import mux_graphdb
            >>> result = mux_graphdb.reconstruct(mux_graphdb.observe(mux_graphdb.generate(nodes=100), 0.3))
            >>> list(result.missing(5, missing=0.1).columns)
            ['source', 'target', 'chance', 'layer', 'reliability', 'layers']
        """
        found = prediction.missing(self.fit, count, missing)
        if found.links["chance"].isna().any():
            warn(found.notes_with_flags[0])
        return found.links

    def forecast(self, count: int = 20) -> pd.DataFrame:
        """List the likeliest links of the next window. `prediction` also gives their number, and tries the forecast.

        Args:
            count: how many, at most.

        Returns:
            The likeliest first: source, target, `chance`, and whether the pair is `new`.

        Raises:
            InputError: if the layers do not follow each other in time.
            StateError: if there is only one window.
        """
        return prediction.forecast(self.fit, count, tried=False).links

    def prediction(self, kind: Literal["missing", "forecast"], count: int = 20, missing: Missing = None) -> Prediction:
        """Give the pairs of `missing` or `forecast`, with their expected number and notes.

        Args:
            kind: which of the two.
            count: how many pairs to list, at most.
            missing: as for `missing`.

        Returns:
            The pairs, the number of such links in all, and a sheet or how the forecast did on the last windows.
        """
        check_choice("kind", kind, ("missing", "forecast"))
        if kind == "missing":
            return prediction.missing(self.fit, count, missing)
        return prediction.forecast(self.fit, count, tried=True)

    def totals(
        self, amount: str | None = None, per: End | None = None, *, samples: int = 200, seed: int = 0
    ) -> pd.DataFrame:
        """Count the rows of each layer, or add up their amounts, where each row is of one kind.

        Args:
            amount: the attribute to add up, or "weight". Without it, rows are counted.
            per: give the totals of each "source", each "target", or each "node" at either end.
            samples: how often the rows' layers are drawn.
            seed: of the draws.

        Returns:
            A row per layer, or per node and layer: the expected `total`, a 90% interval from `low` to `high`, and the
            part of it that is `labelled`. A node has no row for a layer in which it expects under 0.01 rows.

        Raises:
            InputError: if the rows have no such numbers, or `per` needs a direction that they lack.
            StateError: if the network has no such rows.
        """
        return self.with_labels(totals(self.fit, amount, per, samples, seed))

    def centrality(
        self, measure: Measure = "degree", layer: str | None = None, *, top: int = TOP, samples: int = 50, seed: int = 0
    ) -> Centrality:
        """Compute the nodes' centrality in each layer, and in all together.

        Args:
            measure: "degree", or only the links "in" or "out"; "pagerank"; or "betweenness".
            layer: measure only this one.
            top: give each node's chance of being among so many highest.
            samples: how many networks to draw.
            seed: of the draws.

        Returns:
            Each node's value with its interval, and that chance.

        Raises:
            InputError: if there is no such layer, or "in" or "out" is asked of an undirected network.
        """
        found = centrality(self.fit, measure, layer, top, samples, seed)
        return replace(found, table=self.with_labels(found.table))

    def communities(
        self, layer: str | None = None, *, resolution: float = 1.0, samples: int = 20, seed: int = 0
    ) -> Communities:
        """Find the communities of each layer, and of all together, by the Leiden method on samples.

        Args:
            layer: divide only this one.
            resolution: of modularity. Above 1, communities are smaller.
            samples: how many networks to draw and divide.
            seed: of the draws.

        Returns:
            Each node's community and firmness, and how far the layers agree.

        Raises:
            InputError: if there is no such layer.
        """
        found = communities(self.fit, layer, resolution, samples, seed)
        return replace(found, table=self.with_labels(found.table))

    def route(
        self, source: str | int, target: str | int, fewest: Fewest = "changes", threshold: float = 0
    ) -> pd.DataFrame:
        """Find a way from one node to another.

        Args:
            source: the id or label of the first.
            target: that of the last.
            fewest: "changes" of layer, and then the fewest hops; or "hops", and then the fewest changes.
            threshold: the least reliability of a link. With 0, an edge has its likeliest layer and any above 0.5.

        Returns:
            A row per leg: the `changes` so far, layer, source, target, hops, the `reliability` that all of them are in
            that layer, and that of the `weakest_hop`. It is empty, with a warning, if there is no way.

        Raises:
            InputError: if there is no such node.
        """
        return route(self.fit, self.nodes, str(source), str(target), fewest, threshold)

    def sample(self, seed: int | Sequence[int] | np.random.Generator = 0) -> Multiplex:
        """Draw a whole network that agrees with the aggregate and the observations.

        Args:
            seed: a number, a list of numbers, or a generator to draw from.

        Returns:
            A network in which each cell is a link with its reliability, and any missing edges that the run allows for.
        """
        return self.fit.sample(np.random.default_rng(seed))

    def statistic(self, function: Callable[[Multiplex], Any], samples: int = 100, seed: int = 0) -> pd.DataFrame:
        """Compute the posterior distribution of any statistic of the network.

        Args:
            function: takes a whole network, and gives a number, an array or a dict of numbers.
            samples: how many networks to draw.
            seed: of the draws.

        Returns:
            A row per number, with its mean, variance, skewness, kurtosis, and a 90% interval from low to high. After
            a fit with `group`, the function also gets each group's network, and the column `group` says whose a row is.
        """
        return statistic(self.fit, function, samples, seed)

    def properties(self, samples: int = 50, seed: int = 0) -> Properties:
        """Measure each layer's degrees, clustering and paths, and the overlaps.

        Args:
            samples: how many networks to draw.
            seed: of the draws.

        Returns:
            Each property with its spread over the samples. After a fit with `group`, each group has rows of its own.
        """
        return properties({"reconstruction": self.fit}, samples, seed, groups=group_names(self.fit.evidence))

    def simulate(self, process: Process, samples: int = 20, seed: int = 0) -> Simulation:
        """Run a process on samples of the result, and on the aggregate.

        Args:
            process: a `Percolation`, `Walk`, `Spread`, `Closure` or `CriticalStations`.
            samples: how many networks to draw.
            seed: of the draws and the process.

        Returns:
            The forecasts "reconstruction" and "aggregate".

        Raises:
            InputError: if the process names a node or layer that is not there.
        """
        views: dict[str, NetworkView] = {"reconstruction": self.fit, "aggregate": self.fit.evidence}
        return simulate(process, views, samples, seed, self.nodes)

    def cramer_rao(self) -> pd.DataFrame:
        """Give the Cramér-Rao bound of each estimated degree.

        Returns:
            A row per node and layer, with `estimated_degree`, and `bound_variance` and `bound_sd`: the least that an
            unbiased estimate can have.

        Raises:
            InputError: if the network is directed, or too large for the bound.
        """
        rates = np.array(self.run.recording_rates) if self.run.recorded_layers == self.layers else None
        bound = cramer_rao(self.fit.evidence, self.fit.degree, rates).ravel()
        return self.degrees[["node", "layer", "estimated_degree"]].assign(bound_variance=bound, bound_sd=np.sqrt(bound))

    def _ranking(self, count: int, unit: Unit | Literal["suspects"]) -> Any:
        """The suggestions or the suspects. They are cached, since a list and its sheet are usually both asked for."""
        if (count, unit) not in self._rankings:
            ranking = suspects(self.fit, count) if unit == "suspects" else suggest(self.fit, count, unit)
            self._rankings[count, unit] = ranking
        return self._rankings[count, unit]

    def _unit(self, unit: Unit | None) -> Unit:
        if unit is None:
            return "rows" if self.run.unit == "rows" else "edges"
        check_choice("--unit", unit, Unit)
        return unit

    @cached_property
    def _explainer(self) -> Explainer:
        return Explainer(self.fit)
