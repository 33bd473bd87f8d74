"""Spread a run's batches over the local cores, with progress and a prompt stop."""

import concurrent.futures as futures
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator

import numpy as np

from analysis.numerics.arrays import Ints
from netsim.engines.batch import DONE, STOP, Batch
from netsim.engines.compiled import apart
from netsim.engines.plan import Plan

Progress = Callable[[float], None]
"""Called now and then with the share of the work that is done."""

Jobs = Iterator[tuple[int, int]]
_BATCH_WORK = {"compiled": 3e7, "simpy": 3e5}  # node-slots
_MAX_ROWS = 8192
_plan: Plan  # in a worker process


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def split(plan: Plan, rows: range, work: float, parts: int) -> Jobs:
    """(first row, rows) of batches of about `work` node-slots; at least `parts`, if possible."""
    size = max(1, min(int(work / plan.world.slots), _MAX_ROWS, -(-len(rows) // parts)))
    if plan.wiring is not None:
        size = plan.nodes * max(1, size // plan.nodes)
    return ((first, min(size, rows.stop - first)) for first in range(rows.start, rows.stop, size))


def play(
    plan: Plan, engine: str, first: int, rows: int, tick: Progress = lambda row: None
) -> Batch:
    """Play one batch in this thread. The SimPy engine tells `tick` which row it has reached."""
    if engine == "compiled":
        return apart.play(plan, first, rows, np.zeros(2, dtype=np.int64))
    from netsim.engines import processes

    return processes.play(plan, first, rows, tick)


def play_all(
    plan: Plan,
    engine: str,
    rows: range,
    workers: int | None,
    collect: Callable[[Batch], None],
    progress: Progress,
) -> None:
    """Play `rows`, and hand each batch to `collect`, in any order and from any thread."""
    workers = workers or (cores() if engine == "compiled" else 1)
    jobs = split(plan, rows, _BATCH_WORK[engine] / (30 if plan.lessons else 1), 4 * workers)
    if engine == "compiled":
        _in_threads(plan, jobs, workers, collect, lambda done: progress(done / len(rows)))
        return
    if workers == 1:
        for job in jobs:
            collect(play(plan, engine, *job, lambda row: progress((row - rows.start) / len(rows))))
        return
    done = 0
    for batch in _in_processes(plan, jobs, min(workers, len(rows))):
        collect(batch)
        done += len(batch.nodes)
        progress(done / len(rows))


def _in_threads(
    plan: Plan, jobs: Jobs, workers: int, collect: Callable[[Batch], None], progress: Progress
) -> None:
    """Kernels release the interpreter lock, so threads use every core and share the plan."""
    play(plan, "compiled", 0, 0)  # compile here, where Ctrl-C is heard
    controls = np.zeros((workers, 16), dtype=np.int64)  # a cache line or more for each
    finished, lock = [0] * workers, threading.Lock()

    def work(number: int, control: Ints) -> None:
        while not control[STOP]:
            with lock:
                job = next(jobs, None)
            if job is None:
                return
            collect(apart.play(plan, *job, control))
            control[DONE] = 0
            finished[number] += job[1]

    with futures.ThreadPoolExecutor(workers) as pool:
        try:
            running = {pool.submit(work, *each) for each in enumerate(controls)}
            while running:
                ended, running = futures.wait(running, 0.1, futures.FIRST_EXCEPTION)
                for future in ended:
                    future.result()
                progress(sum(finished) + controls[:, DONE].sum() / plan.world.slots)
        finally:
            controls[:, STOP] = 1


def _in_processes(plan: Plan, jobs: Jobs, workers: int) -> Iterator[Batch]:
    # A forked worker inherits a user's objects, even those defined in a notebook.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with context.Pool(workers, _adopt, (plan,)) as pool:
        yield from pool.imap_unordered(_play_adopted, jobs)


def _adopt(plan: Plan) -> None:
    global _plan
    _plan = plan
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it, and ends the pool


def _play_adopted(job: tuple[int, int]) -> Batch:
    return play(_plan, "simpy", *job)
