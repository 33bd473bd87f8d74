"""Workers that die, and jobs that do not fit in memory."""

import multiprocessing
import subprocess
import sys
import threading
import tracemalloc

import pytest

import netsim
from netsim import limits
from netsim.engines.spread import memory
from tests.support import plain

POSTERIOR = 16 * 100**2 + 8  # as the manual has it


def learners(count, **run):
    run = {"slots": 2, "replications": 4, "stop": "first-death"} | run
    return plain(run, count=count, policy={"kind": "bayes", "grid": 100})


def test_learners_past_the_limit_are_refused():
    with pytest.raises(netsim.InputError, match=r"sensors.policy.grid: 60,000 nodes.* 9.6 GB.*8.0"):
        netsim.run(learners(60_000))


def test_a_job_past_the_free_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "free", lambda: 2e8)
    with pytest.raises(netsim.InputError, match=r"policy.grid: 2,000 nodes.*200.0 MB"):
        netsim.run(learners(2000))
    with pytest.raises(netsim.InputError, match=r"5 nodes x 1,000,000 replications"):
        netsim.run(plain({"replications": 10**6}))


def test_threads_do_not_multiply_the_learners_past_the_limit(monkeypatch):
    netsim.run(learners(2))  # compiling is not measured
    monkeypatch.setattr(limits, "WORKING_BYTES", 10**8)
    tracemalloc.start()
    try:
        netsim.run(learners(500), workers=4)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 500 * POSTERIOR < peak < 10**8


def test_runs_in_one_process_take_turns(monkeypatch):
    monkeypatch.setattr(limits, "WORKING_BYTES", 10**8)
    waits, order = threading.Event(), []

    def second():
        with memory.reserved(7 * 10**7, waits.set):
            order.append("second")

    with memory.reserved(7 * 10**7, lambda: None):
        (thread := threading.Thread(target=second)).start()
        assert waits.wait(60)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


@pytest.mark.parametrize("kill", [True, False])
def test_a_dead_worker_or_ctrl_c_ends_the_pool(kill):
    before = set(multiprocessing.active_children())

    def progress(done):
        if not kill:
            raise KeyboardInterrupt
        for worker in list(set(multiprocessing.active_children()) - before)[:1]:
            worker.kill()

    endless = plain({"slots": 10**8}, battery={"capacity": 999})
    with pytest.raises(
        netsim.InputError if kill else KeyboardInterrupt, match="--workers" * kill or None
    ):
        netsim.run(endless, engine="simpy", workers=2, progress=progress)
    assert set(multiprocessing.active_children()) == before


@pytest.mark.slow
def test_spawned_workers_need_a_main_guard(tmp_path):
    (tmp_path / "study.py").write_text(
        "import netsim\n"
        "from netsim.engines.spread import pool\n"
        "pool.START_METHOD = 'spawn'\n"
        f"netsim.run({plain(count=5000)!r}, engine='simpy', workers=2)\n"
    )
    ran = subprocess.run(
        [sys.executable, "study.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert "InputError" in ran.stderr.splitlines()[-1]
    assert '__name__ == "__main__"' in ran.stderr.splitlines()[-1]
