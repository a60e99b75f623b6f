"""The one way into the models: check the evidence, choose a model, and say how far to trust it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mux_graphdb import limits
from mux_graphdb.choices import Model
from mux_graphdb.errors import ConvergenceWarning, InputError, check_choice, check_range, warn
from mux_graphdb.inference import configuration
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.conjunction import fit_conjunction
from mux_graphdb.inference.degree_prior import degree_prior, match_degrees, with_known_sizes
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.labelling import DESCRIPTIONS, Labelling, labelling_of
from mux_graphdb.inference.structured.model import Outcome, fit_structured
from mux_graphdb.inference.trust import assess, own_error
from mux_graphdb.machine import memory_mb
from mux_graphdb.model import PRESENT, UNKNOWN, Evidence, Fit, Floats, Run

_AND_STRENGTH = 0.1


@dataclass(frozen=True, eq=False)
class FitOptions:
    model: Model = "auto"
    seed: int = 0
    restarts: int = 3  # of the configuration model
    prior_strength: float | None = None
    known_degrees: pd.DataFrame | None = None
    coverage: Mapping[str, float] | None = None  # by layer, the share of its links that carry a label
    em_tolerance: float = limits.EM_TOLERANCE
    max_iterations: int = limits.EM_ITERATIONS

    def __post_init__(self) -> None:
        check_choice("--model", self.model, Model)
        check_range("--seed", self.seed, 0, 2**63 - 1)
        check_range("--restarts", self.restarts, 1)
        check_range("--em-tolerance", self.em_tolerance, 0, 1)
        check_range("--max-iterations", self.max_iterations, 1)
        if self.coverage is not None and not isinstance(self.coverage, Mapping):
            raise InputError("coverage must give a share by each layer's name, like {'tube': 0.5, 'bus': 0.05}.")
        for layer, share in (self.coverage or {}).items():
            if not isinstance(share, Real):
                raise InputError(f"The coverage of {layer!r} is {share!r}; it must be a number between 0 and 1.")
            check_range(f"--coverage of {layer!r}", float(share), 0, 1)


def fit(evidence: Evidence, options: FitOptions) -> Fit:
    if len(evidence.layers) < 2:
        raise InputError(
            f"Reconstruction needs two layers at least, and there {'is one' if evidence.layers else 'are none'}. "
            "The layers are taken to be all there are: add one for the rest, with --layers."
        )
    if not len(evidence.ends):
        raise InputError("The aggregate has no edges, so there is nothing to reconstruct.")
    if (needed := evidence.state.size * limits.FIT_BYTES_PER_CELL / 2**20) > memory_mb():
        raise InputError(
            f"{evidence.state.size:,} cells need at least {needed / 1024:.0f} GB, "
            f"and this machine has {memory_mb() / 1024:.0f}. "
            "Use fewer layers (a longer --window), or a part of the network (mux subset)."
        )
    evidence.check()
    # One thread: the products are small, and the last digits then do not depend on the machine's cores.
    with threadpool_limits(1):
        if evidence.elsewhere is None:
            return _fit(evidence, options)
        return _fit_with_optional_edges(evidence, evidence.elsewhere, options)


def _fit_with_optional_edges(evidence: Evidence, elsewhere: Floats, options: FitOptions) -> Fit:
    """Fit as if each edge were in some layer here, and then allow for the chance that it is in none."""
    possible = (evidence.settled != 0).any(1)
    inside = evidence.part(possible, np.ones(len(evidence.layers), bool))
    found = fit(replace(inside, least=np.maximum(inside.least, 1), elsewhere=None), options)
    reliability = np.zeros(evidence.shape)
    doubt = np.where((inside.state == PRESENT).any(1), 0, elsewhere[possible])
    reliability[possible] = found.reliability * (1 - doubt)[:, None]
    doubts = None
    if found.label_doubts is not None:
        doubts = np.zeros(evidence.shape, np.float32)
        doubts[possible] = found.label_doubts
    if isinstance(found.describe, Run):
        return Fit.of(evidence, reliability, _widened(found, evidence, reliability), doubts)
    return Fit.of(evidence, reliability, partial(_widened, found, evidence, reliability), doubts)


def _widened(inner: Fit, evidence: Evidence, reliability: Floats) -> Run:
    run = inner.run
    added = own_error(evidence, reliability) - own_error(inner.evidence, inner.reliability)
    errors = np.array([run.expected_error, run.expected_error_low, run.expected_error_high])
    error, low, high = np.clip(errors + added, 0, 1).tolist()
    note = "Some edges may belong only to layers that were left out, so their reliabilities can add up to less than 1."
    return replace(
        run, expected_error=error, expected_error_low=low, expected_error_high=high, notes=[*run.notes, note]
    )


def _fit(evidence: Evidence, options: FitOptions) -> Fit:
    labelling = labelling_of(evidence, options.coverage)
    prior = degree_prior(evidence, options.prior_strength, options.known_degrees)
    run = Run(model="configuration", seed=options.seed, regime=labelling.regime, reason="It was asked for.")
    stop = (options.em_tolerance, options.max_iterations)
    if evidence.aggregation == "and":
        if options.model == "auto":
            run = replace(
                run, reason="Under AND the unknown cells lie off the aggregate, where only degrees are known."
            )
        listed, q, variance, found = fit_conjunction(evidence, prior, *stop)
        if options.model == "auto" and prior is None:  # keeps nodes that show no link from sinking to degree 0
            usual = np.broadcast_to(found.degree.mean(0), found.degree.shape)
            listed, q, variance, found = fit_conjunction(
                evidence, DegreePrior(usual, np.full(usual.shape, _AND_STRENGTH)), *stop
            )
        run = assess(listed, labelling_of(listed), q, q, _settled(run, found), anchored=prior is not None)
        return Fit(evidence=listed, reliability=q, degree=found.degree, degree_variance=variance, describe=run)

    if options.model == "auto":
        if prior is None or (options.known_degrees is not None and labelling.regime != "none"):
            q, run, outcome = _structured(evidence, labelling, run, prior)
            run = assess(evidence, labelling, q, q, run, outcome)
            if outcome is None:
                return Fit.of(evidence, q, run)
            if prior is not None:  # Known degrees leave no doubt about the layers' sizes.
                run = replace(run, share_sd=[0.0] * len(evidence.layers))
            return Fit.of(evidence, q, run, outcome.label_doubts, outcome.weights)
        run = replace(run, reason="The prior on degrees is the evidence to go by, and it belongs to this model.")
    found = configuration.estimate(evidence, np.random.default_rng(options.seed), options.restarts, prior, *stop)
    q, known = configuration.e_step(evidence, found.degree), prior if options.known_degrees is not None else None
    return Fit.of(evidence, q, partial(_judged, evidence, labelling, q, _settled(run, found), known))


def _structured(
    evidence: Evidence, labelling: Labelling, run: Run, prior: DegreePrior | None
) -> tuple[Floats, Run, Outcome | None]:
    if not (evidence.settled == UNKNOWN).any():
        reason = "The observations and the aggregate settle every cell."
        return (evidence.settled == PRESENT) * 1.0, replace(run, model="exact", reason=reason), None
    if run.regime == "none":
        reason = "There are no observations to learn from."
        return frequency_guess(evidence, labelling), replace(run, model="frequency", reason=reason), None
    if prior is not None:
        labelling = with_known_sizes(evidence, labelling, prior)
    found = fit_structured(evidence, labelling, run.seed)
    reliability, used = found.reliability, found.used
    if prior is not None:
        reliability, used = match_degrees(evidence, reliability, prior), [*used, "known degrees"]
    reason = f"It learns from the observations ({DESCRIPTIONS[run.regime]})"
    reason += f", with {', '.join(used)}." if used else "."
    return reliability, replace(run, model="structured", reason=reason, iterations=found.iterations), found


def _judged(evidence: Evidence, labelling: Labelling, reliability: Floats, run: Run, prior: DegreePrior | None) -> Run:
    """The EM is too sure of itself to forecast its own errors, so the structured model's probabilities judge it."""
    if run.regime == "none" and prior is not None:
        return assess(evidence, labelling, reliability, reliability, run, anchored=True)
    with threadpool_limits(1):
        judge, _, outcome = _structured(evidence, labelling, run, prior)
    return assess(evidence, labelling, reliability, judge, run, outcome)


def _settled(run: Run, found: configuration.Estimate) -> Run:
    if not found.converged:
        warn(
            f"The EM had not settled after {found.iterations} iterations. Raise --max-iterations, or observe more.",
            ConvergenceWarning,
        )
    return replace(run, iterations=found.iterations, converged=found.converged, log_likelihood=found.log_likelihood)
