"""The one way into the models."""

from __future__ import annotations

import numpy as np

from mux_graphdb.errors import ConvergenceWarning, InputError, check_choice, check_range, warn
from mux_graphdb.inference import configuration
from mux_graphdb.inference.regime import recognise
from mux_graphdb.model import Evidence, Fit, Run
from mux_graphdb.model.fit import own_error

MODELS = ("auto", "configuration")


def fit(evidence: Evidence, model: str = "auto", seed: int = 0, restarts: int = 3) -> Fit:
    check_choice("--model", model, MODELS)
    check_range("--restarts", restarts, 1)
    if len(evidence.layers) < 2:
        raise InputError("Reconstruction needs two layers at least. Add one for the rest, with --layers.")
    evidence.check()
    found = configuration.estimate(evidence, np.random.default_rng(seed), restarts)
    if not found.converged:
        warn(f"The EM had not settled after {found.iterations} iterations.", ConvergenceWarning)
    q = configuration.e_step(evidence, found.degree)
    error = own_error(q[evidence.scored])
    run = Run(
        model="configuration",
        seed=seed,
        reason="",
        regime=recognise(evidence),
        expected_error=error,
        expected_error_low=error,
        expected_error_high=error,
        iterations=found.iterations,
        converged=found.converged,
    )
    return Fit(
        evidence=evidence,
        reliability=q,
        degree=evidence.incidence @ q,
        degree_variance=evidence.incidence @ (q * (1 - q)),
        run=run,
    )
