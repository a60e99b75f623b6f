"""One case of a sweep: hide a truth, reconstruct it, and measure."""

from __future__ import annotations

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import parallel
from mux_graphdb.dynamics.percolation import Percolation
from mux_graphdb.dynamics.properties import properties
from mux_graphdb.dynamics.simulation import Network, Process, simulate
from mux_graphdb.dynamics.spread import Spread
from mux_graphdb.dynamics.walk import Walk
from mux_graphdb.errors import MuxWarning
from mux_graphdb.inference.fisher import cramer_rao
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.validation import against_truth
from mux_graphdb.model import Evidence, Fit, Multiplex
from mux_graphdb.planning.budget import paper_forecast
from mux_graphdb.planning.indicator import layer_pairs
from mux_graphdb.synthetic.observe import layer_fractions, observe

PROCESSES: dict[str, Callable[..., Process]] = {"percolation": Percolation, "walk": Walk, "spread": Spread}
MEASURES = ("scores", "roc", "degrees", "bound", *PROCESSES)


@dataclass(frozen=True)
class Subject:
    """A network to run cases on."""

    truth: Multiplex
    known: Evidence | None = None  # a stored network's rule of aggregation, weights and attributes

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
        return digest.hexdigest()


@dataclass(frozen=True)
class Case:
    network: str
    regime: str
    fraction: float | list[float]
    model: str
    seed: int
    measure: str
    options: dict[str, Any]

    def key(self, subject_digest: str) -> str:
        return hashlib.sha256(json.dumps([subject_digest, asdict(self)], sort_keys=True).encode()).hexdigest()[:20]

    def columns(self) -> dict[str, Any]:
        found = {name: value for name, value in asdict(self).items() if name != "options"}
        split = {"first_fraction": self.fraction[0]} if isinstance(self.fraction, list) else {}
        return found | {"fraction": round(float(np.mean(self.fraction)), 9)} | split


def process_of(name: str, options: dict[str, Any]) -> Process:
    given = {
        key: tuple(value) if isinstance(value, list) else value for key, value in options.items() if key != "samples"
    }
    return PROCESSES[name](**given)


def run_case(subject: Subject, case: Case) -> pd.DataFrame:
    truth, known = subject.truth, subject.known
    evidence = observe(truth, case.fraction, case.regime, case.seed, known.aggregation if known else "or")
    with warnings.catch_warnings(), parallel.one_core():
        warnings.simplefilter("ignore", MuxWarning)
        found = fit(evidence.informed_by(known), FitOptions(case.model, case.seed))
        networks: dict[str, Network] = {"truth": truth, "reconstruction": found, "aggregate": evidence}
        samples = case.options.get("samples", 10)
        if case.measure in PROCESSES:
            simulation = simulate(process_of(case.measure, case.options), networks, samples, case.seed)
            curves = simulation.curves.rename(columns={"mean": simulation.outcome})
            if case.measure == "percolation":
                curves["p_c"] = curves["on"].map({on: one.values["p_c"] for on, one in simulation.forecasts.items()})
            return (
                curves[curves["step"] == curves["step"].max()].drop(columns="step")
                if case.measure == "spread"
                else curves
            )
        if case.measure == "degrees":
            del networks["aggregate"]
            return (
                properties(networks, samples, case.seed)
                .degrees[["on", "layer", "degree", "mean"]]
                .rename(columns={"mean": "share"})
            )
        if case.measure == "bound":
            bound = cramer_rao(found.evidence, truth.degrees)
            return pd.DataFrame(
                [{"bound": bound.mean(), "squared_error": ((found.degree - truth.degrees) ** 2).mean()}]
            )
        return against_truth(found, truth).roc if case.measure == "roc" else _scores(truth, found, case)


def _scores(truth: Multiplex, found: Fit, case: Case) -> pd.DataFrame:
    evaluation = against_truth(found, truth)
    scores = evaluation.overall
    row = asdict(scores) | {
        "wrong_cells": (1 - scores.accuracy) * scores.cells,
        "guess_accuracy": evaluation.baseline.accuracy,
    }
    if case.model == "auto":
        row["expected_error"] = found.run.expected_error
    if len(truth.layers) == 2 and truth.member.any(0).all():
        (pair,), shares = layer_pairs(truth), layer_fractions(truth, case.fraction)
        row["indicator"] = pair.curve(shares.mean())["indicator"][0]
        row["paper_forecast"] = float(
            paper_forecast(pair, *(shares[truth.layer_position(name)] for name in (pair.first, pair.second)))
        )
    return pd.DataFrame([row])
