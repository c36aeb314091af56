"""`cics-gym compile`."""

import time

import click

from cics_gym.cli.output import complain, json_flag, print_json, say
from cics_gym.errors import CICSError


@click.command("compile")
@json_flag
def command(as_json: bool) -> None:
    """Compile all hot loops into numba's cache, so that no later job waits for that. It takes a few minutes.

    Run it when you build a container, or once before a cluster's jobs start. NUMBA_CACHE_DIR sets the folder.

    \b
    Example:
      cics-gym compile
    """
    from cics_gym.benchmark.warm_up import WORKLOADS
    from cics_gym.kernels.tiers import cache_problem, compiling_at_once, jit_mode

    if jit_mode() == "never":
        raise CICSError("nothing is compiled under CICS_GYM_JIT=never or NUMBA_DISABLE_JIT=1; unset it")
    seconds = {}
    for number, (name, work) in enumerate(WORKLOADS.items(), 1):
        complain(f"{number} of {len(WORKLOADS)}: {name} ...")
        started = time.monotonic()
        with compiling_at_once():
            work()
        seconds[name] = round(time.monotonic() - started, 1)
        if problem := cache_problem():
            raise CICSError(problem)
    print_json({"seconds": seconds}) if as_json else say(f"The cache is full, after {sum(seconds.values()):.0f} s.")
