"""The figures of docs/accuracy.md and docs/production.md.

It stores networks named bench-*, so point MUX_HOME at a scratch folder.

python benchmarks/transport.py
"""

import time

import numpy as np
import pandas as pd
from common import DATA, need_data, show

import mux_graphdb
from mux_graphdb import Closure, CriticalStations


def underground_stops(db):
    """London with a quarter of its edges checked, in four draws."""
    db.import_links("bench-london", DATA / "networks" / "london.csv", truth=True, replace=True)
    rows = []
    for seed in range(4):
        db.observe("bench-london", 0.25, regime="edges", seed=seed)
        (tube,) = (layer for layer in db.reconstruct("bench-london").layers if "under" in layer.lower())
        found = db.simulate("bench-london", Closure(layers=(tube,)), ["truth", "reconstruction"])
        truth = found["truth"].curve.set_index("measure")["mean"].rename("truth")
        rows.append(found["reconstruction"].curve.join(truth, on="measure").assign(seed=seed))
    show("The Underground stops", pd.concat(rows).set_index(["measure", "seed"]).sort_index())


def large_city(db):
    """Berlin and Paris, joined at twenty stops."""
    cities = [pd.read_csv(DATA / "corpus" / "train" / f"{city}_modes.csv", dtype="str") for city in ("berlin", "paris")]
    joined = [str(stop) for stop in range(0, 2000, 100)]
    for end in ("source", "target"):
        cities[1][end] = cities[1][end].where(cities[1][end].isin(joined), "paris " + cities[1][end])
    links = pd.concat(cities)
    summary = db.import_links("bench-city", links, truth=True, replace=True)
    db.observe("bench-city", 0.25)
    db.reconstruct("bench-city")
    seconds = []
    for start, end in np.random.default_rng(0).choice(links["source"].unique(), (10, 2)):
        began = time.perf_counter()
        db.query("route", {"network": "bench-city", "from": start, "to": end})
        seconds.append(time.perf_counter() - began)
    began = time.perf_counter()
    db.simulate("bench-city", CriticalStations(10))
    times = {"first route": seconds[0], "slowest other": max(seconds[1:]), "ranking": time.perf_counter() - began}
    show(f"Seconds, with {summary.nodes:,} stops", pd.Series(times))


if __name__ == "__main__":
    need_data()
    with mux_graphdb.connect() as database:
        underground_stops(database)
        large_city(database)
