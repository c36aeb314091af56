"""Running independent jobs here, in local processes, or on a Dask cluster. A lost worker loses no job."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from cics_gym.benchmark.imports import PLUGINS, load_plugin
from cics_gym.errors import CICSError, require_extra

CONNECT_SECONDS = 10
# A job is given up once its process has died this often with no other job in it.
DEATHS = 2


class Crash(CICSError):
    """Stands in for the result of a job that keeps killing its process."""


class Executor(Protocol):
    def run(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each job's position and result, in any order."""

    def close(self) -> None: ...


class InProcess:
    def run(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        return enumerate(map(work, jobs))

    def close(self) -> None:
        """There is nothing to release."""


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle

    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


class LocalProcesses:
    """Each worker is a pool of its own, so that a death points at one job and disturbs no other."""

    def __init__(self, workers: int) -> None:
        self._pools = [self._new_pool() for _ in range(workers)]

    @staticmethod
    def _new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)

    def _submit(self, worker: int, work: Callable[[Any], Any], job: Any) -> Future[Any]:
        try:
            return self._pools[worker].submit(_Bound(work, job))
        except BrokenProcessPool:
            self._pools[worker].shutdown()
            self._pools[worker] = self._new_pool()
            return self._pools[worker].submit(_Bound(work, job))

    def run(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting, idle = deque((position, 0) for position in range(len(jobs))), list(range(len(self._pools)))
        running: dict[Future[Any], tuple[int, int, int]] = {}
        while waiting or running:
            while waiting and idle:
                (position, deaths), worker = waiting.popleft(), idle.pop()
                running[self._submit(worker, work, jobs[position])] = worker, position, deaths
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, position, deaths = running.pop(future)
                idle.append(worker)
                if not isinstance(future.exception(), BrokenProcessPool):
                    yield position, future.result()
                elif deaths + 1 < DEATHS:
                    waiting.appendleft((position, deaths + 1))
                else:
                    yield position, Crash("its process died each time that it was tried")

    def close(self) -> None:
        for pool in self._pools:
            # After Ctrl-C a job may still be running, and the pool has no public way to stop it.
            for process in list((pool._processes or {}).values()):
                process.terminate()
            pool.shutdown(cancel_futures=True)


class DaskCluster:
    def __init__(self, address: str) -> None:
        require_extra("cluster", "distributed", "--scheduler")
        from distributed import Client

        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CICSError(f"scheduler: cannot connect to {address}: {error}") from None

    def run(self, work: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker, as_completed

        futures = {self._client.submit(_Bound(work, job), pure=False): position for position, job in enumerate(jobs)}
        for future in as_completed(futures, loop=self._client.loop):
            try:
                result = future.result()
            except KilledWorker:
                result = Crash("its worker died each time that it was tried")
            yield futures.pop(future), result

    def close(self) -> None:
        self._client.close()


class _Bound:
    """A job with the plugins that it needs. Unwrapped, Dask would take its tuples apart as tasks of its own."""

    def __init__(self, work: Callable[[Any], Any], job: Any) -> None:
        self._work, self._job, self._plugins = work, job, dict(PLUGINS)

    def __call__(self) -> Any:
        for name, folder in self._plugins.items():
            load_plugin(name, folder)
        return self._work(self._job)


def make_executor(workers: int, scheduler: str | None = None) -> Executor:
    if scheduler:
        return DaskCluster(scheduler)
    return LocalProcesses(workers) if workers > 1 else InProcess()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
