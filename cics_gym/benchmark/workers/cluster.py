"""Jobs on a Dask cluster. Each worker runs them in a sandbox that is new for the run, and keeps no old module."""

import contextlib
import itertools
import logging
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any

from cics_gym.benchmark.workers.orders import Crash, Order
from cics_gym.benchmark.workers.sandbox import Sandbox
from cics_gym.errors import CICSError, require_extra, warn

CONNECT_SECONDS = 10
CHECK_SECONDS = 2.0
JOBS_PER_THREAD = 3
NOISY_LOGGERS = ("distributed.client", "distributed.batched", "distributed.comm.tcp", "tornado.application")
# A worker keeps a sandbox for each run and thread.
_SANDBOXES: dict[tuple[str, int], Sandbox] = {}


def _run_order(run: str, order: bytes) -> Any:
    return _SANDBOXES.setdefault((run, threading.get_ident()), Sandbox()).run(pickle.loads(order))


def _end_run(run: str) -> None:
    for key in [key for key in list(_SANDBOXES) if key[0] == run]:
        _SANDBOXES.pop(key).close()


def _on_worker(name: str) -> Callable[..., Any]:
    """Wrap a function of this module in a closure. That travels whole, so a worker without the module can say so."""
    module = __name__

    def call(*arguments: Any) -> Any:
        import importlib

        try:
            function = getattr(importlib.import_module(module), name)
        except (ImportError, AttributeError) as error:
            raise ImportError(f"a worker has another version of cics-gym, or none ({error})") from None
        return function(*arguments)

    return call


class DaskCluster:
    def __init__(self, address: str) -> None:
        require_extra("cluster", "distributed", "--scheduler")
        from distributed import Client

        self._address, self._run = address, uuid.uuid4().hex
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise CICSError(f"scheduler: cannot connect to {address}: {error}") from None
        # Dask logs a traceback for each failure that we report in one line.
        self._levels = {name: logging.getLogger(name).level for name in NOISY_LOGGERS}
        for name in NOISY_LOGGERS:
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._threads, self._checked = -1, -CHECK_SECONDS

    def run(self, work: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Any, Any]]:
        waiting, running, finished = iter(jobs), dict[Any, Any](), queue.Queue[Any]()
        while True:
            self._check()
            for job in itertools.islice(waiting, max(0, JOBS_PER_THREAD * max(1, self._threads) - len(running))):
                with self._connected():
                    order = pickle.dumps(Order.of(work, job))
                    future = self._client.submit(_on_worker("_run_order"), self._run, order, pure=False)
                running[future] = job
                future.add_done_callback(finished.put)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=CHECK_SECONDS)
                yield running.pop(future), self._result(future)

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            with self._connected():
                return future.result()
        except KilledWorker:
            return Crash("its worker died each time that it was tried")
        except ImportError as error:
            raise CICSError(f"scheduler: {error}") from None

    def _check(self) -> None:
        """Count the cluster's threads, and say so when it has none."""
        if time.monotonic() - self._checked < CHECK_SECONDS:
            return
        with self._connected():
            threads = sum(self._client.nthreads(callback_timeout=CONNECT_SECONDS * 3).values())
        if not threads and self._threads:
            warn(f"the cluster at {self._address} has no workers; waiting for one to join")
        self._threads, self._checked = threads, time.monotonic()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        from distributed.comm import CommClosedError

        try:
            yield
        except Exception as error:
            is_lost = isinstance(error, CancelledError | CommClosedError | TimeoutError)
            if self._client.status == "running" and not is_lost:
                raise
            raise CICSError(f"scheduler: lost the connection to {self._address}; run again to resume") from None

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the cluster may be gone, and its sandboxes then end by themselves
            if self._client.status == "running":
                self._client.run(_on_worker("_end_run"), self._run, on_error="ignore", callback_timeout=CONNECT_SECONDS)
        with contextlib.suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)
        for name, level in self._levels.items():
            logging.getLogger(name).setLevel(level)
