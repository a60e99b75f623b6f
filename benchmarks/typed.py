"""The figures of docs/accuracy.md and docs/production.md.

The last stores a network named bench-*, so point MUX_HOME at a scratch folder.

python benchmarks/typed.py graphs      name the relation of each test pair, from all training links or a tenth
python benchmarks/typed.py people      node types, with a tenth of the links listed and none of one layer
python benchmarks/typed.py dense       generated graphs with several links on a pair, beside a plain regression
python benchmarks/typed.py stored      FB15k-237, from a file of triples to a query
"""

import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import DATA, measure, need_data, show, tabulate

import mux_graphdb

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.inference.test_dense import calibration_error, dense_case, regression, right

PAIR = ["source", "target"]
DENSE = [  # the family, nodes, layers, links per pair and share labelled, and further options
    (("nodes", 14, 55, 11, 0.8), {}),
    (("pairs", 14, 55, 11, 0.8), {}),
    (("implied", 14, 55, 11, 0.8), {}),
    (("types", 14, 55, 11, 0.8), {}),
    (("nodes", 10, 30, 7, 0.9), {}),
    (("implied", 25, 30, 6, 0.5), {}),
    (("types", 60, 46, 0.5, 0.8), {}),
    (("pairs", 40, 15, 3, 0.6), {"directed": False}),
    (("implied", 20, 30, 6, 0.6), {"checked": True}),
]


def read(name):
    links = pd.read_csv(DATA / "typed" / f"{name}.csv.gz", dtype=str, keep_default_na=False)
    return links[links["source"] != links["target"]]


def graph_case(name, share):
    """All pairs are edges. With a `share` under 1, so many of the training pairs are known in every layer."""
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    links = read(name)
    known = links[links["split"] == "train"]
    if share < 1:
        only_trained = links.assign(trained=links["split"] == "train").groupby(PAIR, sort=False)["trained"].all()
        known = known.merge(only_trained[only_trained].index.to_frame(index=False).sample(frac=share, random_state=0))
    tables = links[PAIR].drop_duplicates(), known[[*PAIR, "layer"]], sorted(set(links["layer"]))
    found = []

    def work():
        found.append(mux_graphdb.reconstruct(*tables, directed=True, complete_labels=share < 1))
        return found[0].run

    _, seconds, megabytes = measure(work)
    evidence, q = found[0].fit.evidence, found[0].fit.reliability
    edge = evidence.find(*(evidence.node_positions(links[end].tolist()) for end in PAIR))
    layer, truth = pd.Index(evidence.layers).get_indexer(links["layer"]), np.zeros(q.shape, bool)
    truth[edge, layer] = True
    edge, layer = (values[(links["split"] == "test").to_numpy()] for values in (edge, layer))
    unlabelled = np.flatnonzero(~(evidence.state == 1).any(1))
    return {
        "graph": name,
        "share": share,
        "right": np.mean(q[edge, layer] > np.where(truth[edge], 0, q[edge]).max(1)),
        "edge error": 1 - truth[unlabelled, q.argmax(1)[unlabelled]].mean(),
        "expected": found[0].expected_edge_error,
        "seconds": seconds,
        "GB": megabytes / 1000,
    }


def graphs():
    need_data()
    cases = [("fb15k237", 1)] + [(name, s) for name in ("ddb14", "wn18rr", "kinship", "nell2") for s in (1, 0.1)]
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        show("Relations of test pairs", pd.DataFrame(pool.map(graph_case, *zip(*cases, strict=True))))


def people():
    need_data()
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    truth, nodes = (pd.read_csv(DATA / "people" / f"{name}.csv") for name in ("truth", "nodes"))
    types = {f"{end}_type": truth[end].map(nodes.set_index("id")["type"]) for end in PAIR}
    allowed, rows = pd.DataFrame({"layer": truth["layer"], **types}).drop_duplicates(), []
    for seed in range(4):
        listed = truth[(np.random.default_rng(seed).random(len(truth)) < 0.1) & (truth["layer"] != "other")]
        for way, given in {"none": {}, "types": {"nodes": nodes}, "both": {"nodes": nodes, "allowed": allowed}}.items():
            result = mux_graphdb.reconstruct(truth[PAIR], listed, sorted(set(truth["layer"])), directed=True, **given)
            other = result.links.query("layer == 'other'")["reliability"].sum()
            error = result.evaluate(truth).edge_error
            rows.append({"given": way, "edge error": error, "expected": result.expected_edge_error, "other": other})
    show("People", pd.DataFrame(rows).groupby("given", sort=False).mean())


def dense_row(case, options, seed):
    warnings.simplefilter("ignore", mux_graphdb.MuxWarning)
    evidence, truth = dense_case(*case, seed, **options)
    q = mux_graphdb.reconstruct(evidence).fit.reliability
    return {
        "case": " ".join(map(str, (*case, *(f"{name}={value}" for name, value in options.items())))),
        "right": right(q, evidence, truth),
        "regression": right(regression(evidence), evidence, truth),
        "calibration error": calibration_error(q, evidence, truth),
        "expected / hidden": q[~evidence.seen].sum() / truth[~evidence.seen].sum(),
    }


def dense():
    rows = tabulate(dense_row, [(*case, seed) for case in DENSE for seed in range(100, 103)])
    show("Dense graphs", rows.groupby("case", sort=False).mean())


def through_neo4j(name, table, **rules):
    with tempfile.TemporaryDirectory() as folder, mux_graphdb.connect() as db:
        table.to_csv(path := Path(folder) / "links.csv", index=False)
        del table
        steps = {
            "import": lambda: db.import_links(name, path, replace=True, **rules),
            "reconstruct": lambda: db.reconstruct(name),
            "query": lambda: db.query("hubs", {"network": name}),
        }
        for step, work in steps.items():
            seconds, megabytes = measure(work)[1:]
            print(f"{step}: {seconds:.0f} s, {megabytes / 1000:.1f} GB", flush=True)
        count = "MATCH (:MuxNode {network: $name})-[r]->() RETURN type(r) AS type, count(*) AS count"
        show("Relationships", db.query(count, {"name": name}).to_frame())


def stored():
    need_data()
    links = read("fb15k237")
    triples = {"head": links["source"], "relation": links["layer"].where(links["split"] == "train", "")}
    through_neo4j("bench-fb15k237", pd.DataFrame(triples | {"tail": links["target"]}))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("graphs", "people", "dense"):
        {"graphs": graphs, "people": people, "dense": dense, "stored": stored}[part]()
