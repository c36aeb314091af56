"""Running the real command line in a process of its own."""

import subprocess
import sys
import time

CICS_GYM = [sys.executable, "-m", "cics_gym"]


def start(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([*CICS_GYM, *map(str, arguments)], **options)


def finish(process, timeout=300):
    """Its status, its stdout, and the lines of its stderr that are not progress."""
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return process.returncode, out, [line for line in err.splitlines() if " ..." not in line[-9:]]


def run(*arguments, timeout=300, **options):
    return finish(start(*arguments, **options), timeout)


def wait_until(condition, process):
    deadline = time.monotonic() + 300
    while not condition():
        assert process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.002)
