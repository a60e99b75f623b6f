"""Generating networks, and planning observations on stored ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import cast

from mux_graphdb.api.importing import check_name, store_links
from mux_graphdb.api.networks import read_evidence, read_truth
from mux_graphdb.api.querying import query
from mux_graphdb.api.records import GenerationSummary
from mux_graphdb.choices import Model, RatioForm, Regime
from mux_graphdb.errors import InputError, check_layer
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.labelling import observed_fraction
from mux_graphdb.model import Evidence, Fit, Multiplex
from mux_graphdb.model.names import names_of
from mux_graphdb.model.tables import LinkTable, table
from mux_graphdb.planning.indicator import Indicator, layer_pairs
from mux_graphdb.planning.trials import ObservationTrials
from mux_graphdb.request import Request
from mux_graphdb.store.access import consistent_read, open_network
from mux_graphdb.store.connection import Connection
from mux_graphdb.store.networks import count_answers, find_network

_GENERATED = "mux generate"
_FITTED_FRACTIONS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9)
_FITTED_PAIRS = 10


def store_generated(connection: Connection, name: str, truth: Multiplex, overwrite: bool) -> GenerationSummary:
    """Store `truth` as the network `name`. See `Database.generate`."""
    check_name(name)
    if not overwrite and holds_own_work(connection, name, _GENERATED):
        raise InputError(
            f"The network {name!r} holds imported data or answers. Choose another name, or add --overwrite."
        )
    links = LinkTable(
        table("rows", truth.links, present=True), [_GENERATED], table("nodes", id=truth.nodes, listed=True)
    )
    store_links(connection, name, Request(truth=True, mode="overwrite"), links, _GENERATED)
    pairs = [asdict(pair) for pair in layer_pairs(truth) if truth.layers[0] in (pair.first, pair.second)]
    achieved = {key: pairs[0][key] for key in ("ratio", "overlap", "cosine", "heterogeneity")}
    sizes = {"network": name, "nodes": len(truth.nodes), "edges": len(truth.ends), "layers": list(truth.layers)}
    mean_degree = float(truth.degrees[:, 0].mean())
    return cast(GenerationSummary, {**sizes, "mean_degree": mean_degree, **achieved, "pairs": pairs})


def indicator(
    connection: Connection,
    name: str,
    fraction: float | None,
    layers: Sequence[str],
    estimate: bool,
    exponent: float | None,
    fit_exponent: bool,
    form: RatioForm,
    seed: int,
) -> Indicator:
    """See `Database.indicator`."""
    network, evidence = _basis(connection, name, estimate, seed)
    layers = names_of(layers)
    for layer in layers:
        check_layer(layer, evidence.layers)
    pairs = [pair for pair in layer_pairs(network) if not layers or {pair.first, pair.second} <= set(layers)]
    if not pairs or (fit_exponent and len(pairs) > _FITTED_PAIRS):
        raise InputError(f"Name two layers that have links with --layers; s is fitted for up to {_FITTED_PAIRS} pairs.")
    exponents = {pair: pair.cosine if exponent is None else exponent for pair in pairs}
    for pair in pairs if fit_exponent else ():
        measured = ObservationTrials(network, seed=seed).of_pair(pair.first, pair.second).by_fraction(_FITTED_FRACTIONS)
        exponents[pair] = pair.fit_exponent(measured["fraction"], measured["accuracy"], form)
    fraction = (round(observed_fraction(evidence), 4) or 0.25) if fraction is None else fraction
    source = "truth" if isinstance(network, Multiplex) else "observations"
    return Indicator.of(
        exponents, fraction, form, source, "fitted" if fit_exponent else "cosine" if exponent is None else "given"
    )


def observation_trials(
    connection: Connection, name: str, model: Model, regime: Regime, repeats: int, seed: int
) -> ObservationTrials:
    """What `Database.budget` and `Database.target` simulate, with their arguments."""
    return ObservationTrials(*_basis(connection, name, False, seed), model, regime, repeats, seed)


def holds_own_work(connection: Connection, name: str, source: str) -> bool:
    """Whether the network has answers, or any import, even one cut short, of another first source than this."""
    if find_network(connection, name) is None:
        return False
    network = open_network(connection, name)
    sources = [row["sources"][0] for row in query(connection, "imports", {"network": name})]
    sources += [network.pending_sources.partition(", ")[0]] if network.pending_import else []
    return {first.endswith(source) for first in sources} != {True} or count_answers(connection, name) > 0


def _basis(connection: Connection, name: str, estimate: bool, seed: int) -> tuple[Multiplex | Fit, Evidence]:
    """The truth, or else a fresh fit of the default model, whose probabilities can be taken at their word."""
    with consistent_read(connection, name) as network:
        evidence = read_evidence(connection, network)
        if not estimate and (truth := read_truth(connection, network)):
            return truth, evidence
    if not evidence.seen.any():
        raise InputError(
            f"{name!r} has no observations to estimate from, so its layers cannot be told apart. "
            f"Label some edges first."
        )
    return fit(evidence, FitOptions(seed=seed, missing=0)), evidence  # A plan is of the edges on record.
