"""Fit a model: check the evidence, choose the model that suits it, and estimate its errors."""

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
from mux_graphdb.errors import ConvergenceWarning, InputError, StateError, check_choice, check_range, warn
from mux_graphdb.inference import configuration
from mux_graphdb.inference.attribute_learner import edge_folds
from mux_graphdb.inference.conditioning import as_allowed
from mux_graphdb.inference.configuration import DegreePrior, Estimate, degree_prior, fit_conjunction, with_known_sizes
from mux_graphdb.inference.diagnostics import assess
from mux_graphdb.inference.fit import Fit
from mux_graphdb.inference.labelling import Labelling, frequency_guess, labelling_of
from mux_graphdb.inference.link_prediction.shortfall import Missing, Shortfall, assumed, check_missing, shortfall_notes
from mux_graphdb.inference.row_model import ROW_FOLDS, as_settled, cells_of, fit_rows, out_of_fold_chances, row_error
from mux_graphdb.inference.structured.estimator import check_memory, fit_structured
from mux_graphdb.inference.uncertainty import Uncertainty
from mux_graphdb.limits import Model
from mux_graphdb.messages import Message
from mux_graphdb.network import UNKNOWN, Evidence, Floats, Run
from mux_graphdb.network.arrays import cell_type
from mux_graphdb.network.evidence import first_violation
from mux_graphdb.network.run import Note
from mux_graphdb.network.tables import attribute_columns

_AND_STRENGTH = 0.1  # the strength of the default prior on degrees under AND


@dataclass(frozen=True, eq=False)
class FitOptions:
    model: Model = "auto"
    seed: int = 0
    restarts: int = 3  # of the configuration model's EM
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
            check_range(Message("{--coverage} of {layer!r}", layer=layer), float(share), 0, 1)


def fit(evidence: Evidence, options: FitOptions) -> Fit:
    """Reconstruct the layers. Evidence that is impossible, or too large for this machine, is refused."""
    evidence = _with_groups(evidence, options.group)
    shortfall, on_record = assumed(evidence, options.missing), _fit_on_record(evidence, options)
    if shortfall is None or not shortfall.count:
        return on_record.deferred(lambda: _with_shortfall(on_record, shortfall))
    found = replace(on_record, shortfall=shortfall)
    with suppress(StateError):  # The edges may be too few to learn where others are missing.
        if missing := found.missing_edges:
            degree, variance = missing.degrees()
            found.given_degree, found.given_variance = on_record.degree + degree, on_record.degree_variance + variance
            return _with_shortfall(found, shortfall)
    on_record.run = replace(
        on_record.run, group=evidence.group, notes=[*on_record.run.notes, shortfall.note("unplaced")]
    )
    return on_record


def _with_shortfall(found: Fit, shortfall: Shortfall | None) -> Fit:
    """Record in the run which edges the aggregate is taken to lack, with the notes on that."""
    notes = found.run.notes + shortfall_notes(found.evidence, shortfall)
    found.run = replace(found.run, group=found.evidence.group, notes=notes)
    if shortfall is not None:
        found.run = replace(
            found.run, missing=shortfall.share, missing_edges=shortfall.count, missing_edges_sd=shortfall.sd
        )
    return found


def _fit_on_record(evidence: Evidence, options: FitOptions) -> Fit:
    """Fit the cells of the edges that are on record, whatever edges the aggregate may lack."""
    if evidence.known and evidence.state.size and not (evidence.settled == UNKNOWN).any():
        evidence.check()  # Every cell is settled, and the user vouches for the labels, so no model is run.
        q, reason = evidence.settled.astype(cell_type(evidence.shape)), "Every link is on record."
        run = Run(model="exact", seed=options.seed, regime="edges", reason=reason, share_sd=[0.0] * q.shape[1])
        variance = np.zeros((evidence.n_sides, q.shape[1]))
        return Fit(evidence, q, run, Uncertainty.usual(evidence), given_variance=variance)
    if len(evidence.layers) < 2:
        raise InputError(
            Message(
                "Reconstruction needs two layers at least, and there {count}. The layers are taken to be all there "
                "are: add one for the rest, with {--layers}. If every link is on record, import them with {--known}.",
                count="is one" if evidence.layers else "are none",
            )
        )
    if not len(evidence.ends):
        raise InputError("The aggregate has no edges, so there is nothing to reconstruct.")
    per_cell = limits.FIT_BYTES_PER_CELL if options.model == "auto" else limits.EM_BYTES_PER_CELL
    check_memory(evidence, per_cell)
    if violation := first_violation(evidence):
        raise InputError(violation.words)
    evidence.check()
    # One thread: the products are small, and the last digits then do not depend on the machine's cores.
    with threadpool_limits(1):
        return _fit(evidence, options)


def _fit(evidence: Evidence, options: FitOptions) -> Fit:
    labelling = labelling_of(evidence, options.coverage)
    prior = degree_prior(evidence, options.prior_strength, options.known_degrees)
    run = Run(model="configuration", seed=options.seed, regime=labelling.regime, reason="It was asked for.")
    if evidence.rule.unknown_off_aggregate:
        return _fit_under_and(evidence, options, prior, run)
    known = prior if options.known_degrees is not None else None
    if options.model == "auto":
        if prior is None or (known is not None and labelling.regime != "none"):
            found = _fit_to_labels(evidence, labelling, known, options.max_iterations, run)
            return found.deferred(partial(assess, found, found, labelling))
        run = replace(run, reason="The prior on degrees is the evidence to go by, and it belongs to this model.")
    somewhere, rng = evidence.somewhere, np.random.default_rng(options.seed)
    em = configuration.estimate(somewhere, rng, options.restarts, prior, options.em_tolerance, options.max_iterations)
    q = as_allowed(evidence, configuration.e_step(somewhere, em.degree))
    found = _from_em(evidence, q, run, em, known)
    return found.deferred(partial(_assess_em, found, labelling, prior, known))


def _fit_under_and(evidence: Evidence, options: FitOptions, prior: DegreePrior | None, run: Run) -> Fit:
    """Run the EM where the unknown cells lie off the aggregate."""
    stop = options.em_tolerance, options.max_iterations
    listed, q, unlisted, em = fit_conjunction(evidence, prior, *stop)
    if options.model == "auto":
        run = replace(run, reason="Under AND the unknown cells lie off the aggregate, where only degrees are known.")
        if prior is None:  # A weak prior keeps the nodes that show no link from sinking to degree 0.
            usual = np.broadcast_to(em.degree.mean(0), em.degree.shape)
            weak = DegreePrior(usual, np.full(usual.shape, _AND_STRENGTH))
            listed, q, unlisted, em = fit_conjunction(evidence, weak, *stop)
    found = _from_em(listed, q, run, em, None if options.known_degrees is None else prior)
    found = assess(found, found, labelling_of(listed), has_prior=prior is not None)
    # The unlisted pairs are many and unlikely, so their variance equals their mean.
    found.given_degree, found.given_variance = em.degree, found.sample_variances.degrees + unlisted
    return found


def _from_em(evidence: Evidence, q: Floats, run: Run, em: Estimate, known: DegreePrior | None) -> Fit:
    """The EM estimates no uncertainty of its own, so its fit gets the usual one, narrowed by the `known` degrees."""
    run = replace(run, iterations=em.iterations, converged=em.converged, log_likelihood=em.log_likelihood)
    _warn_unless_converged(run)
    return Fit(evidence, q, run, Uncertainty.usual(evidence).given_degrees(evidence, q, known))


def _fit_to_labels(
    evidence: Evidence, labelling: Labelling, known: DegreePrior | None, max_iterations: int, run: Run
) -> Fit:
    """Fit the structured model or, with no labels, guess from the layers' frequencies."""
    if run.regime == "none":
        q = as_allowed(evidence, frequency_guess(evidence.somewhere, labelling))
        run = replace(run, model="frequency", reason="There are no observations to learn from.")
        found = Fit(evidence, q, run, Uncertainty.usual(evidence))
    else:
        labelling = labelling if known is None else with_known_sizes(evidence, labelling, known)
        found = fit_structured(evidence, labelling, known, max_iterations, run)
        _warn_unless_converged(found.run)
        if evidence.parallel and len(evidence.rows) * len(evidence.layers) > limits.ROW_CELLS:
            found.run = replace(found.run, notes=[Note("too many rows")])
        elif evidence.parallel and (evidence.row_labels >= 0).any():
            valued = evidence.rows[["time", "weight", *attribute_columns(evidence.rows)]].notna().any(axis=None)
            found = _with_row_model(found, derive_cells=valued and known is None and not labelling.given.any())
    if not (evidence.settled == UNKNOWN).any():
        found.run = replace(found.run, model="exact", reason="The observations and the aggregate settle every cell.")
    return found


def _with_row_model(found: Fit, derive_cells: bool) -> Fit:
    """Add the model of parallel rows. With `derive_cells`, the cells' reliabilities follow from those of the rows."""
    evidence, q = found.evidence, found.reliability
    fold, structure = edge_folds(evidence, ROW_FOLDS), np.empty(evidence.shape)
    with progress.task("Fitting the model of rows", ROW_FOLDS + 1) as advance:
        for at in range(ROW_FOLDS):
            structure[fold == at] = found.structure_without(fold == at)[fold == at]
            advance(1)
        model, predicted, shifted = fit_rows(evidence, structure)
    chances = as_settled(evidence, predicted)
    if derive_cells:
        q = as_allowed(evidence, cells_of(evidence, chances, model.concentration))
    used = ", ".join(model.learner.used)
    reason = "It learns from the labelled rows, their pairs and their ends" + (f", with {used}." if used else ".")
    run = replace(found.run, reason=reason, expected_row_error=row_error(evidence, chances))
    if shifted:
        run = replace(run, notes=[Note("unlike rows")])
    out_of_fold = out_of_fold_chances(evidence, predicted, chances)
    return replace(found, reliability=q, run=run, row_model=model, row_reliability=chances, row_out_of_fold=out_of_fold)


def _assess_em(found: Fit, labelling: Labelling, prior: DegreePrior | None, known: DegreePrior | None) -> Fit:
    """The EM is overconfident, so its errors are estimated under the structured model's probabilities."""
    with threadpool_limits(1):
        if found.run.regime == "none" and prior is not None:
            return assess(found, found, labelling, has_prior=True)
        reference = _fit_to_labels(found.evidence, labelling, known, limits.EM_ITERATIONS, found.run)
        return assess(found, reference, labelling)


def _warn_unless_converged(run: Run) -> None:
    if not run.converged:
        what = "The EM" if run.model == "configuration" else "The fit"
        advice = Message("Raise {--max-iterations}, or observe more.")
        warn(f"{what} had not settled after {run.iterations} iterations. " + advice, ConvergenceWarning)


def _with_groups(evidence: Evidence, attribute: str | None) -> Evidence:
    """The evidence with its nodes grouped by this `attribute`, if one is named. An unsuitable one is refused."""
    if attribute is None:
        return evidence
    subject = Message("{--group} is {attribute!r}, which ", attribute=attribute)
    if attribute not in ("id", *evidence.attributes):
        names = ", ".join(map(repr, evidence.attributes.columns))
        advice = f"They have {names}." if names else Message("They have none: import a table of them with {--nodes}.")
        raise InputError(subject + "is no attribute of the nodes. " + advice)
    values = pd.Series(evidence.nodes) if attribute == "id" else evidence.attributes[attribute].dropna()
    if (count := values.nunique()) < 2:
        has = f"only the value {str(values.iloc[0])!r}" if count else "no values"
        raise InputError(subject + f"has {has}. It takes two groups at least.")
    if 2 * count > len(values):
        advice = "Name an attribute that the nodes of a village or class share."
        raise InputError(subject + f"has {count:,} values on {len(values):,} nodes, as an id has. {advice}")
    return replace(evidence, group=attribute)
