"""Fit the sampler's calibration on training networks, and write it into the package.

    uv run python scripts/training/calibrate.py FOLDER

The network foretells how far the layers' sizes, the degrees and the error will be off. This finds the factors on those
three by which the sampler's intervals, after a whole fit, score best. The factors depend on the labels' traits.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from labels import training_case
from networks import training_network
from scipy.optimize import minimize
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from mux_graphdb import InputError
from mux_graphdb.inference import doubt, sampler
from mux_graphdb.inference.labelling import labelling_of
from mux_graphdb.inference.structured.model import fit_structured
from mux_graphdb.inference.structured.surroundings import Surroundings
from mux_graphdb.limits import EM_ITERATIONS

REAL = 0.6  # the share of the networks that are cut from real ones
MISS = 0.07  # the share of the intervals that may miss here, since more will on networks of other kinds
TRAITS, ROUNDS = 5, 4


def fitted(evidence, coverage=None):
    return fit_structured(evidence, labelling_of(evidence, coverage), None, EM_ITERATIONS)


def fitted_case(paths, seed):
    """A case and its fit, with no calibration."""
    threadpool_limits(1)
    doubt.calibration().update(dict.fromkeys(doubt.KINDS, np.zeros(TRAITS)))
    doubt.calibration().update({f"usual {kind}": [-30, 0] for kind in doubt.KINDS})
    rng = np.random.default_rng([seed, 2**20])
    while True:
        truth, ordered = training_network(rng, paths, REAL)
        common = Surroundings(truth).pairs(truth.ends).common
        case = training_case(rng, truth, ordered, common, lambda some: fitted(some).reliability)
        coverage = {name: rate for name, rate in zip(truth.layers, case.coverage, strict=True) if rate >= 0}
        if case.evidence.seen.any() and (case.evidence.settled == -1).sum() > 100:
            try:
                return case, fitted(case.evidence, coverage)
            except InputError:  # The coverage is too far off to be accepted.
                continue


def misses(factors, case, outcome):
    """By kind: how far the truth is off, the variance over samples, and the part of it that cells have on their own."""
    threadpool_limits(1)
    doubt.calibration().update(factors)
    evidence, chance = case.evidence, outcome.reliability
    drawing = sampler.Sampler(evidence, chance, outcome.doubt.calibrated(outcome.traits))
    off, own = (case.truth - chance) * (evidence.settled == -1), chance * (1 - chance)
    sign, sides = np.where(chance > 0.5, -1, 1), evidence.incidence @ own > 1
    return {
        "size": (off.sum(0), drawing.variance_of(lambda _: np.ones(1), by_layer=True), own.sum(0)),
        "ends": tuple(
            part[sides] for part in (evidence.incidence @ off, drawing.degree_variance, evidence.incidence @ own)
        ),
        "error": ((off * sign).sum(), drawing.variance_of(sign.__getitem__), own.sum()),
    }


def improved(factors, found, traits):
    """The factors with the best interval score (Gneiting and Raftery 2007), and how often the intervals hold now."""
    off, variance, own = (np.hstack(part) for part in zip(*found, strict=True))
    counts = [np.size(one[0]) for one in found]
    weight, traits = np.repeat(1 / np.maximum(counts, 1), counts), np.repeat(traits, counts, 0)
    own, z = np.minimum(own, 0.8 * variance) + 0.1, ndtri(0.95)

    def score(change):
        reach = z * np.sqrt(own + (variance + 0.1 - own) * np.exp(2 * traits @ change))
        scores = (reach + np.maximum(np.abs(off) - reach, 0) / MISS) / np.sqrt(variance + 0.1)
        return weight @ scores + 3 * np.sum((factors + change)[1:] ** 2)

    held = np.average(np.abs(off) <= ndtri(0.95) * np.sqrt(variance) + 0.5, weights=weight)
    return factors + minimize(score, np.zeros(TRAITS), method="Nelder-Mead").x, held


def main(folder, count):
    factors = dict.fromkeys(doubt.KINDS, np.zeros(TRAITS))
    with ProcessPoolExecutor() as pool:
        cases, outcomes = zip(*pool.map(partial(fitted_case, sorted(folder.glob("*.csv"))), range(count)), strict=True)
        traits = np.array([outcome.traits for outcome in outcomes])
        for _ in range(ROUNDS):
            found = list(pool.map(partial(misses, dict(factors)), cases, outcomes, chunksize=8))
            for kind in doubt.KINDS:
                factors[kind], held = improved(factors[kind], [one[kind] for one in found], traits)
                print(f"{kind}: intervals held {held:.3f}; now {factors[kind].round(2)}", flush=True)
    doubt.calibration().update(factors)
    labelled = [np.log1p(case.evidence.seen.any(1).sum()) for case in cases]
    for kind in doubt.KINDS:
        doubts = [np.log(getattr(one.doubt.calibrated(one.traits), kind) + 1e-3).mean() for one in outcomes]
        factors[f"usual {kind}"] = np.polyfit(labelled, doubts, 1)[::-1]
    lines = [f"  {json.dumps(name)}: {values.round(3).tolist()}" for name, values in factors.items()]
    Path(doubt.__file__).with_name("trained.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cases", type=int, default=900)
    options = parser.parse_args()
    main(options.folder, options.cases)
