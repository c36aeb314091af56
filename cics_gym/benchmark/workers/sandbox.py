"""Process isolation: a sandbox is a process of its own, for jobs that may crash, hang or print.

It is a plain subprocess, since a Dask worker may not start a `multiprocessing` one. It is new for each run, so it
always imports the user's files as they are now.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

from cics_gym.benchmark.workers.child import ERROR, EXTENSION, RESULT, STARTED, WARNING
from cics_gym.benchmark.workers.orders import Crash, Order, Overrun
from cics_gym.errors import warn

# A job is given up once its process has died this often with no other job in it.
DEATHS = 2
# Importing a policy gets this long, beside the time limit of the job itself.
PREPARATION_SECONDS = 600
DIED = -1


class Sandbox:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._replies: queue.Queue[tuple[int, Any]] = queue.Queue()
        self._lock, self._closed = threading.Lock(), False

    def run(self, order: Order) -> Any:
        """Return the job's result, or a `Crash`. An error that the job raises is raised here."""
        for _ in range(DEATHS):
            if (process := self._running_process()) is None:
                return Crash("the run was stopped")
            try:
                kind, content = self._exchange(process, order)
            except queue.Empty:
                self._stop()
                return Overrun(f"it passed the time limit of {order.time_limit:g} s on one instance")
            if kind == ERROR:
                raise content
            if kind == RESULT:
                return content
            self._stop()
        return Crash(f"its process died each time that it was tried ({_cause(process.returncode)})")  # type: ignore[union-attr]

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _exchange(self, process: "subprocess.Popen[bytes]", order: Order) -> tuple[int, Any]:
        replies, limit = self._replies, order.time_limit
        with contextlib.suppress(OSError, ValueError):  # a dead process shows in its replies
            assert process.stdin is not None
            process.stdin.write(pickle.dumps(order))
            process.stdin.flush()
        deadline = time.monotonic() + (limit or 0) + PREPARATION_SECONDS
        while True:
            kind, content = replies.get(timeout=max(0, deadline - time.monotonic()) if limit else None)
            if kind == STARTED:
                deadline = time.monotonic() + (limit or 0)
            elif kind == EXTENSION:
                deadline += content
            elif kind == WARNING:
                warn(content)
            else:
                return kind, content

    def _running_process(self) -> "subprocess.Popen[bytes] | None":
        if self._process is not None and self._process.poll() is not None:
            self._stop()
        with self._lock:
            if self._process is None and not self._closed:
                command = [sys.executable, "-P", "-c", f"from {__package__}.child import serve; serve()"]
                variables = {"OMP_NUM_THREADS": "1", **os.environ}
                variables["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
                self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)
                self._replies = queue.Queue()
                threading.Thread(target=_relay, args=(self._process.stdout, self._replies), daemon=True).start()
            return self._process

    def _stop(self) -> None:
        with self._lock:
            process, self._process = self._process, None
            if process is not None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0 if self._closed else 0.2)  # one that is dying should say of what
                process.kill()
                process.wait()
                with contextlib.suppress(OSError):
                    assert process.stdin is not None
                    process.stdin.close()
                self._replies.put((DIED, None))


def _relay(stream: IO[bytes], replies: "queue.Queue[tuple[int, Any]]") -> None:
    with stream:
        try:
            while True:
                replies.put(pickle.load(stream))
        except Exception:  # the end of the stream, or half a reply
            replies.put((DIED, None))


def _cause(status: int) -> str:
    return f"status {status}" if status >= 0 else signal.strsignal(-status) or f"signal {-status}"
