"""Sweeps: a grid of cases, each of which hides a truth, reconstructs it, and measures. A specification is like this:

name = "accuracy"                  # default: the file's
networks = ["london"]              # stored, with a truth
regimes = ["cells"]
fractions = [0.1, [0.0, 0.4]]      # one number, or one per layer
models = ["auto", "configuration"]
seeds = [0, 1]
measures = ["scores", "walk"]

[[generate]]                       # the arguments of mux_graphdb.generate; a list makes a grid
nodes = 1000
ratio = [0.25, 1.0]

[walk]                             # the arguments of a process, and samples
steps = 100
"""

from __future__ import annotations

import hashlib
import inspect
import json
import math
import os
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mux_graphdb import limits, parallel
from mux_graphdb.analysis.design import layer_pairs, paper_forecast
from mux_graphdb.analysis.diffusion import Spread, Walk
from mux_graphdb.analysis.percolation import Percolation
from mux_graphdb.analysis.properties import properties
from mux_graphdb.analysis.sampling import NetworkView
from mux_graphdb.analysis.simulation import Process, simulate
from mux_graphdb.errors import InputError, MuxWarning, check_choice, check_range
from mux_graphdb.experiments.generators import generate, redraw
from mux_graphdb.formats.files import File, open_path
from mux_graphdb.inference.configuration import cramer_rao
from mux_graphdb.inference.evaluation import against_truth
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.inference.observing import layer_fractions, observe
from mux_graphdb.limits import Model, Regime
from mux_graphdb.network import Evidence, Multiplex
from mux_graphdb.paths import lasting_name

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
        """A hash of all that a case can see, so that a stored outcome is not reused once the network has changed."""
        truth, known = self.truth, self.known
        digest = hashlib.sha256(truth.ends.tobytes() + truth.member.tobytes())
        digest.update(repr((truth.layers, truth.directed, list(truth.nodes))).encode())
        if known is not None:
            digest.update(f"{known.aggregation} {known.ordered} {known.attributes.to_csv()}".encode())
            digest.update(b"" if known.weight is None else known.weight.tobytes())
            digest.update(((known.constraints.text() or "") + (known.group or "")).encode())
            if len(known.edge_attributes.columns):
                digest.update(known.edge_attributes.to_csv().encode())
        return digest.hexdigest()


@dataclass(frozen=True)
class Case:
    """One point of a sweep's grid."""

    network: str
    regime: Regime
    fraction: float | list[float]
    model: Model
    seed: int
    measure: str
    options: dict[str, Any]

    def key(self, network_digest: str) -> str:
        described = json.dumps([model_version(), network_digest, asdict(self)], sort_keys=True)
        return hashlib.sha256(described.encode()).hexdigest()[:20]

    def columns(self) -> dict[str, Any]:
        found = {name: value for name, value in asdict(self).items() if name != "options"}
        split = {"first_fraction": self.fraction[0]} if isinstance(self.fraction, list) else {}
        return found | {"fraction": round(float(np.mean(self.fraction)), 9)} | split


@cache
def model_version() -> str:
    """A hash of the code and weights behind a case, so that an outcome of another release is not reused."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for folder in ("network", "inference", "analysis", "experiments"):
        for file in sorted((package / folder).rglob("*.py")):
            digest.update(file.read_text("utf-8").encode())
    for file in sorted((package / "inference").rglob("trained.*")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]


def process_of(name: str, options: dict[str, Any]) -> Process:
    return PROCESSES[name](**{key: value for key, value in options.items() if key != "samples"})


def run_case(network: SweepNetwork, case: Case) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=MuxWarning), parallel.one_core():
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
    """The Cramér-Rao bound, beside the variance of the estimates over networks with these expected degrees."""
    truth, rng = network.truth, np.random.default_rng(case.seed)
    bound = cramer_rao(found.evidence, truth.degrees)  # It comes first, since it refuses a network too large to redraw.
    others = (replace(network, truth=redraw(truth, rng)) for _ in range(_REDRAWS))
    estimates = [other.reconstruct(case, int(rng.integers(2**31))).degree for other in others]
    row = {"bound": bound.mean(), "variance": np.var(estimates, 0, ddof=1).mean()}
    return pd.DataFrame([row | {"squared_error": ((found.degree - truth.degrees) ** 2).mean()}])


def _scores(truth: Multiplex, found: Fit, case: Case) -> pd.DataFrame:
    evaluation = against_truth(found, truth)
    scores = evaluation.overall
    row = asdict(scores) | {"wrong_cells": (1 - scores.accuracy) * scores.cells}
    row["guess_accuracy"] = evaluation.baseline.accuracy
    if case.model == "auto" and found.run.expected_error is not None:
        row["expected_error"] = found.run.expected_error
    if len(truth.layers) == 2 and truth.member.any(0).all():
        (pair,), shares = layer_pairs(truth), layer_fractions(truth, case.fraction)
        row |= {"layer_ratio": pair.ratio, "layer_overlap": pair.overlap, "layer_cosine": pair.cosine}
        row["indicator"] = pair.curve(shares.mean())["indicator"][0]
        first, second = (shares[truth.layer_position(name)] for name in (pair.first, pair.second))
        row["paper_forecast"] = float(paper_forecast(pair, first, second))
    return pd.DataFrame([row])


@dataclass(frozen=True)
class Spec:
    """A sweep's grid. There is a case for each network, regime, fraction, model, seed and measure.

    Args:
        name: under which finished cases are stored.
        networks: the names of stored ones that have a truth.
        generate: arguments of `mux_graphdb.generate`, in which a list makes a grid.
        regimes: how observations are drawn.
        fractions: each is one number, or a list with one per layer.
        models: those to fit.
        seeds: of the draws and fits.
        measures: "scores", "roc", "degrees", "properties", "bound", "indicator", "percolation", "walk" or "spread".
        options: by the name of a process, its arguments and `samples`.
        file: the path that it was read from, which tells it from another of the same name.

    Raises:
        InputError: if there is no network, a value is wrong, or the grid is too large.
    """

    name: str
    networks: list[str] = field(default_factory=list)
    generate: list[dict[str, Any]] = field(default_factory=list)
    regimes: list[Regime] = field(default_factory=lambda: ["cells"])
    fractions: list[Any] = field(default_factory=lambda: [0.25])
    models: list[Model] = field(default_factory=lambda: ["auto"])
    seeds: list[int] = field(default_factory=lambda: [0])
    measures: list[str] = field(default_factory=lambda: ["scores"])
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    file: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        if isinstance(self.networks, str):
            raise InputError("networks is one text; give a list of names.")
        are_texts = all(isinstance(name, str) for name in (self.name, *self.networks))
        if not (self.networks or self.generate) or not are_texts:
            raise InputError('A sweep needs networks = ["name", ...] or a [[generate]] table, with names as text.')
        grid = math.prod(map(len, (self.regimes, self.fractions, self.models, self.seeds, self.measures)))
        generated = sum(math.prod(len(_listed(values)) for values in table.values()) for table in self.generate)
        check_range("The number of cases", grid * (len(self.networks) + generated), 1, limits.CASES)
        for regime in self.regimes:
            check_choice("A regime", regime, Regime)
        for measure in self.measures:
            check_choice("A measure", measure, MEASURES)
        for fraction in (share for given in self.fractions for share in _listed(given)):
            check_range("A fraction", fraction, 0, 1)
        for model, seed in product(self.models, self.seeds):
            FitOptions(model, seed)
        for name, options in self.options.items():
            process_of(name, options)
        for table in self.generate:
            inspect.signature(generate).bind(**table)

    def generated(self) -> dict[str, dict[str, Any]]:
        """List the networks to generate.

        Returns:
            The arguments of each, by a name made of them.
        """
        grids = [
            dict(zip(table, values, strict=True))
            for table in self.generate
            for values in product(*map(_listed, table.values()))
        ]
        return {" ".join(f"{key}={value}" for key, value in ({"kind": "er"} | given).items()): given for given in grids}

    def cases(self, network: str) -> list[Case]:
        """List the cases of one network.

        Args:
            network: its name.

        Returns:
            A case for each point of the grid.
        """
        grid = product(self.regimes, self.fractions, self.models, self.seeds, self.measures)
        return [
            Case(network, regime, fraction, model, seed, measure, self.options.get(measure, {}))
            for regime, fraction, model, seed, measure in grid
        ]


def read_spec(path: str | os.PathLike[str]) -> Spec:
    file = open_path(path)
    if not isinstance(file, File):
        raise InputError(f"{path} is a folder. Name a .toml file.")
    text = file.text()
    try:
        given = tomllib.loads(text)
        options = {name: given.pop(name) for name in PROCESSES if name in given}
        name = given.pop("name", file.base.removesuffix(".toml"))
        known = [part.name for part in fields(Spec) if part.name not in ("options", "file")]
        lists = {key if key in known else f"{key}s": _listed(value) for key, value in given.items()}
        if unknown := sorted(key for key in given if key not in known and f"{key}s" not in known):
            raise InputError(f"there is no key {unknown[0]!r}. The keys: {', '.join([*known, *PROCESSES])}.")
        return Spec(name, **lists, options=options, file=lasting_name(path))
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{file.name}: {error}") from None


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
