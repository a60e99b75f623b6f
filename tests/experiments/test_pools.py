"""Workers that really die, on this machine and under Dask."""

import multiprocessing
import os
import time

import psutil
import pytest

from mux_graphdb import MuxError, MuxWarning, parallel
from mux_graphdb.parallel import open_pool

distributed = pytest.importorskip("distributed")


@pytest.fixture
def task(tmp_path):
    """It adds up its data and its number, but first kills its worker as many times as it is told."""

    def add(data, number, deaths=0):
        marks = list(tmp_path.glob(f"died-{number}-*"))
        if len(marks) < deaths:
            (tmp_path / f"died-{number}-{len(marks)}").touch()
            psutil.Process().kill()
        return sum(data) + number

    return add


def test_a_local_worker_that_dies_fails_only_a_task_that_always_kills_it(task, monkeypatch):
    monkeypatch.setattr(parallel, "TRIES", 2)
    with open_pool(workers=2) as pool:
        data = pool.share([10, 20])
        found = dict(pool.run(task, {number: (data, number, {1: 1, 3: 99}.get(number, 0)) for number in range(6)}))
    assert "worker died each time" in str(found.pop(3))
    assert found == {number: 30 + number for number in (0, 1, 2, 4, 5)}


@pytest.mark.slow
def test_the_sole_dask_worker_is_replaced_and_then_stays_away(task, monkeypatch):
    with (
        distributed.LocalCluster(1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        open_pool(cluster.scheduler_address) as pool,
    ):
        data = pool.share([10, 20])
        found = dict(pool.run(task, {number: (data, number, number == 1) for number in range(4)}))
        assert found == {number: 30 + number for number in range(4)}
        monkeypatch.setattr(parallel, "WORKER_SECONDS", 0.2)
        cluster.scale(0)
        while cluster.scheduler.workers:
            time.sleep(0.05)
        with pytest.raises(MuxError, match="has no workers"):
            list(pool.run(task, {0: (data, 0)}))


def test_simulations_are_spread_over_workers_and_outlive_one(monkeypatch):
    def where(number):
        if number < 0 and multiprocessing.parent_process():
            psutil.Process().kill()
        return number, os.getpid()

    monkeypatch.setenv("MUX_WORKERS", "2")
    monkeypatch.setattr(parallel, "_WORTH_SECONDS", 0)
    numbers, processes = zip(*parallel.map_tasks(where, range(9), "Counting"), strict=True)
    assert numbers == tuple(range(9))
    assert os.getpid() not in processes[1:]
    with pytest.warns(MuxWarning, match="worker died"):
        assert [number for number, _ in parallel.map_tasks(where, [0, 1, -1, 2], "Counting")] == [0, 1, -1, 2]
