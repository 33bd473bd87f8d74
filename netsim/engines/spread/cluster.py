"""Run work on a Dask cluster. Everything that a task needs travels with it: no disk is shared."""

import contextlib
import itertools
import logging
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from netsim.engines.batch import Batch
from netsim.engines.plan import Plan
from netsim.engines.spread import workers
from netsim.errors import InputError
from netsim.version import __version__

T = TypeVar("T")
CONNECT_SECONDS, WORKER_SECONDS = 10, 600
_BATCH_WORK = {"compiled": 1e9, "simpy": 1e6}  # node-slots: long enough to hide the latency


def _version() -> str:
    return __version__


def _same(value: T) -> T:
    return value


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address

    @property
    def threads(self) -> int:
        return max(sum(self.client.nthreads().values()), 1)

    def each(
        self, work: Callable[..., T], jobs: Iterable[tuple[Any, ...]], tick: Callable[[], None]
    ) -> Iterator[T]:
        """The results of `work(*job)`, in any order. Dask runs a lost worker's tasks again."""
        import distributed

        waiting, running = iter(jobs), set[Any]()
        try:
            while True:
                more = itertools.islice(waiting, max(3 * self.threads - len(running), 0))
                running |= {
                    self.client.submit(_checked, __version__, work, *job, pure=False)
                    for job in more
                }
                if not running:
                    return
                if not (ended := [future for future in running if future.done()]):
                    time.sleep(0.02)
                for future in ended:
                    running.remove(future)
                    yield future.result()
                tick()
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise InputError(
                f"scheduler {self.address}: the cluster failed ({error!s:.200}). "
                "Check it, and run this again."
            ) from None

    def play_all(
        self,
        plan: Plan,
        engine: str,
        rows: range,
        collect: Callable[[Batch], None],
        progress: workers.Progress,
    ) -> None:
        # A task, unlike scattered data, can be made again if the worker that holds it is lost.
        sent = self.client.submit(_same, plan, pure=False)
        done = 0

        def tick() -> None:
            progress(done / len(rows))

        jobs = (
            (sent, engine, *job)
            for job in workers.split(plan, rows, _BATCH_WORK[engine], 4 * self.threads)
        )
        for batch in self.each(workers.play, jobs, tick):
            collect(batch)
            done += len(batch.nodes)


def _checked(version: str, work: Callable[..., T], *arguments: Any) -> T:
    """Workers may join at any time, so each task checks for itself."""
    if version != __version__:
        raise InputError(
            f"A worker has netsim {__version__}, and this is {version}. "
            "Install the same one on all."
        )
    return work(*arguments)


@contextlib.contextmanager
def connect(address: str | None) -> Iterator[Cluster | None]:
    if address is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. In netsim's checkout, run: pip install '.[cluster]'"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its failures are reported here
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler {address}: cannot connect ({error}). Start one with `dask scheduler`."
        ) from None
    with client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
            client.run(_version)
        except (TimeoutError, ImportError) as error:
            raise InputError(
                f"scheduler {address}: no worker is ready ({error}). "
                "Start some with `dask worker`, where netsim is installed."
            ) from None
        yield Cluster(client, address)
