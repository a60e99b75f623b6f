"""The one way into the models: check the evidence, choose a model, and say how far to trust it."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mux_graphdb import limits, progress
from mux_graphdb.choices import Model
from mux_graphdb.errors import ConvergenceWarning, InputError, StateError, check_choice, check_range, warn
from mux_graphdb.inference import configuration
from mux_graphdb.inference.attributes.learner import edge_folds
from mux_graphdb.inference.configuration import DegreePrior
from mux_graphdb.inference.conjunction import fit_conjunction
from mux_graphdb.inference.degree_prior import degree_prior, with_known_sizes
from mux_graphdb.inference.fitted import FittedModel
from mux_graphdb.inference.frequency import frequency_guess
from mux_graphdb.inference.gaps.shortfall import Missing, Shortfall, assumed, check_missing, remarks
from mux_graphdb.inference.imputation.doubt import Doubt
from mux_graphdb.inference.labelling import Labelling, labelling_of
from mux_graphdb.inference.memory import check_memory
from mux_graphdb.inference.rows import model as rows
from mux_graphdb.inference.structured.model import fit_structured
from mux_graphdb.inference.structured.predictor import as_allowed
from mux_graphdb.inference.trust import Judge, assess
from mux_graphdb.messages import Remark
from mux_graphdb.model import UNKNOWN, Evidence, Fit, Floats, Run
from mux_graphdb.model.arrays import cell_type
from mux_graphdb.model.breaches import first_breach
from mux_graphdb.model.fit import Assessment
from mux_graphdb.model.groups import with_groups
from mux_graphdb.model.tables import attribute_columns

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
    missing: Missing = None  # the share of the true edges that the aggregate lacks
    group: str | None = None  # the node attribute that names each node's group

    def __post_init__(self) -> None:
        check_choice("--model", self.model, Model)
        check_range("--seed", self.seed, 0, 2**63 - 1)
        check_range("--restarts", self.restarts, 1)
        check_range("--em-tolerance", self.em_tolerance, 0, 1)
        check_range("--max-iterations", self.max_iterations, 1)
        check_missing(self.missing)
        if self.coverage is not None and not isinstance(self.coverage, Mapping):
            raise InputError("coverage must give a share by each layer's name, like {'tube': 0.5, 'bus': 0.05}.")
        for layer, share in (self.coverage or {}).items():
            if not isinstance(share, Real):
                raise InputError(f"The coverage of {layer!r} is {share!r}; it must be a number between 0 and 1.")
            check_range(f"--coverage of {layer!r}", float(share), 0, 1)


def fit(evidence: Evidence, options: FitOptions) -> Fit:
    evidence = with_groups(evidence, options.group)
    lack, on_record = assumed(evidence, options.missing), _fit_on_record(evidence, options)
    found = replace(on_record, assess=partial(_with_shortfall, on_record, lack, remarks(on_record.evidence, lack)))
    if lack is None or not lack.count:
        return found
    with suppress(StateError):  # The edges may be too few to learn from where others are.
        if missing := found.model.missing_edges:
            degree, variance = missing.degrees()
            assessment = found.assessment._replace(variance=found.degree_variance + variance)
            return replace(found, assess=assessment, given_degree=found.degree + degree)
    return replace(on_record, assess=_with_shortfall(on_record, None, [lack.remark("unplaced")]))


def _with_shortfall(found: Fit, lack: Shortfall | None, said: list[Remark]) -> Assessment:
    """With what the aggregate is taken to lack, and what is `said` of that."""
    run, model = found.run, found.model
    run = replace(run, group=found.evidence.group, remarks=run.remarks + said, notes=[])
    if lack is not None:
        run = replace(run, missing=lack.share, missing_edges=lack.count, missing_edges_sd=lack.sd)
        model = replace(model, shortfall=lack) if lack.count else model
    return found.assessment._replace(run=run, model=model)


def _fit_on_record(evidence: Evidence, options: FitOptions) -> Fit:
    if evidence.known and evidence.state.size and not (evidence.settled == UNKNOWN).any():
        return _as_known(evidence, options)
    if len(evidence.layers) < 2:
        raise InputError(
            f"Reconstruction needs two layers at least, and there {'is one' if evidence.layers else 'are none'}. "
            "The layers are taken to be all there are: add one for the rest, with --layers. "
            "If every link is on record, import them with --known."
        )
    if not len(evidence.ends):
        raise InputError("The aggregate has no edges, so there is nothing to reconstruct.")
    per_cell = limits.FIT_BYTES_PER_CELL if options.model == "auto" else limits.EM_BYTES_PER_CELL
    check_memory(evidence, per_cell)
    if breach := first_breach(evidence):
        raise InputError(breach.words)
    evidence.check()
    # One thread: the products are small, and the last digits then do not depend on the machine's cores.
    with threadpool_limits(1):
        return _fit(evidence, options)


def _as_known(evidence: Evidence, options: FitOptions) -> Fit:
    """Nothing is open, and the user vouches for the labels, so no model is run."""
    evidence.check()
    q, reason = evidence.settled.astype(cell_type(evidence.shape)), "Every link is on record."
    run = Run(model="exact", seed=options.seed, regime="edges", reason=reason, share_sd=[0.0] * q.shape[1])
    model = FittedModel(evidence, q, Doubt.usual(evidence))
    return Fit(evidence, q, Assessment(run, model, variance=np.zeros((evidence.n_sides, q.shape[1]))))


def _fit(evidence: Evidence, options: FitOptions) -> Fit:
    labelling = labelling_of(evidence, options.coverage)
    prior = degree_prior(evidence, options.prior_strength, options.known_degrees)
    run = Run(model="configuration", seed=options.seed, regime=labelling.regime, reason="It was asked for.")
    if evidence.rule.unknown_off_aggregate:
        return _fit_off_aggregate(evidence, options, prior, run)
    known = prior if options.known_degrees is not None else None
    if options.model == "auto":
        if prior is None or (known is not None and labelling.regime != "none"):
            found = _by_labels(evidence, labelling, known, options, run)
            return Fit(evidence, found.model.reliability, partial(assess, found, found.model.reliability, labelling))
        run = replace(run, reason="The prior on degrees is the evidence to go by, and it belongs to this model.")
    somewhere, rng = evidence.somewhere, np.random.default_rng(options.seed)
    em = configuration.estimate(somewhere, rng, options.restarts, prior, options.em_tolerance, options.max_iterations)
    q = as_allowed(evidence, configuration.e_step(somewhere, em.degree))
    run = _checked(replace(run, iterations=em.iterations, converged=em.converged, log_likelihood=em.log_likelihood))
    return Fit(evidence, q, partial(_judged, evidence, labelling, q, run, prior, options))


def _fit_off_aggregate(evidence: Evidence, options: FitOptions, prior: DegreePrior | None, run: Run) -> Fit:
    stop = options.em_tolerance, options.max_iterations
    listed, q, unlisted, em = fit_conjunction(evidence, prior, *stop)
    if options.model == "auto":
        run = replace(run, reason="Under AND the unknown cells lie off the aggregate, where only degrees are known.")
        if prior is None:  # A weak one keeps the nodes that show no link from sinking to degree 0.
            usual = np.broadcast_to(em.degree.mean(0), em.degree.shape)
            weak = DegreePrior(usual, np.full(usual.shape, _AND_STRENGTH))
            listed, q, unlisted, em = fit_conjunction(evidence, weak, *stop)
    run = _checked(replace(run, iterations=em.iterations, converged=em.converged))
    found = assess(_own_judge(listed, q, run, prior, options), q, labelling_of(listed))
    # The unlisted pairs are many and unlikely, so their variance equals their mean.
    return Fit(listed, q, found._replace(variance=found.model.spreads.degrees + unlisted), em.degree)


def _own_judge(evidence: Evidence, q: Floats, run: Run, prior: DegreePrior | None, options: FitOptions) -> Judge:
    """The EM itself, where no other model can judge it."""
    doubt = Doubt.usual(evidence).knowing(evidence, q, None if options.known_degrees is None else prior)
    return Judge(run, FittedModel(evidence, q, doubt), anchored=prior is not None)


def _by_labels(
    evidence: Evidence, labelling: Labelling, known: DegreePrior | None, options: FitOptions, run: Run
) -> Judge:
    """The structured model or, with no labels, the guess from frequencies."""
    if run.regime == "none":
        q = as_allowed(evidence, frequency_guess(evidence.somewhere, labelling))
        run = replace(run, model="frequency", reason="There are no observations to learn from.")
        found = Judge(run, FittedModel(evidence, q, Doubt.usual(evidence)))
    else:
        labelling = labelling if known is None else with_known_sizes(evidence, labelling, known)
        found = fit_structured(evidence, labelling, known, options.max_iterations, run)
        _checked(found.run)
        if evidence.parallel and len(evidence.rows) * len(evidence.layers) > limits.ROW_CELLS:
            found = replace(found, run=replace(found.run, remarks=[{"kind": "too many rows"}]))
        elif evidence.parallel and (evidence.row_labels >= 0).any():
            valued = evidence.rows[["time", "weight", *attribute_columns(evidence.rows)]].notna().any(axis=None)
            found = _by_rows(found, follow=valued and known is None and not labelling.given.any())
    if (evidence.settled == UNKNOWN).any():
        return found
    reason = "The observations and the aggregate settle every cell."
    return replace(found, run=replace(found.run, model="exact", reason=reason))


def _by_rows(found: Judge, follow: bool) -> Judge:
    """With each row's layer. The cells `follow` from rows that have values, unless the layers' sizes are given."""
    model, evidence = found.model, found.model.evidence
    fold, structure = edge_folds(evidence, rows.FOLDS), np.empty(evidence.shape)
    with progress.task("Fitting the model of rows", rows.FOLDS + 1) as advance:
        for at in range(rows.FOLDS):
            structure[fold == at] = model.structure_without(fold == at)[fold == at]
            advance(1)
        lesson = rows.learn(evidence, structure)
    chances = rows.as_settled(evidence, lesson.chances)
    model = replace(
        model,
        row_model=lesson.model,
        row_reliability=chances,
        row_opinion=rows.opinion(evidence, lesson.chances, chances),
    )
    if follow:
        model = replace(
            model, reliability=as_allowed(evidence, rows.cells_of(evidence, chances, lesson.model.concentration))
        )
    used = ", ".join(lesson.model.learner.used)
    reason = "It learns from the labelled rows, their pairs and their ends" + (f", with {used}." if used else ".")
    run = replace(found.run, reason=reason, expected_row_error=rows.row_error(evidence, chances))
    if lesson.unlike:
        run = replace(run, remarks=[{"kind": "unlike rows"}])
    return replace(found, run=run, model=model)


def _judged(
    evidence: Evidence, labelling: Labelling, q: Floats, run: Run, prior: DegreePrior | None, options: FitOptions
) -> Assessment:
    """The EM is too sure of itself to forecast its own errors, so the structured model's probabilities judge it."""
    known = prior if options.known_degrees is not None else None
    with threadpool_limits(1):
        if run.regime == "none" and prior is not None:
            judge = _own_judge(evidence, q, run, prior, options)
        else:
            judge = _by_labels(evidence, labelling, known, FitOptions(), run)
        return assess(replace(judge, run=run), q, labelling)


def _checked(run: Run) -> Run:
    if not run.converged:
        what = "The EM" if run.model == "configuration" else "The fit"
        advice = "Raise --max-iterations, or observe more."
        warn(f"{what} had not settled after {run.iterations} iterations. {advice}", ConvergenceWarning)
    return run
