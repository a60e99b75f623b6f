"""How often the middle nine tenths of the samples hold the numbers of a paper: figures of docs/accuracy.md.

python benchmarks/study.py numbers     sizes, overlap and homophily, with a quarter of the edges checked
python benchmarks/study.py outcomes    slopes of several kinds of outcome on a degree
python benchmarks/study.py groups      all villages as one network, of which half have no labels

The villages are generated. With --real they are those of MUX_DATA/villages.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import DATA, load, need_data, show, tabulate
from ways import revealed

import mux_graphdb
from mux_graphdb.inference.fitting import FitOptions, fit
from mux_graphdb.network import Multiplex

SAMPLES, LAYER = 60, "money"
NOISE = 1.5  # of an outcome


def generated(seed):
    """Households, and ties that lean to one sex and age. A strong tie is in more layers, and two layers go together."""
    rng = np.random.default_rng([seed, 7])
    size = rng.integers(150, 400)
    people = pd.DataFrame({"sex": rng.choice(["f", "m"], size), "age": rng.integers(18, 80, size)})
    people["household"] = [f"h{at}" for at in rng.integers(size // 2, size=size)]
    ends = np.argwhere(np.triu(np.ones((size, size), bool), 1))
    same, kin = (np.equal(*people[name].to_numpy()[ends.T]) for name in ("sex", "household"))
    place, activity = rng.random((size, 2)), rng.normal(0, 0.3, size)
    rate = np.exp(-12 * np.linalg.norm(np.subtract(*place[ends.T]), axis=1) + activity[ends].sum(1) + 1.5 * same)
    kept = kin | (rng.random(len(ends)) < rate / rate.sum() * 3.5 * size)
    ends, same, kin = ends[kept], same[kept], kin[kept]
    score = rng.normal(0, rng.uniform(0.5, 2), (len(ends), 1)) + np.outer(rng.normal(size=len(ends)), [0, 1, 1, 0])
    score += np.outer(same, rng.normal(0, 0.7, 4)) + np.outer(kin, [0.5, 0, -1, 2]) + rng.normal(-1.3, 0.4, 4)
    score += rng.normal(0, rng.uniform(0, 0.5), (size, 4))[ends].sum(1) + rng.logistic(size=score.shape)
    member = (score > 0) | (score == score.max(1, keepdims=True))
    nodes = np.array([f"{at:03}" for at in range(size)], object)
    return Multiplex(nodes=nodes, layers=("advice", "goods", LAYER, "visits"), ends=ends, member=member), people


def village(seed, real):
    if not real:
        return generated(seed)
    path = sorted(DATA.resolve().glob("villages/*.csv.gz"))[seed]
    truth, people = load(path)[0], pd.read_csv(str(path).replace(".csv.", ".nodes."), dtype={"id": str})
    return truth, people.set_index("id").reindex(truth.nodes).reset_index(drop=True)


def sampled(truth, people, seen, **options):
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    result = mux_graphdb.Result(fit(replace(revealed(truth, seen), attributes=people), FitOptions(**options)))
    return result, [result.sample(seed) for seed in range(SAMPLES)]


def quarter(truth, seed):
    return np.random.default_rng([seed, 1]).random((len(truth.ends), 1)) < 0.25


def scored(measure, truth, samples):
    """For each number: whether its interval holds, and its interval score (Gneiting and Raftery 2007)."""
    drawn, true = pd.DataFrame(map(measure, samples)), pd.Series(measure(truth))
    low, high = drawn.quantile(0.05), drawn.quantile(0.95)
    score = high - low + 20 * np.maximum(np.maximum(low - true, true - high), 0)
    found = {"held": (low <= true) & (true <= high), "true": true, "mean": drawn.mean(), "width": high - low}
    return pd.DataFrame(found | {"score": score}).astype(float).stack()


def numbers(seed, real):
    truth, people = village(seed, real)
    second, first = np.argsort(truth.member.sum(0))[-2:]

    def measure(network):
        member, sex = network.member, people["sex"].to_numpy()[network.ends]
        return {
            "links": member[:, second].sum(),
            "overlap": (member[:, first] & member[:, second]).sum() / (member[:, first] | member[:, second]).sum(),
            "edges in two layers": np.mean(member.sum(1) == 2),
            "edges in several layers": np.mean(member.sum(1) > 1),
            "variance of degrees": network.degrees[:, second].var(),
            "same-sex share": np.equal(*sex.T)[member[:, network.layers.index(LAYER)]].mean(),
        }

    return scored(measure, truth, sampled(truth, people, quarter(truth, seed))[1])


OUTCOMES = {
    "linear": lambda degree, ties, noise: degree + noise,
    "sharp": lambda degree, ties, noise: degree + noise / 3,
    "weak": lambda degree, ties, noise: degree / 4 + noise,
    "curved": lambda degree, ties, noise: 3 * np.log1p(degree) + noise,
    "yes or no": lambda degree, ties, noise: 1.0 * (degree + noise > degree.mean()),
    "of all ties": lambda degree, ties, noise: 3 * np.sqrt(ties) + noise,
    "unrelated": lambda degree, ties, noise: noise,
}


def outcomes(kind, seed, real):
    truth, people = village(seed, real)
    layer, ties = truth.layers.index(LAYER), np.diff(truth.incidence.indptr)
    outcome = OUTCOMES[kind](
        truth.degrees[:, layer], ties, np.random.default_rng([seed, 2]).normal(0, NOISE, len(ties))
    )

    def measure(network):
        columns = np.column_stack([network.degrees[:, layer], np.ones(len(ties)), ties])
        slopes = (np.linalg.lstsq(design, outcome)[0][0] for design in (columns[:, :2], columns))
        return dict(zip((f"{kind}: alone", f"{kind}: given all ties"), slopes, strict=True))

    return scored(measure, truth, sampled(truth, people.assign(outcome=outcome), quarter(truth, seed))[1])


def groups(named, seed, real):
    parts, tables = zip(*(village(at if real else 12 * seed + at, real) for at in range(12)), strict=True)
    starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
    truth = Multiplex(
        nodes=np.array([f"{at:05}" for at in range(starts[-1])], object),
        layers=parts[0].layers,
        ends=np.vstack([part.ends + start for part, start in zip(parts, starts, strict=False)]),
        member=np.vstack([part.member for part in parts]),
    )
    group = np.repeat(np.arange(12), np.diff(starts))
    people = pd.concat(tables, ignore_index=True)[["sex", "age"]]
    surveyed = np.random.default_rng(seed).permutation(12) < 6
    seen = quarter(truth, seed) & surveyed[group[truth.ends[:, :1]]]
    samples = sampled(
        truth, people.assign(village=group) if named else people, seen, group="village" if named else None
    )[1]

    def measure(network):
        return pd.DataFrame(network.member).groupby(group[network.ends[:, 0]]).mean().to_numpy().ravel()

    found = scored(measure, truth, samples).unstack()
    kinds = np.where(surveyed[found.index // len(truth.layers)], "surveyed", "not surveyed")
    found = found.assign(off=(found["mean"] - found["true"]).abs())[["held", "off", "width", "score"]]
    return found.groupby(kinds + (", with --group" if named else "")).mean().stack()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["numbers", "outcomes", "groups"])
    parser.add_argument("--real", action="store_true")
    parser.add_argument("--villages", type=int, default=12, help="how many are generated")
    parser.add_argument("--kinds", nargs="+", choices=OUTCOMES, default=[*OUTCOMES], help="of outcome")
    options = parser.parse_args()
    if options.real:
        need_data()
    seeds, real = range(12 if options.real else options.villages), [options.real]
    if options.part == "numbers":
        table = tabulate(numbers, product(seeds, real))
    elif options.part == "outcomes":
        table = tabulate(outcomes, product(options.kinds, seeds, real))
    else:
        table = tabulate(groups, product((False, True), range(4), real))
    show("Means over the cases", table.mean().unstack(sort=False))


if __name__ == "__main__":
    main()
