"""`connect`, and the object that it gives. The work of each method is a plain function in a module beside this one."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self

import pandas as pd

from mux_graphdb.api import (
    analysing,
    changes,
    exporting,
    importing,
    listing,
    networks,
    planning,
    querying,
    reconstructing,
    reporting,
    simulating,
    stored_audits,
    subsets,
    sweeping,
    syncing,
    updating,
)
from mux_graphdb.api.auditing import Audit
from mux_graphdb.api.connecting import open_connection
from mux_graphdb.api.inputs import given_options
from mux_graphdb.api.querying import Rows
from mux_graphdb.api.records import GenerationSummary, NetworkInfo, ObservationSummary
from mux_graphdb.api.result import Result
from mux_graphdb.api.syncing import SyncSummary
from mux_graphdb.batch.spec import Spec, read_spec
from mux_graphdb.choices import (
    Aggregation,
    ChangedRows,
    Conflicts,
    Exportable,
    Kind,
    Measure,
    Model,
    On,
    RatioForm,
    Regime,
    Unit,
)
from mux_graphdb.dynamics.centrality import TOP, Centrality, centrality
from mux_graphdb.dynamics.change import Changes
from mux_graphdb.dynamics.communities import Communities, communities
from mux_graphdb.dynamics.properties import Properties, properties
from mux_graphdb.dynamics.simulation import Process, Simulation
from mux_graphdb.errors import InputError, MuxError
from mux_graphdb.formats.reading import Source
from mux_graphdb.inference.gaps.shortfall import Missing
from mux_graphdb.inference.scores import Evaluation
from mux_graphdb.ingest.summary import ImportSummary
from mux_graphdb.model import Evidence, Multiplex
from mux_graphdb.planning import prediction
from mux_graphdb.planning.audit import Verdict
from mux_graphdb.planning.budget import Budget, Target, reach_target, split_budget
from mux_graphdb.planning.indicator import Indicator
from mux_graphdb.planning.prediction import Prediction
from mux_graphdb.request import ReadOptions, Request
from mux_graphdb.store.access import consistent_read
from mux_graphdb.store.connection import Connection, Driver
from mux_graphdb.store.networks import list_networks
from mux_graphdb.synthetic.generators import generate
from mux_graphdb.synthetic.observe import Fraction


class Database:
    """The networks in one Neo4j database, with a method for each `mux` command.

    `connect` gives one. Use it in a `with` block, or call `close`.

    Args:
        connection: an open one, as `connect` makes it.

    Raises:
        DatabaseError: from any method, if Neo4j cannot be reached or refuses the work.
        UnknownNetworkError: from any method that needs a stored network, if none has that name.
        StateError: from those too, if a write to the network was cut short or came during the reading.

    Examples:
        >>> import mux_graphdb
        >>> with mux_graphdb.connect() as db:
        ...     summary = db.import_links("toy", mux_graphdb.generate("degrees", nodes=200).links, truth=True)
        ...     drawn = db.observe("toy", 0.25)
        ...     result = db.reconstruct("toy")
        ...     evaluation = db.evaluate("toy", threshold=0.9)
        ...     hubs = db.query("hubs", {"network": "toy", "limit": 3})
        ...     status = db.show("toy")["status"]
        ...     db.drop("toy")
        >>> status, len(hubs), evaluation.overall.precision > 0.85
        ('current', 3, True)
    """

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def __repr__(self) -> str:
        return f"<Database at {self.connection.address}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the driver, unless it is the caller's. The private server stays up."""
        self.connection.close()

    # These methods bring networks in, and take them out.

    def import_links(
        self,
        name: str,
        *sources: Source,
        truth: bool | None = None,
        complete_labels: bool | None = None,
        layers: Sequence[str] = (),
        surveyed: Source | None = None,
        respondents: Source | None = None,
        nodes: Source | None = None,
        allowed: Source | None = None,
        symmetric: Sequence[str] = (),
        exclusive: bool = False,
        edge_attributes: Sequence[str] = (),
        layer_columns: Sequence[str] = (),
        row_id: str | None = None,
        changed_rows: ChangedRows | None = None,
        conflicts: Conflicts | None = None,
        interchange: float | None = None,
        window: str | None = None,
        directed: bool | None = None,
        aggregation: Aggregation | None = None,
        aggregate_weights: bool | None = None,
        remove: bool = False,
        replace: bool = False,
        keep_last: int | None = None,
        keep: str | None = None,
        max_removed: float | None = None,
        known: bool | None = None,
        lasting: bool = False,
        rejects: str | os.PathLike[str] | None = None,
        cypher: str | None = None,
        nodes_cypher: str | None = None,
        dry_run: bool = False,
        force: bool = False,
        options: ReadOptions | None = None,
    ) -> ImportSummary:
        """Add links to a network, which is made if it is new.

        The network remembers its rules and settings and, for tables with the same header, how one is read and meant.

        Args:
            name: the network's.
            *sources: files, folders, DataFrames, NetworkX graphs, or dicts of graphs by layer.
            truth: the sources list every link of every layer. Nothing is observed until `observe` is called.
            complete_labels: an edge that is labelled here is in none of the other layers.
            layers: the names of layers that no row names.
            surveyed: a table of `node` and `layer`. Among a layer's surveyed nodes, an unlisted link is absent.
            respondents: a table of `node` and perhaps `layer`. These nodes named all their links (the outgoing ones,
                if directed), so any other is absent. With no layer, that holds in all layers that exist by then.
            nodes: a table of `id` and the nodes' attributes, such as their `type`.
            allowed: a table of `layer`, `source_type` and `target_type`. A layer that has rows there joins only nodes
                of such a `type`; a blank is any type. It and the next two are remembered, and `remove` withdraws them.
            symmetric: the layers of a directed network whose links go both ways.
            exclusive: every edge is in exactly one layer.
            edge_attributes: columns of numbers, categories, text, dates, lists or vectors, as evidence for a fit.
            layer_columns: a column per layer, which holds yes, no, a weight, or a blank for unknown.
            row_id: the column that tells rows apart. A later row with a stored one's id corrects that.
            changed_rows: "add" or "correct": what a row with a stored one's ends, layer and time and other values does.
            conflicts: what to do with labels that disagree: "refuse" them, as at first, "skip" them, or "vote".
            interchange: make one node of stops within so many metres, in later feeds too.
            window: make a layer of each span of time, such as "1h", "1w" or "3mo".
            directed: whether edges have a direction. By default the network or the source says so, or they have none.
            aggregation: how layers make edges. By default it is the network's rule, or "or" for a new one.
            aggregate_weights: with `truth`, each edge weighs the sum of its links.
            remove: retract these rows.
            replace: make the network's data equal this snapshot. Answers stay.
            keep_last: retire all but so many of the latest windows.
            keep: or all but this span of time, such as "30d", before the latest event or window.
            max_removed: the share of the edges, rows or labels that a snapshot or query may remove; at first 0.25.
            known: every link is on record, as in a timetable or a full log, so nothing is inferred.
            lasting: these rows, or with `remove` their retraction, are answers, which no later data overrules.
            rejects: a file in which to set bad rows aside, with their causes. The others are imported.
            cypher: a query that reads the link table out of your own graph. It is kept for `sync`.
            nodes_cypher: likewise for the table of nodes.
            dry_run: only show how the input is understood.
            force: pass `max_removed`, take a file again as if it were new, and go on after an import cut short.
            options: how to read the sources, where they leave a doubt.

        Returns:
            What was read, assumed and changed.

        Raises:
            InputError: if a source cannot be read or contradicts itself or the network. Nothing is stored then.
            QuestionError: if it can be read in several ways.
            StateError: if a snapshot or a query would remove more than `max_removed`.

        Examples:
            >>> import mux_graphdb, pandas as pd
            >>> table = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "layer": ["tube", None]})
            >>> with mux_graphdb.connect() as db:
            ...     db.import_links("town", table, layers=["bus"], dry_run=True)
            <ImportSummary of 'town': read 3 nodes, 2 edges, 2 layers>
        """
        arguments = _others(locals(), "name", "remove", "replace", "options")
        if remove and replace:
            raise InputError("--remove cannot be combined with --replace.")
        arguments["layer_columns"] = layer_columns or (options.layer_columns if options else ())
        request = Request.of(options, **arguments, mode="remove" if remove else "replace" if replace else "add")
        return importing.import_links(self.connection, name, request)

    def import_each(
        self, pattern: str, *files: str | os.PathLike[str], **arguments: Any
    ) -> dict[str, ImportSummary | MuxError]:
        """Import each file into a network of its own.

        Args:
            pattern: the networks' names, with `*` for a file's name without its ending. `town` stands for `town-*`.
            *files: files, folders or archives.
            **arguments: those of `import_links`, for all of them.

        Returns:
            By name, each network's summary or, if its import failed, the error.

        Raises:
            InputError: if two files would make one network.
        """
        return importing.import_each(self.import_links, pattern, files, **arguments)

    def generate(
        self, name: str, kind: Kind = "er", nodes: int = 1000, *, overwrite: bool = False, **parameters: Any
    ) -> GenerationSummary:
        """Generate a network, and store it as a truth.

        Args:
            name: the network's.
            kind: "er" for random layers, or "degrees" for heavy-tailed ones.
            nodes: how many.
            overwrite: replace a network that holds imported data.
            **parameters: the further arguments of `mux_graphdb.generate`.

        Returns:
            The values that the network achieved.

        Raises:
            InputError: if no network has these parameters, or the name is taken by imported data.
        """
        return planning.store_generated(self.connection, name, generate(kind, nodes, **parameters), overwrite)

    def subset(
        self,
        name: str,
        new: str,
        *,
        nodes: Source | list[str] | None = None,
        around: str | None = None,
        hops: int = 1,
        cypher: str | None = None,
        layers: Sequence[str] = (),
        since: str | None = None,
        until: str | None = None,
        overwrite: bool = False,
    ) -> ImportSummary:
        """Copy a part of a network's inputs to a network of its own.

        Args:
            name: the whole network's.
            new: the part's.
            nodes: keep these nodes, given as a list, a table or a file.
            around: or those within `hops` of this one.
            hops: steps on the aggregate, in either direction.
            cypher: or those that this query returns.
            layers: keep only these layers.
            since: keep the events, or the windows that start, at or after this time.
            until: keep those before this one.
            overwrite: replace `new` if it exists.

        Returns:
            What was stored.

        Raises:
            InputError: if the part has no edges, nodes are chosen in two ways, or `new` exists.
        """
        return subsets.subset(self.connection, name, new, nodes, around, hops, cypher, layers, since, until, overwrite)

    def sync(
        self,
        name: str,
        annotate: bool = False,
        *,
        tolerance: float | None = None,
        dry_run: bool = False,
        quick: bool = False,
        force: bool = False,
        max_removed: float | None = None,
        max_error: float | None = None,
        prefix: str | None = None,
    ) -> SyncSummary:
        """Run the network's stored queries again, apply the difference, and reconstruct unless it is current.

        Args:
            name: a network that was imported with `cypher`.
            annotate: from now on, also set the result on the relationships that the query returns as `relationship`.
            tolerance: as for `reconstruct`, whose other options are the remembered ones.
            dry_run: work all out, and store nothing.
            quick: judge what changed by the stored model, until a twentieth of the edges or the labels has.
            force: pass the next two limits, this once.
            max_removed: as for `import_links`. It is remembered, as the next two are, and 1 lifts it.
            max_error: refuse a result whose `expected_unit_error`, or with annotations theirs, is above this.
            prefix: of the properties that are annotated. At first it is "mux".

        Returns:
            What was imported, the new result if there is one, and how many relationships were annotated.

        Raises:
            InputError: if the network has no stored query, or its rows cannot be read.
            StateError: if a limit is passed. Nothing is changed then but the limits and `last_error`.
        """
        settings = _others(locals(), "name", "dry_run", "quick", "force") | {"annotate": annotate or None}
        return syncing.sync(self.connection, name, Request(mode="sync", dry_run=dry_run, force=force), quick, settings)

    def synced_networks(self) -> list[str]:
        """List the networks that `sync` can follow.

        Returns:
            The names of those that were imported with `cypher`.
        """
        return [row["name"] for row in list_networks(self.connection) if row["synced"]]

    def unannotate(self, name: str, prefix: str | None = None) -> int:
        """Take the properties that `sync` set on your relationships off again. Later syncs set none.

        Args:
            name: the network's.
            prefix: one to look under, beside those that the network remembers.

        Returns:
            How many relationships had them.
        """
        return networks.reset(self.connection, name, ["annotate"], prefix)

    def reset(self, name: str, *settings: str) -> None:
        """Put settings back to their defaults. The result is stale if it depends on one.

        Args:
            name: the network's.
            *settings: names that `show` lists, such as "keep", "missing" or "complete_labels".

        Raises:
            InputError: if there is no such setting.
        """
        networks.reset(self.connection, name, settings)

    def drop(self, name: str, force: bool = False) -> None:
        """Delete a network and its results, and take its annotations off your relationships.

        Args:
            name: the network's.
            force: also delete your own relationships to its nodes.

        Raises:
            StateError: if there are such relationships, without `force`.
        """
        networks.drop(self.connection, name, force)

    # These methods read what is stored.

    def list_networks(self, check: bool = False) -> pd.DataFrame:
        """List the stored networks.

        Args:
            check: search for edits by other clients, where the status would otherwise be "unchecked".

        Returns:
            A row for each: name, status, nodes, edges, layers, observations, truth_links, and whether it is `checked`.
        """
        return listing.list_networks(self.connection, check)

    def matching(self, *patterns: str) -> list[str]:
        """Find networks by their names.

        Args:
            *patterns: names, or patterns like `town-*`, with `*`, `?` and `[...]` as in a shell. A network's own name
                is never taken for a pattern.

        Returns:
            The names, each once.

        Raises:
            UnknownNetworkError: if a pattern fits none.
        """
        return listing.matching(self.connection, patterns)

    def changes(
        self,
        name: str,
        start: str | int | None = None,
        end: str | int | None = None,
        *,
        span: str | None = None,
        on: On | None = None,
    ) -> Changes:
        """Say what changed between two layers, two times or two runs.

        Args:
            name: the network's.
            start: a layer, a time, or the number of a run. The default is the one before `end`.
            end: likewise. The default is the last run or, before there are two, the last window or week.
            span: a time stands for its window or, among events, for the span that begins with it, such as "1w". The
                default is from `start` to `end`.
            on: "truth" or "reconstruction". The default is the truth if there is one.

        Returns:
            The links that appeared, ended or moved, each layer's turnover, and the nodes that rise and fall.

        Raises:
            InputError: if there is no such layer, window or run, or the history no longer holds it.
            StateError: if nothing is named, and there is nothing to compare.
        """
        return changes.changes(self.connection, name, start, end, span, on)

    def show(self, name: str) -> NetworkInfo:
        """Describe a network.

        Args:
            name: the network's.

        Returns:
            Its counts, layers, rules, status and latest run.
        """
        return querying.show(self.connection, name)

    def query(self, cypher: str, parameters: Mapping[str, Any] | None = None, write: bool = False) -> Rows:
        """Run Cypher.

        Args:
            cypher: a query, or the name of one that comes with the package, such as "hubs".
            parameters: the values of its `$names`.
            write: let it change the database.

        Returns:
            A dict per row, in which nodes and relationships are their properties.

        Raises:
            InputError: if Neo4j refuses the query, or it could write without `write`.

        Examples:
            >>> import mux_graphdb
            >>> with mux_graphdb.connect() as db:
            ...     db.query("RETURN $n + 1 AS next", {"n": 1})
            [{'next': 2}]
        """
        return querying.query(self.connection, cypher, parameters, write)

    def evidence(self, name: str) -> Evidence:
        """Read what a fit of a network sees.

        Args:
            name: the network's.

        Returns:
            Its aggregate and observations, which `mux_graphdb.reconstruct` takes.
        """
        with consistent_read(self.connection, name) as network:
            return networks.read_evidence(self.connection, network)

    def truth(self, name: str) -> Multiplex | None:
        """Read a network's truth.

        Args:
            name: the network's.

        Returns:
            All links of all layers, or None if none were imported as the truth.
        """
        with consistent_read(self.connection, name) as network:
            return networks.read_truth(self.connection, network)

    def result(self, name: str) -> Result:
        """Read a stored result. It warns with `StaleWarning` if the network has changed since.

        Args:
            name: the network's.

        Returns:
            The result of its latest reconstruction.

        Raises:
            StateError: if it has not been reconstructed.
        """
        return networks.result(self.connection, name)

    # These methods reconstruct, and judge the result.

    def observe(self, name: str, fraction: Fraction, regime: Regime = "cells", seed: int = 0) -> ObservationSummary:
        """Draw observations from the truth, in place of those drawn before. The user's own stay.

        Args:
            name: the network's.
            fraction: the share to reveal: one number, one per layer, or numbers by the layers' names.
            regime: how observations arise; see `mux_graphdb.observe`.
            seed: of the draw.

        Returns:
            How many cells were revealed.

        Raises:
            InputError: if the network has no truth.
        """
        return reconstructing.observe(self.connection, name, fraction, regime, seed)

    def reconstruct(
        self,
        name: str,
        model: Model | None = None,
        seed: int | None = None,
        *,
        prior_strength: float | None = None,
        known_degrees: Source | None = None,
        restarts: int | None = None,
        coverage: Mapping[str, float] | None = None,
        tolerance: float | None = None,
        em_tolerance: float | None = None,
        max_iterations: int | None = None,
        sparse: bool | None = None,
        since: str | None = None,
        until: str | None = None,
        missing: Missing = None,
        group: str | None = None,
    ) -> Result:
        """Recover a network's layers, and store the result in place of the former one.

        The network remembers each option but `since` and `until`. At first they are as in `mux_graphdb.reconstruct`.

        Args:
            name: the network's.
            model: "auto" for the structured model, or "configuration" for the EM of Wu et al.
            seed: the same input and seed give the same result.
            prior_strength: of the prior on degrees, in looks at the whole network.
            known_degrees: a table of `node`, `layer` and `degree`.
            restarts: how often the EM is run. The most likely run is kept.
            coverage: by layer, the share of its links that carry a label, where only links are on record.
            tolerance: a stored reliability is left as it is if it is this near the new one, and on the same side of
                0.5. The default is 0.01, and 0 for a network of up to 50,000 cells.
            em_tolerance: the EM stops when an iteration changes the expected degrees by less than this, on average.
            max_iterations: or after this many iterations, with a `ConvergenceWarning`.
            sparse: store no reliability or degree below 0.01. By default, that is done where it saves much.
            since: fit only the events, or the windows that start, at or after this time. The result is then of those.
            until: and only those before this one.
            missing: the share of the true edges that the aggregate lacks, or "auto" to estimate it from respondents or
                labels. Degrees and samples then hold such edges too. The default is what respondents or surveys show
                it to lack, and 0 takes it as complete.
            group: the node attribute that names each node's village, class or other group.

        Returns:
            The new result.

        Raises:
            InputError: if the network has no edges or fewer than two layers, or its observations are impossible.
        """
        given = given_options(_others(locals(), "name", "since", "until"))
        return updating.refit(self.connection, name, given, (since, until))

    def reconstruct_all(
        self,
        names: Sequence[str] | None = None,
        model: Model | None = None,
        seed: int | None = None,
        *,
        stale: bool = False,
        scheduler: str | None = None,
        workers: int | None = None,
        **options: Any,
    ) -> dict[str, Result | MuxError]:
        """Reconstruct several networks at once, each with the options that it remembers and those that are given.

        Args:
            names: the networks, or patterns like `town-*`, or None for all.
            model: as for `reconstruct`.
            seed: likewise.
            stale: skip the networks whose result is current, and of the options that are given.
            scheduler: the address of a Dask scheduler to fit on.
            workers: or how many processes to use on this machine. The default is all cores.
            **options: the further arguments of `reconstruct`.

        Returns:
            By name, each network's result or, if it failed, its error.

        Raises:
            MuxError: if the scheduler does not answer, or has no workers.
        """
        period = options.pop("since", None), options.pop("until", None)
        given = given_options(options | {"model": model, "seed": seed})
        return reconstructing.reconstruct_all(self.connection, names, stale, given, scheduler, workers, period)

    def evaluate(
        self, name: str, cross_validation: bool = False, folds: int = 5, *, threshold: float = 0.5
    ) -> Evaluation:
        """Score the stored result against the truth. Without one, observations are hidden in turn.

        Args:
            name: the network's.
            cross_validation: hide observations even if there is a truth. Each refit has the stored run's options.
            folds: how many parts they are split into.
            threshold: the reliability from which a cell is called a link, for accuracy, precision and recall.

        Returns:
            The scores, overall and by layer, beside those of a guess from the layers' frequencies.

        Raises:
            InputError: if there is neither a truth nor an observation.
            StateError: if there is a truth, but no result.
        """
        return reconstructing.evaluate(self.connection, name, cross_validation, folds, threshold)

    def audit(self, name: str, count: int | None = None, seed: int = 0, *, number: int | None = None) -> Audit:
        """Draw edges or rows at random to measure the stored result, and store how it stands on them. See `verdict`.

        Args:
            name: the network's.
            count: how many, at most. Without it nothing is drawn, and a stored audit is read.
            seed: of the draw.
            number: which stored audit to read. The default is the latest.

        Returns:
            The audit, with the `sheet` to fill in and import. Earlier audits are kept.

        Raises:
            InputError: under AND, or if no audit has that number.
            StateError: if there is no result, no unknown cell, or no audit to read.
        """
        return stored_audits.audit(self.connection, name, count, seed, number)

    def verdict(self, name: str, number: int | None = None) -> Verdict:
        """Measure the result, as it stood when an `audit` was drawn, on the answers that were imported since.

        Args:
            name: the network's.
            number: the audit's. The default is the latest.

        Returns:
            The error and each layer's size with their intervals, and where they contradict the run.

        Raises:
            InputError: if no audit has that number.
            StateError: if none was drawn, none of its edges is answered, or one of its layers is gone.
        """
        return stored_audits.verdict(self.connection, name, number)

    def sweep(
        self,
        spec: Spec | str | os.PathLike[str],
        scheduler: str | None = None,
        workers: int | None = None,
        again: bool = False,
    ) -> pd.DataFrame:
        """Run a grid of experiments. It resumes where it was stopped.

        Args:
            spec: the grid, or its TOML file.
            scheduler: the address of a Dask scheduler to run on.
            workers: or how many processes to use on this machine. The default is all cores.
            again: also run the cases that are finished, and whose network has not changed.

        Returns:
            A row per case, or per point of its curve. A case that failed has only its `error`.

        Raises:
            InputError: if the specification is wrong.
            MuxError: if the scheduler does not answer, or stays without workers.
        """
        spec = spec if isinstance(spec, Spec) else read_spec(spec)
        return sweeping.sweep(self.connection, spec, scheduler, workers, again)

    # These methods plan observations.

    def suggest(self, name: str, count: int, unit: Unit | None = None) -> pd.DataFrame:
        """Say what is most worth observing next.

        Args:
            name: the network's.
            count: how many.
            unit: what can be observed: as in `Result.suggest`.

        Returns:
            What `Result.suggest` does.

        Raises:
            StateError: if the network has not been reconstructed.
        """
        return self.result(name).suggest(count, unit)

    def indicator(
        self,
        name: str,
        fraction: float | None = None,
        *,
        layers: Sequence[str] = (),
        estimate: bool = False,
        exponent: float | None = None,
        fit_exponent: bool = False,
        form: RatioForm = "power",
        seed: int = 0,
    ) -> Indicator:
        """Forecast the accuracy of the paper's EM on a network, from its truth or else from its observations.

        Args:
            name: the network's.
            fraction: the share observed, c. By default it is the present one, or 0.25 if nothing is observed.
            layers: only pairs of these layers.
            estimate: go by the observations even if there is a truth.
            exponent: s. The default is the cosine of the layers' degrees.
            fit_exponent: fit s to simulated accuracies instead.
            form: which of the paper's two estimates of r to use.
            seed: of the fit and the simulations.

        Returns:
            The indicator of each pair of layers, at that fraction and as a curve.

        Raises:
            InputError: if fewer than two layers have links, or there is nothing to estimate from.
        """
        return planning.indicator(self.connection, name, fraction, layers, estimate, exponent, fit_exponent, form, seed)

    def budget(
        self,
        name: str,
        budget: float,
        costs: Sequence[float] | Mapping[str, float] | None = None,
        *,
        model: Model = "auto",
        regime: Regime = "cells",
        repeats: int = 4,
        seed: int = 0,
    ) -> Budget:
        """Simulate ways to split a budget of observations between the layers.

        Args:
            name: the network's. Its truth is simulated on or, without one, samples of its reconstruction.
            budget: what it would cost to observe this share of every layer.
            costs: of a cell, in the order of the layers or by their names. A layer that is not named costs 1.
            model: the one that will be fitted.
            regime: how the observations will arise.
            repeats: simulations of each split.
            seed: of the simulations.

        Returns:
            The splits with their errors, the one to take, and the paper's advice.

        Raises:
            InputError: under AND, or if there is neither a truth nor an observation.
        """
        trials = planning.observation_trials(self.connection, name, model, regime, repeats, seed)
        return split_budget(trials, budget, costs)

    def target(
        self,
        name: str,
        accuracy: float,
        *,
        model: Model = "auto",
        regime: Regime = "cells",
        repeats: int = 4,
        seed: int = 0,
    ) -> Target:
        """Simulate how much observation an accuracy takes.

        Args:
            name: the network's, as for `budget`.
            accuracy: the one to reach, from 0.5 to 1.
            model: the one that will be fitted.
            regime: how the observations will arise.
            repeats: simulations of each fraction.
            seed: of the simulations.

        Returns:
            The fraction that reaches it, and the whole curve.

        Raises:
            InputError: under AND, or if there is neither a truth nor an observation.
        """
        return reach_target(planning.observation_trials(self.connection, name, model, regime, repeats, seed), accuracy)

    # These methods put a result to use.

    def missing(self, name: str, count: int = 20, missing: Missing = None, write: bool = False) -> Prediction:
        """List the likeliest edges that the aggregate lacks.

        Args:
            name: the network's.
            count: how many, at most.
            missing: as for `Result.missing`.
            write: store them as `MISSING` relationships, in place of the former ones.

        Returns:
            The pairs with their chances and layers, how many are missing in all, and a sheet to fill in.

        Raises:
            InputError: under AND.
            StateError: if the network has not been reconstructed.
        """
        return analysing.of_pairs(self.connection, name, lambda fit: prediction.missing(fit, count, missing), write)

    def forecast(self, name: str, count: int = 20, write: bool = False) -> Prediction:
        """List the likeliest links of the next window.

        Args:
            name: the network's.
            count: how many, at most.
            write: store them as `FORECAST` relationships, in place of the former ones.

        Returns:
            The pairs with their chances, how many links to expect, and how the same forecast did on the last windows.

        Raises:
            InputError: if the layers do not follow each other in time.
            StateError: if the network has not been reconstructed, or has only one window.
        """
        return analysing.of_pairs(self.connection, name, lambda fit: prediction.forecast(fit, count, tried=True), write)

    def centrality(
        self,
        name: str,
        measure: Measure = "degree",
        layer: str | None = None,
        *,
        top: int = TOP,
        on: analysing.Of | None = None,
        samples: int = 50,
        seed: int = 0,
        write: bool = False,
    ) -> Centrality:
        """Say who matters in each layer, and in all together.

        Args:
            name: the network's.
            measure: as for `Result.centrality`.
            layer: likewise.
            top: likewise.
            on: "truth" or "reconstruction". The default is the result if there is one.
            samples: how many networks to draw from the reconstruction.
            seed: of the draws.
            write: store each node's values, in place of the former ones of this measure.

        Returns:
            Each node's value with its interval, and its chance of being among the top.

        Raises:
            StateError: if there is neither a result nor a truth.
        """
        measured = partial(centrality, measure=measure, layer=layer, top=top, samples=samples, seed=seed)
        return analysing.of_nodes(self.connection, name, on, measured, write, measured.keywords)

    def communities(
        self,
        name: str,
        layer: str | None = None,
        *,
        resolution: float = 1.0,
        on: analysing.Of | None = None,
        samples: int = 20,
        seed: int = 0,
        write: bool = False,
    ) -> Communities:
        """Find the communities of each layer, and of all together.

        Args:
            name: the network's.
            layer: as for `Result.communities`.
            resolution: likewise.
            on: "truth" or "reconstruction". The default is the result if there is one.
            samples: how many networks to draw and divide.
            seed: of the draws.
            write: store each node's community, in place of the former ones.

        Returns:
            Each node's community and firmness, and how far the layers agree.

        Raises:
            StateError: if there is neither a result nor a truth.
        """
        found = partial(communities, layer=layer, resolution=resolution, samples=samples, seed=seed)
        return analysing.of_nodes(self.connection, name, on, found, write, found.keywords)

    def properties(self, name: str, on: Sequence[On] = (), samples: int = 50, seed: int = 0) -> Properties:
        """Measure degrees, clustering, paths and overlaps.

        Args:
            name: the network's.
            on: some of "truth", "reconstruction" and "aggregate". The default is all that there are.
            samples: how many networks to draw from the reconstruction.
            seed: of the draws.

        Returns:
            Each property with its spread over the samples. If the network has a `group`, each has rows of its own.

        Raises:
            InputError: if `on` asks for a truth, and there is none.
            StateError: if it asks for a reconstruction, and there is none.
        """
        with consistent_read(self.connection, name, result=True) as network:
            views = simulating.read_views(self.connection, network, on)
            groups = simulating.read_groups(self.connection, network, views)
        return properties(views, samples, seed, groups=groups)

    def simulate(
        self, name: str, process: Process, on: Sequence[On] = (), samples: int = 20, seed: int = 0, write: bool = False
    ) -> Simulation:
        """Run a process on the truth, the reconstruction and the aggregate, side by side.

        Args:
            name: the network's.
            process: a `Percolation`, `Walk`, `Spread`, `Closure` or `CriticalStations`.
            on: some of "truth", "reconstruction" and "aggregate". The default is all that there are.
            samples: how many networks to draw from the reconstruction.
            seed: of the draws and the process.
            write: store the curves and each node's outcome, for Cypher and the report.

        Returns:
            A forecast for each of `on`.

        Raises:
            InputError: if the process names a node or layer that is not there, or `on` a truth that is not.
            StateError: if `on` asks for a reconstruction, and there is none.
        """
        return simulating.simulate(self.connection, name, process, on, samples, seed, write)

    def export(
        self,
        name: str,
        path: str | os.PathLike[str],
        threshold: float | None = None,
        *,
        what: Exportable = "reconstruction",
        format: str | None = None,
        guard: bool = True,
        likeliest: bool = False,
        samples: int = 20,
        seed: int = 0,
    ) -> list[Path]:
        """Write a result, or a network's inputs, to a file.

        Args:
            name: the network's.
            path: the file, whose ending gives the format.
            threshold: the least reliability of a link. Without it that is 0.5, and each edge has its likeliest layer.
            what: the result's links, degrees, rows or samples, as in `Result.export`, or one of the inputs.
            format: such as "csv" or "graphml", where the ending does not tell.
            guard: in CSV, put an apostrophe before a name that a spreadsheet would run as a formula.
            likeliest: with a `threshold` too, give each edge its likeliest layer.
            samples: how many to stack, for "samples" and "node-samples".
            seed: of their draws.

        Returns:
            The files that were written. Some formats take several.

        Raises:
            InputError: if the format cannot be written, or the network has none of `what`.
            StateError: if `what` is part of a result, and there is none.
        """
        return exporting.export(self.connection, **_others(locals()))

    def materialize(self, name: str, threshold: float | None = 0.5) -> dict[str, str]:
        """Give each layer a relationship type of its own, which later reconstructions keep up to date.

        Args:
            name: the network's.
            threshold: the least reliability of a link. None takes the types away again.

        Returns:
            Each layer's type, such as `LAYER_TUBE`.

        Raises:
            StateError: if the network has not been reconstructed.
        """
        return exporting.materialize_layers(self.connection, name, threshold)

    def report(
        self,
        name: str,
        path: str | os.PathLike[str],
        plot: str | os.PathLike[str] | None = None,
        *,
        attributes: Sequence[str] | None = None,
    ) -> Path:
        """Write a report to explore: one HTML file that works offline.

        Args:
            name: the network's.
            path: the file.
            plot: a PNG, SVG or PDF file in which to draw the aggregate and its layers too.
            attributes: the only ones that may go in, such as ["label", "positions", "amount"], or [] for none. Lists
                of rows then show them. By default it holds names, positions and what its reasons quote.

        Returns:
            The report's path.

        Raises:
            StateError: if the network has not been reconstructed.
        """
        return reporting.report(self.connection, name, path, plot, attributes)[0]


def _others(arguments: dict[str, Any], *own: str) -> dict[str, Any]:
    """A method's `arguments`, which are its `locals()` as it begins, without `self` and those that it uses itself."""
    return {name: value for name, value in arguments.items() if name not in ("self", *own)}


def connect(
    uri: str | Driver | None = None,
    username: str | None = None,
    password: str | None = None,
    database: str | None = None,
    *,
    driver: Driver | None = None,
    env_file: str | os.PathLike[str] | None = None,
) -> Database:
    """Open a Neo4j database: your own, or else the private one, which is downloaded and started if need be.

    What is not given comes from the environment, and then from `env_file`.

    Args:
        uri: the server, such as "neo4j://host:7687". The default is `NEO4J_URI`.
        username: the default is `NEO4J_USERNAME`, or "neo4j".
        password: the default is `NEO4J_PASSWORD`.
        database: the default is `NEO4J_DATABASE`, or the user's home database.
        driver: your own `neo4j.Driver`, in place of `uri` and the login. It is left open.
        env_file: a file of settings. The default is `.env` in the current folder.

    Returns:
        The database, to use in a `with` block.

    Raises:
        InputError: if a setting is malformed.
        DatabaseError: if the server cannot be started or reached, or refuses the login.

    Examples:
        >>> import mux_graphdb
        >>> with mux_graphdb.connect() as db:
        ...     list(db.list_networks().columns[:2])
        ['name', 'status']
    """
    return Database(open_connection(driver or uri, username, password, database, env_file))
