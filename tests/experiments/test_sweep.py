import pickle
import subprocess
import sys
import threading
import time
from dataclasses import fields

import pandas as pd
import psutil
import pytest

from mux_graphdb import Evidence, InputError, Spec
from mux_graphdb.report.sweeps import fitted_exponents
from tests.helpers import uneven_layers

SPEC = """
name = "{name}"
fractions = [0.1, [0.0, 0.4]]
models = ["auto", "configuration"]
measures = ["scores", "walk"]

[[generate]]
nodes = 80
ratio = [0.5, 1.0]

[walk]
steps = 3
samples = 2
"""
CASES = "MATCH (c:MuxCase {sweep: $name}) RETURN c.key AS key, toString(c.at) AS at"


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as found:
        yield found


def after_some_cases(db, name):
    deadline = time.monotonic() + 120
    while len(found := db.query(CASES, {"name": name})) < 3 and time.monotonic() < deadline:
        time.sleep(0.02)
    return found


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_dask_gives_the_same_numbers_though_a_worker_dies(db, net, write, cluster):
    spec = write("spec.toml", SPEC.format(name=net))
    killed = psutil.Popen(
        [sys.executable, "-m", "mux_graphdb", "sweep", spec, "--workers=2"], stderr=subprocess.DEVNULL
    )
    early = after_some_cases(db, net)
    for process in [killed, *killed.children(recursive=True)]:
        process.kill()
    killed.wait()
    local = db.sweep(spec)
    cases = db.query(CASES, {"name": net})
    assert 3 <= len(early) < len(cases) == 16
    assert all(case in cases for case in early)
    assert local["error"].isna().all()

    victim, seen = psutil.Process(next(iter(cluster.workers.values())).pid), []
    killer = threading.Thread(target=lambda: (seen.extend(after_some_cases(db, f"{net}-dask")), victim.kill()))
    killer.start()
    remote = db.sweep(write("dask.toml", SPEC.format(name=f"{net}-dask")), cluster.scheduler_address)
    killer.join()
    assert len(seen) < 16
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


@pytest.mark.slow
def test_a_failed_case_does_not_end_the_rest(db, mux, net, write):
    db.import_links(net, uneven_layers().links, truth=True)
    spec = write(f"{net}.toml", f'networks = ["{net}", "missing"]\nfractions = [0.2, [0.1, 0.1, 0.1]]')
    outcome = mux("sweep", spec, "--json", code=1)
    assert [row["error"] is None for row in outcome.json] == [True, False, False, False]
    assert "no network 'missing'" in outcome.err
    query = "MATCH (c:MuxCase {sweep: $net}) WHERE c.error IS NULL RETURN c.accuracy AS accuracy"
    assert db.query(query, {"net": net}) == [{"accuracy": outcome.json[0]["accuracy"]}]


@pytest.mark.parametrize("remote", [False, True])
@pytest.mark.slow
def test_several_networks_at_once_equal_one_at_a_time(db, net, cluster, remote):
    names = [f"{net}-{at}" for at in range(3)]
    for seed, name in enumerate(names):
        db.import_links(name, uneven_layers(seed=seed).links, truth=True)
        db.observe(name, 0.3)
    found = db.reconstruct_all([*names, "missing"], workers=2, scheduler=cluster.scheduler_address if remote else None)
    assert isinstance(found["missing"], InputError)
    for name in names:
        pd.testing.assert_frame_equal(db.result(name).links, db.reconstruct(name).links, check_exact=True)


def test_workers_get_no_caches_which_another_thread_may_be_filling(db, net, monkeypatch):
    names, sent, dumps = [f"{net}-{at}" for at in range(2)], [], pickle.dumps
    for name in names:
        db.import_links(name, uneven_layers(40).links, truth=True)
        db.observe(name, 0.3)
    db.reconstruct_all(names, workers=1)

    def recording(value, *arguments, **named):
        if isinstance(value, Evidence):
            sent.append(value)
        return dumps(value, *arguments, **named)

    monkeypatch.setattr(pickle, "dumps", recording)
    db.reconstruct_all(names, workers=2, model="configuration")
    assert [set(vars(evidence)) for evidence in sent] == [{field.name for field in fields(Evidence)}] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("networks = [", "spec.toml: "),
        ('networks = ["a"]\nfractoins = 1', "no key 'fractoins'"),
        ('networks = ["a"]\nfractions = 25', "between 0 and 1"),
        ("[[generate]]\nsize = 3", "'size'"),
        ('networks = ["a"]\n[walk]\nstep = 3', "'step'"),
        ("seeds = [1]", "needs networks"),
    ],
)
def test_a_wrong_specification_is_refused_before_any_work(db, write, text, words):
    with pytest.raises(InputError, match=words):
        db.sweep(write("spec.toml", text))


def test_the_variance_of_the_estimates_meets_its_bound(db, net):
    grid = {"fractions": [0.5, 1.0], "models": ["configuration"], "measures": ["bound"]}
    rows = db.sweep(Spec(net, generate=[{"nodes": 100, "mean_degree": 12}], **grid), workers=1)
    assert rows["fraction"].tolist() == [0.5, 1.0]
    for row in rows.to_dict("records"):
        assert row["variance"] == pytest.approx(row["bound"], rel=0.12)


def test_the_indicator_is_drawn_for_all_networks_together(db, mux, net, write, tmp_path):
    text = 'models = "configuration"\nmeasures = "indicator"\nfractions = [0.1, 0.8]\n[[generate]]\nnodes = 99\n'
    spec = write(f"{net}.toml", text + "ratio = [0.3, 1]\nlayers = [2, 3]")
    rows = pd.DataFrame(mux("sweep", spec, "--json", "--plot", "a.svg", code=1).json)
    assert (rows["error"].notna() == (rows["layers"] == 3)).all()
    exponents = fitted_exponents(rows[rows["error"].isna()])
    assert len(exponents) == 2
    assert "Fitted exponent s" in (tmp_path / "a.svg").read_text("utf-8")
    assert f"Correlation {rows['indicator'].corr(rows['accuracy']):.2f}" in (tmp_path / "a.svg").read_text("utf-8")


def test_another_specification_of_the_same_file_name_keeps_its_cases(db, write):
    def sweep(folder, seeds):
        grid = f'seeds = {seeds}\nmodels = ["configuration"]\n[[generate]]\nnodes = 30\n'
        db.sweep(write(f"{folder}/grid.toml", grid), workers=1)
        return [row["seed"] for row in db.query("MATCH (c:MuxCase) RETURN c.seed AS seed ORDER BY seed")]

    assert sweep("ours", [0, 1]) == [0, 1]
    assert sweep("theirs", [1, 2]) == [0, 1, 2]
    assert sweep("ours", [3]) == [1, 2, 3]
