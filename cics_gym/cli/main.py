"""The `cics-gym` command."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import click

from cics_gym import __version__
from cics_gym.benchmark.user_code.plugins import load_plugin
from cics_gym.cli import benchmark, compiling, explain, listing, mine, play, report, solve, train
from cics_gym.cli.output import complain
from cics_gym.errors import CICSError, CICSWarning
from cics_gym.kernels.activity import announce_compiles

BAD_INPUT, INTERRUPTED, TERMINATED = 2, 130, 143


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cics-gym")
@click.option("--plugin", "plugins", multiple=True, metavar="MODULE", help="Import your own families or policies.")
def cli(plugins: tuple[str, ...]) -> None:
    """Costly information selection: solve instances, train agents, and compare them with exact OPT.

    \b
    Example:
      cics-gym benchmark CICS-PBPI-v0
    """
    click.get_current_context().call_on_close(announce_compiles(complain))
    for name in plugins:
        load_plugin(name.removesuffix(".py"), str(Path.cwd()))


for module in (listing, solve, explain, play, benchmark, report, train, mine, compiling):
    cli.add_command(module.command)


class Terminated(BaseException):
    """SIGTERM, as sent at a cluster's walltime, raises this. Unwinding stops workers and tidies the results file."""


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def main(arguments: Sequence[str] | None = None) -> int:
    # The networks are small, and runs go side by side. One thread each is faster, and gives the same sums everywhere.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is spelt out
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), _unwinding_on_sigterm():
            warnings.simplefilter("default", CICSWarning)
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            status = _run(arguments)
            sys.stdout.flush()
            return status
    except click.ClickException as error:
        complain(f"error: {error.format_message()}")
    except CICSError as error:
        complain(f"error: {error}")
    except OSError as error:
        complain(f"error: {_describe(error)}")
    except click.Abort as abort:
        if isinstance(abort.__cause__, EOFError):  # click takes any of these for Ctrl-D, but we never prompt through it
            raise abort.__cause__ from None
        return INTERRUPTED
    except Terminated:
        return TERMINATED
    return BAD_INPUT


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return cli.main(arguments, prog_name="cics-gym", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0


def _describe(error: OSError) -> str:
    try:
        sys.stdout.flush()
    except OSError:
        # Python would try the flush once more on its way out, and print a traceback.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return f"cannot write to standard output: {error.strerror}"
    return f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error)
