"""One case of a sweep: hide a truth, reconstruct it, and measure."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import parallel
from mux_graphdb.choices import Model, Regime
from mux_graphdb.dynamics.diffusion import Spread, Walk
from mux_graphdb.dynamics.percolation import Percolation
from mux_graphdb.dynamics.properties import properties
from mux_graphdb.dynamics.sampling import NetworkView
from mux_graphdb.dynamics.simulation import Process, simulate
from mux_graphdb.errors import InputError, MuxWarning
from mux_graphdb.inference.evaluation import against_truth
from mux_graphdb.inference.fisher import cramer_rao
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.observing import layer_fractions, observe
from mux_graphdb.model import Evidence, Multiplex
from mux_graphdb.planning.design import layer_pairs, paper_forecast
from mux_graphdb.synthetic.generators import redraw

PROCESSES: dict[str, Callable[..., Process]] = {"percolation": Percolation, "walk": Walk, "spread": Spread}
MEASURES = ("scores", "roc", "degrees", "properties", "bound", "indicator", *PROCESSES)
_REDRAWS = 20
_SAMPLES = 10


@dataclass(frozen=True)
class SweepNetwork:
    """A network to run cases on."""

    truth: Multiplex
    known: Evidence | None = None  # a stored network's rule of aggregation, weights and attributes

    def reconstruct(self, case: Case, seed: int) -> Fit:
        aggregation = self.known.aggregation if self.known else "or"
        evidence = observe(self.truth, case.fraction, case.regime, seed, aggregation)
        return fit(evidence.informed_by(self.known), FitOptions(case.model, seed, missing=0))

    def digest(self) -> str:
        """Changes with anything that a case can see, so that no old outcome passes for a new one."""
        truth, known = self.truth, self.known
        digest = hashlib.sha256(
            truth.ends.tobytes()
            + truth.member.tobytes()
            + repr((truth.layers, truth.directed, list(truth.nodes))).encode()
        )
        if known is not None:
            digest.update(f"{known.aggregation} {known.ordered} {known.attributes.to_csv()}".encode())
            digest.update(b"" if known.weight is None else known.weight.tobytes())
            digest.update(((known.constraints.text() or "") + (known.group or "")).encode())
            if len(known.edge_attributes.columns):
                digest.update(known.edge_attributes.to_csv().encode())
        return digest.hexdigest()


@dataclass(frozen=True)
class Case:
    network: str
    regime: Regime
    fraction: float | list[float]
    model: Model
    seed: int
    measure: str
    options: dict[str, Any]

    def key(self, network_digest: str) -> str:
        return hashlib.sha256(
            json.dumps([model_version(), network_digest, asdict(self)], sort_keys=True).encode()
        ).hexdigest()[:20]

    def columns(self) -> dict[str, Any]:
        found = {name: value for name, value in asdict(self).items() if name != "options"}
        split = {"first_fraction": self.fraction[0]} if isinstance(self.fraction, list) else {}
        return found | {"fraction": round(float(np.mean(self.fraction)), 9)} | split


@cache
def model_version() -> str:
    """A digest of the code and weights behind a case, so that no outcome of another release passes for this one's."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in ("model", "inference", "synthetic", "dynamics", "planning", "batch"):
        for file in sorted((package / folder).rglob("*.py")):
            digest.update(file.read_text("utf-8").encode())
    for file in sorted((package / "inference").rglob("trained.*")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def process_of(name: str, options: dict[str, Any]) -> Process:
    given = {
        key: tuple(value) if isinstance(value, list) else value for key, value in options.items() if key != "samples"
    }
    return PROCESSES[name](**given)


def run_case(network: SweepNetwork, case: Case) -> pd.DataFrame:
    with warnings.catch_warnings(), parallel.one_core():
        warnings.simplefilter("ignore", MuxWarning)
        truth, found = network.truth, network.reconstruct(case, case.seed)
        if case.measure in PROCESSES:
            return _curves(truth, found, case)
        if case.measure == "bound":
            return _bound(network, found, case)
        if case.measure in ("degrees", "properties"):
            measured = properties({"truth": truth, "reconstruction": found}, _SAMPLES, case.seed, only_degrees=True)
            if case.measure == "degrees":
                return measured.degrees[["on", "layer", "degree", "mean"]].rename(columns={"mean": "share"})
            return measured.table[["on", "property", "layer", "other", "mean"]].rename(columns={"mean": "value"})
        if case.measure == "indicator" and len(truth.layers) != 2:
            raise InputError("The indicator forecasts the accuracy on two layers. Take two with `mux subset --layers`.")
        return against_truth(found, truth).roc if case.measure == "roc" else _scores(truth, found, case)


def _curves(truth: Multiplex, found: Fit, case: Case) -> pd.DataFrame:
    networks: dict[str, NetworkView] = {"truth": truth, "reconstruction": found, "aggregate": found.evidence}
    process, samples = process_of(case.measure, case.options), case.options.get("samples", _SAMPLES)
    simulation = simulate(process, networks, samples, case.seed)
    curves = simulation.curves.rename(columns={"mean": simulation.outcome})
    if case.measure == "percolation":
        curves["p_c"] = curves["on"].map({on: one.values["p_c"] for on, one in simulation.forecasts.items()})
        curves["component"] = simulation.parameters["component"]
    if case.measure == "spread":
        curves = curves[curves["step"] == curves["step"].max()].drop(columns="step")
    return curves


def _bound(network: SweepNetwork, found: Fit, case: Case) -> pd.DataFrame:
    """Beside the bound, what it bounds: the variance of the estimates over networks with these expected degrees."""
    truth, rng = network.truth, np.random.default_rng(case.seed)
    bound = cramer_rao(found.evidence, truth.degrees)  # first, since it refuses a network too large to redraw
    others = (replace(network, truth=redraw(truth, rng)) for _ in range(_REDRAWS))
    estimates = [other.reconstruct(case, int(rng.integers(2**31))).degree for other in others]
    row = {"bound": bound.mean(), "variance": np.var(estimates, 0, ddof=1).mean()}
    return pd.DataFrame([row | {"squared_error": ((found.degree - truth.degrees) ** 2).mean()}])


def _scores(truth: Multiplex, found: Fit, case: Case) -> pd.DataFrame:
    evaluation = against_truth(found, truth)
    scores = evaluation.overall
    row = asdict(scores) | {
        "wrong_cells": (1 - scores.accuracy) * scores.cells,
        "guess_accuracy": evaluation.baseline.accuracy,
    }
    if case.model == "auto" and found.run.expected_error is not None:
        row["expected_error"] = found.run.expected_error
    if len(truth.layers) == 2 and truth.member.any(0).all():
        (pair,), shares = layer_pairs(truth), layer_fractions(truth, case.fraction)
        row |= {"layer_ratio": pair.ratio, "layer_overlap": pair.overlap, "layer_cosine": pair.cosine}
        row["indicator"] = pair.curve(shares.mean())["indicator"][0]
        row["paper_forecast"] = float(
            paper_forecast(pair, *(shares[truth.layer_position(name)] for name in (pair.first, pair.second)))
        )
    return pd.DataFrame([row])
