"""Neither Ctrl-C nor a fork at a bad moment leaves the compiler broken."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.heavy
COMPILING = os.environ | {"CICS_GYM_JIT": "always"}
START = """
import os, signal, sys, threading, time
import cics_gym as cg

def solve():
    assert cg.solve(cg.example_path("peeking-gap")).value == 1.875
"""
INTERRUPTED = """
class Interrupting:
    def find_spec(self, name, *_):
        if name == sys.argv[1]:
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with Ctrl-C ignored
sys.meta_path.insert(0, Interrupting())
try:
    solve()
    sys.exit("it was not interrupted")
except KeyboardInterrupt:
    solve()
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
FORKED = """
from cics_gym.kernels import activity, backend
compile_kernel, compiling = backend.compile_kernel, threading.Event()
def slowly_at_first(*given):
    if not compiling.is_set():
        compiling.set()
        time.sleep(1)
    return compile_kernel(*given)
backend.compile_kernel = slowly_at_first
threading.Thread(target=solve).start()
assert compiling.wait(100)
if not (child := os.fork()):
    signal.alarm(100)
    solve()
    before = activity.clock()
    time.sleep(0.1)
    os._exit(int(activity.clock() - before < 0.05))
assert os.waitpid(child, 0)[1] == 0
"""
HELD = """
from cics_gym.locks import Lock, cached_property
lock, inside, ended = Lock(), threading.Event(), threading.Event()
class Slow:
    @cached_property
    def answer(self):
        if threading.current_thread() is not threading.main_thread():
            with lock:
                inside.set()
                ended.wait()
        return 42
threading.Thread(target=lambda: Slow().answer).start()
inside.wait()
if not (child := os.fork()):
    signal.alarm(20)
    try:
        answer = Slow().answer
        with lock:
            os._exit(1)
    except cg.CICSError:
        os._exit(answer - 42)
ended.set()
assert os.waitpid(child, 0)[1] == 0
"""


@pytest.mark.parametrize("module", ["numba.core.errors", "numba.core.dispatcher", "numba.cpython.unicode"])
def test_ctrl_c_while_numba_is_imported_arrives_and_breaks_nothing(module):
    subprocess.run(
        [sys.executable, "-W", "error", "-c", START + INTERRUPTED, module], check=True, timeout=300, env=COMPILING
    )


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_child_that_is_forked_while_another_thread_compiles_can_compile_and_keeps_time():
    subprocess.run([sys.executable, "-c", START + FORKED], check=True, timeout=300, env=COMPILING)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_forked_child_waits_for_no_lock_of_a_thread_that_it_lacks():
    subprocess.run([sys.executable, "-c", START + HELD], check=True, timeout=60)
