"""A real Dask scheduler and workers on loopback, one of which is killed midway."""

import json
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

import netsim
from netsim.engines.spread import cluster
from tests.support import plain

distributed = pytest.importorskip("distributed")


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and its three workers, which start in a folder of their own."""
    home = tmp_path / "elsewhere"
    home.mkdir()

    def start(*words):
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *common], cwd=home, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")]
    try:
        for _ in range(1200):
            if (home / "scheduler.json").exists() and (
                text := (home / "scheduler.json").read_text()
            ):
                break
            time.sleep(0.05)
        address = json.loads(text)["address"]
        processes += [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(3)]
        with cluster.connect(address) as connected:
            connected.client.wait_for_workers(3, timeout=60)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def killing(worker):
    def progress(done):
        if 0 < done < 1:
            worker.kill()

    return progress


@pytest.mark.slow
def test_a_cluster_that_loses_workers_gives_the_local_results(dask, tmp_path, monkeypatch):
    address, workers = dask
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nodes.csv").write_text("id,x,y\na,0,0\nb,1,1\n")
    scenario = netsim.load(plain({"replications": 300}, count=None, positions="nodes.csv"))
    vary = {"nodes.sensors.battery.initial": "1:19"}
    local, local_run = netsim.sweep(scenario, vary), netsim.run(scenario)
    remote = netsim.sweep(scenario, vary, scheduler=address, progress=killing(workers[0]))
    pd.testing.assert_frame_equal(remote.table, local.table, check_exact=True)
    (tmp_path / "nodes.csv").unlink()  # the workers need no file
    remote_run = netsim.run(scenario, scheduler=address, progress=killing(workers[1]))
    pd.testing.assert_frame_equal(remote_run.nodes, local_run.nodes, check_exact=True)
    assert [worker.wait(10) for worker in workers[:2]] == [-9, -9]


@pytest.fixture
def empty():
    """A scheduler in this process, with no workers yet."""
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as local:
        yield local


def test_a_scheduler_with_no_workers_says_so(empty, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "QUIET_SECONDS", 0)
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.5)
    with pytest.raises(netsim.InputError, match="no worker came"):
        netsim.run(plain(), scheduler=empty.scheduler_address)
    assert caplog.text.count("has no workers") == 1


def test_a_worker_without_netsim_is_named(empty, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 60)
    (tmp_path / "netsim.py").write_text("raise ModuleNotFoundError('No module named netsim')")
    words = f"-m dask worker {empty.scheduler_address} --no-nanny --no-dashboard --host 127.0.0.1"
    words += " --dashboard-address 127.0.0.1:0"
    with subprocess.Popen([sys.executable, *words.split()], cwd=tmp_path) as worker:
        try:
            with pytest.raises(netsim.InputError, match=r"the worker tcp:.* lacks netsim"):
                netsim.run(plain(), scheduler=empty.scheduler_address)
        finally:
            worker.kill()


@pytest.mark.parametrize(
    ("verb", "more"),
    [("run", {}), ("run", {"engine": "simpy"}), ("sweep", {"vary": {"run.seed": "1,2"}})],
)
def test_ctrl_c_ends_the_tasks_that_are_running(empty, verb, more):
    empty.scale(1)
    empty.wait_for_workers(1)
    (worker,) = empty.workers.values()

    def progress(done):
        if any("task" in str(key) for key in list(worker.active_keys)):
            raise KeyboardInterrupt

    slots = 10**9 if "engine" in more else 10**11
    endless = plain({"slots": slots, "replications": 2}, battery={"capacity": 999, "initial": 900})
    with pytest.raises(KeyboardInterrupt):
        getattr(netsim, verb)(endless, scheduler=empty.scheduler_address, progress=progress, **more)
    for _ in range(1200):
        if not worker.state.tasks:
            break
        time.sleep(0.05)
    assert not worker.active_keys


def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.5)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        with pytest.raises(netsim.InputError, match="cannot connect"):
            netsim.run(plain(), scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
