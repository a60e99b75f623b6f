"""Generating networks, and planning observations on stored ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from mux_graphdb.api.importing import Importing, Wishes, check_name
from mux_graphdb.errors import InputError, check_layer
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.labelling import observed_fraction
from mux_graphdb.ingest.batch import Intent
from mux_graphdb.model import Evidence, Fit, Multiplex
from mux_graphdb.model.tables import LinkTable, table
from mux_graphdb.planning.budget import Budget, Target, reach_target, split_budget
from mux_graphdb.planning.indicator import Indicator, layer_pairs
from mux_graphdb.planning.trials import Rehearsal
from mux_graphdb.store.networks import find_network
from mux_graphdb.store.writing import reading
from mux_graphdb.synthetic.generators import generate

_GENERATED = "mux generate"
_FITTED_FRACTIONS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9)
_FITTED_PAIRS = 10


class Planning(Importing):
    def generate(
        self, name: str, kind: str = "er", nodes: int = 1000, *, overwrite: bool = False, **parameters: Any
    ) -> dict[str, Any]:
        """Store a network of `mux_graphdb.generate` as a truth, and give the values that it achieved."""
        check_name(name)
        if not overwrite and self._sources(name) - {_GENERATED}:
            raise InputError(f"The network {name!r} holds imported data. Choose another name, or add --overwrite.")
        truth = generate(kind, nodes, **parameters)
        links = LinkTable(
            table("rows", truth.links, present=True), [_GENERATED], table("nodes", id=truth.nodes, listed=True)
        )
        self._store(name, links, Intent(truth=True, mode="overwrite"), Wishes(), [_GENERATED])
        pairs = [asdict(pair) for pair in layer_pairs(truth) if truth.layers[0] in (pair.first, pair.second)]
        achieved = {key: pairs[0][key] for key in ("ratio", "overlap", "cosine", "heterogeneity")}
        sizes = {"network": name, "nodes": len(truth.nodes), "edges": len(truth.ends), "layers": list(truth.layers)}
        return sizes | {"mean_degree": float(truth.degrees[:, 0].mean())} | achieved | {"pairs": pairs}

    def indicator(
        self,
        name: str,
        fraction: float | None = None,
        *,
        layers: Sequence[str] = (),
        estimate: bool = False,
        exponent: float | None = None,
        fit_exponent: bool = False,
        form: str = "power",
        seed: int = 0,
    ) -> Indicator:
        """The indicator from the truth or, without one or with `estimate`, from the observations alone.

        The fraction is the observed one unless it is given, or 0.25 if nothing is observed.
        """
        network, evidence = self._basis(name, estimate, seed)
        for layer in layers:
            check_layer(layer, evidence.layers)
        pairs = [pair for pair in layer_pairs(network) if not layers or {pair.first, pair.second} <= set(layers)]
        if not pairs or (fit_exponent and len(pairs) > _FITTED_PAIRS):
            raise InputError(
                f"Name two layers that have links with --layers; s is fitted for up to {_FITTED_PAIRS} pairs."
            )
        exponents = {pair: pair.cosine if exponent is None else exponent for pair in pairs}
        for pair in pairs if fit_exponent else ():
            measured = Rehearsal(network, seed=seed).of_pair(pair.first, pair.second).by_fraction(_FITTED_FRACTIONS)
            exponents[pair] = pair.fit_exponent(measured["fraction"], measured["accuracy"], form)
        fraction = (round(observed_fraction(evidence), 4) or 0.25) if fraction is None else fraction
        source = "truth" if isinstance(network, Multiplex) else "observations"
        return Indicator.of(
            exponents, fraction, form, source, "fitted" if fit_exponent else "cosine" if exponent is None else "given"
        )

    def budget(
        self,
        name: str,
        budget: float,
        costs: Sequence[float] | Mapping[str, float] | None = None,
        *,
        model: str = "auto",
        regime: str = "cells",
        repeats: int = 4,
        seed: int = 0,
    ) -> Budget:
        """Simulate splits of a budget, beside the paper's forecast. A layer that `costs` does not name costs 1."""
        network, evidence = self._basis(name, False, seed)
        if isinstance(costs, Mapping):
            given = {evidence.layer_position(layer): cost for layer, cost in costs.items()}
            costs = [given.get(at, 1.0) for at in range(len(evidence.layers))]
        return split_budget(Rehearsal(network, evidence, model, regime, repeats, seed), budget, costs)

    def target(
        self, name: str, accuracy: float, *, model: str = "auto", regime: str = "cells", repeats: int = 4, seed: int = 0
    ) -> Target:
        """Simulate how much observation an accuracy takes."""
        return reach_target(Rehearsal(*self._basis(name, False, seed), model, regime, repeats, seed), accuracy)

    def suggest(self, name: str, count: int, unit: str = "edges") -> pd.DataFrame:
        """See `Result.suggest`."""
        return self.result(name).suggest(count, unit)

    def _sources(self, name: str) -> set[str]:
        """All that was ever imported under this name, with an import that was cut short."""
        if (stored := find_network(self.connection, name)) is None:
            return set()
        sources = {source for row in self.query("imports", {"network": name}) for source in row["sources"]}
        return sources | ({stored.pending_sources} if stored.pending_import else set())

    def _basis(self, name: str, estimate: bool, seed: int) -> tuple[Multiplex | Fit, Evidence]:
        """The truth, or else a fresh fit of the default model, whose probabilities can be taken at their word."""
        with reading(self.connection, name):
            evidence = self.evidence(name)
            if not estimate and (truth := self.truth(name)):
                return truth, evidence
        if not evidence.seen.any():
            raise InputError(
                f"{name!r} has no observations to estimate from, so its layers cannot be told apart. "
                f"Label some edges first."
            )
        return fit(evidence, FitOptions(seed=seed)), evidence
