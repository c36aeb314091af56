"""The process behind a `Sandbox`. It reads orders from its standard input and answers on its standard output."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from typing import IO, Any

from cics_gym.kernels.activity import announce_compiles, warming_up

STARTED, RESULT, ERROR, WARNING, EXTENSION = range(5)
# The parent hears this often how long kernels have been warming up, which it adds to the time limit.
REPORT_SECONDS = 0.05
# A process that a vanished client left on a cluster goes away by itself.
IDLE_SECONDS = 300


def _listen(orders: IO[bytes], inbox: "queue.Queue[Any]") -> None:
    try:
        while True:
            inbox.put(pickle.load(orders))
    finally:  # the parent is gone, even if it was killed in the middle of a job
        os._exit(0)


def _report_warming_up(reply: Callable[[int, Any], None]) -> None:
    told = 0.0
    while True:
        time.sleep(REPORT_SECONDS)
        if (seconds := warming_up.seconds()) > told:
            reply(EXTENSION, seconds - told)
            told = seconds


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    orders, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # From here on, whatever a policy prints goes to stderr, and it cannot read our orders.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout = sys.stderr

    def reply(kind: int, content: Any) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    from cics_gym.errors import CICSError, CICSWarning

    show = warnings.showwarning
    warnings.showwarning = lambda message, category, *rest, **named: (
        reply(WARNING, str(message)) if category is CICSWarning else show(message, category, *rest, **named)
    )
    announce_compiles(lambda line: print(line, flush=True))
    threading.Thread(target=_report_warming_up, args=(reply,), daemon=True).start()
    inbox: queue.Queue[Any] = queue.Queue()
    threading.Thread(target=_listen, args=(orders, inbox), daemon=True).start()
    while True:
        try:
            order = inbox.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            os._exit(0)
        try:
            work = order.accept()
            reply(STARTED, None)
            reply(RESULT, work())
        except (CICSError, OSError) as error:
            reply(ERROR, error)
        except Exception:
            reply(ERROR, RuntimeError(f"a worker failed:\n{traceback.format_exc()}"))
