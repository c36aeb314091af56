"""Sharing independent jobs out. A lost worker loses no job.

Jobs are taken from their iterable only a little ahead of need, so a caller can still decide against later ones.
"""

import itertools
import os
import queue
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any, Protocol

from cics_gym.benchmark.workers.orders import Order
from cics_gym.benchmark.workers.sandbox import Sandbox


class Executor(Protocol):
    def run(self, work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        """Yield each job with its result or a `Crash`, in any order."""

    def close(self) -> None: ...


class InProcess:
    """This executor is for our own code only, since nothing is isolated and no time limit applies."""

    def run(self, work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        return ((job, work(job)) for job in jobs)

    def close(self) -> None:
        """There is nothing to release."""


class LocalProcesses:
    def __init__(self, workers: int) -> None:
        self._sandboxes = [Sandbox() for _ in range(workers)]
        self._idle: queue.LifoQueue[Sandbox] = queue.LifoQueue()
        for sandbox in self._sandboxes:
            self._idle.put(sandbox)
        self._threads = ThreadPoolExecutor(workers)

    def _run_one(self, order: Order) -> Any:
        sandbox = self._idle.get()
        try:
            return sandbox.run(order)
        finally:
            self._idle.put(sandbox)

    def run(self, work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting, running = iter(jobs), dict[Future[Any], Any]()
        while True:
            # One job more is queued than there are workers, so that none waits while a result is written.
            for job in itertools.islice(waiting, len(self._sandboxes) + 1 - len(running)):
                running[self._threads.submit(self._run_one, Order.of(work, job))] = job
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()

    def close(self) -> None:
        for sandbox in self._sandboxes:
            sandbox.close()
        self._threads.shutdown(cancel_futures=True)


def make_executor(workers: int, scheduler: str | None = None, *, isolated: bool = False) -> Executor:
    """Choose where jobs run. With `isolated`, even one worker is a process of its own."""
    if scheduler:
        from cics_gym.benchmark.workers.cluster import DaskCluster

        return DaskCluster(scheduler)
    return LocalProcesses(workers) if workers > 1 or isolated else InProcess()


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
