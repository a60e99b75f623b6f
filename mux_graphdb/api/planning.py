"""Planning observations on a stored network, and auditing its result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mux_graphdb.analysis.audit import Verdict, draw, verdict_on_edges, verdict_on_rows
from mux_graphdb.analysis.design import (
    Budget,
    Indicator,
    ObservationTrials,
    Target,
    layer_pairs,
    reach_target,
    split_budget,
)
from mux_graphdb.api.auditing import Audit
from mux_graphdb.api.rows import RowChecks
from mux_graphdb.api.session import Session
from mux_graphdb.api.stored import read_evidence, read_truth, result
from mux_graphdb.errors import InputError, StateError, check_layer
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.labelling import observed_fraction
from mux_graphdb.ingest.conversion import edge_positions
from mux_graphdb.limits import Model, RatioForm, Regime, Unit
from mux_graphdb.messages import Message
from mux_graphdb.network import UNKNOWN, Evidence, Multiplex
from mux_graphdb.network.arrays import locate
from mux_graphdb.network.names import names_of
from mux_graphdb.store.access import consistent_read, open_writer
from mux_graphdb.store.analyses import read_audit, write_audit
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import node_names
from mux_graphdb.store.results import read_fit
from mux_graphdb.store.side_tables import read_row_order

_FITTED_FRACTIONS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9)
_FITTED_PAIRS = 10


def indicator(
    db: Session,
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
    network, evidence = _basis(db.connection, name, estimate, seed)
    layers = names_of(layers)
    for layer in layers:
        check_layer(layer, evidence.layers)
    pairs = [pair for pair in layer_pairs(network) if not layers or {pair.first, pair.second} <= set(layers)]
    if not pairs or (fit_exponent and len(pairs) > _FITTED_PAIRS):
        advice = Message("Name two layers that have links with {--layers}; ")
        raise InputError(advice + f"s is fitted for up to {_FITTED_PAIRS} pairs.")
    exponents = {pair: pair.cosine if exponent is None else exponent for pair in pairs}
    for pair in pairs if fit_exponent else ():
        measured = ObservationTrials(network, seed=seed).of_pair(pair.first, pair.second).by_fraction(_FITTED_FRACTIONS)
        exponents[pair] = pair.fit_exponent(measured["fraction"], measured["accuracy"], form)
    fraction = (round(observed_fraction(evidence), 4) or 0.25) if fraction is None else fraction
    source = "truth" if isinstance(network, Multiplex) else "observations"
    return Indicator.of(
        exponents, fraction, form, source, "fitted" if fit_exponent else "cosine" if exponent is None else "given"
    )


def budget(
    db: Session,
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
    trials = ObservationTrials(*_basis(db.connection, name, False, seed), model, regime, repeats, seed)
    return split_budget(trials, budget, costs)


def target(
    db: Session,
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
    return reach_target(
        ObservationTrials(*_basis(db.connection, name, False, seed), model, regime, repeats, seed), accuracy
    )


def suggest(db: Session, name: str, count: int, unit: Unit | None = None) -> pd.DataFrame:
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
    return result(db, name).suggest(count, unit)


def _basis(connection: Connection, name: str, estimate: bool, seed: int) -> tuple[Multiplex | Fit, Evidence]:
    """The truth, or else a fresh fit of the default model, whose probabilities are calibrated."""
    with consistent_read(connection, name) as network:
        evidence = read_evidence(connection, network)
        if not estimate and (truth := read_truth(connection, network)):
            return truth, evidence
    if not evidence.seen.any():
        raise InputError(
            f"{name!r} has no observations to estimate from, so its layers cannot be told apart. "
            "Label some edges first."
        )
    return fit(evidence, FitOptions(seed=seed, missing=0)), evidence  # A plan is of the edges on record.


def audit(db: Session, name: str, count: int | None = None, seed: int = 0, *, number: int | None = None) -> Audit:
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
    if count is not None and number is not None:
        raise InputError(Message("Give a {--count} to draw anew, or the number of an earlier audit, but not both."))
    with consistent_read(db.connection, name, result=count is not None) as network:
        nodes = node_names(db.connection, name)
        if count is None:
            drawn, number = read_audit(db.connection, network, number)
            return Audit(drawn, nodes, number)
        network.require_result()
        now = read_evidence(db.connection, network)
        fit, row_order = read_fit(db.connection, network, now), read_row_order(db.connection, name)
    evidence, stale = fit.evidence, network.stale
    if stale and evidence.rule.link_implies_edge:  # What was labelled since the run is known, and is not asked again.
        cells = np.ix_(locate(now.keys, evidence.keys), pd.Index(now.layers).get_indexer(evidence.layers))
        evidence = replace(evidence, state=now.state[cells])
    if fit.run.unit == "rows" and len(evidence.rows):
        drawn = RowChecks(fit, row_order, nodes).draw(count, seed, stale)
    else:
        drawn = draw(evidence, fit.reliability, fit.run, count, seed, stale)
    with open_writer(db.connection, name) as writer:
        return Audit(drawn, nodes, write_audit(writer, drawn, network))


def verdict(db: Session, name: str, number: int | None = None) -> Verdict:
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
    with consistent_read(db.connection, name) as network:
        drawn, _ = read_audit(db.connection, network, number)
        now = read_evidence(db.connection, network)
    layers = drawn.totals.layers
    if drawn.totals.unit == "rows":
        if now.rows.empty:
            raise StateError(f"The rows of {name!r} have gone since the draw. Draw again.")
        return verdict_on_rows(drawn, now.rows, whole=True)
    if gone := [layer for layer in layers if layer not in now.layers]:
        raise StateError(f"The layer {gone[0]!r} has left {name!r} since the draw, with its answers. Draw again.")
    at = edge_positions(now, drawn.pairs["source"], drawn.pairs["target"])
    cells = np.ix_(at[at >= 0], pd.Index(now.layers).get_indexer(layers))
    state, settled = np.full((2, *drawn.state.shape), UNKNOWN, np.int8)
    state[at >= 0], settled[at >= 0] = now.state[cells], now.settled[cells]
    found = verdict_on_edges(drawn, state, settled, at < 0)
    if added := [layer for layer in now.layers if layer not in layers]:
        note = f"The result had no layer {', '.join(map(repr, added[:5]))}, so cells there are not scored."
        return replace(found, notes=[*found.notes, note])
    return found
