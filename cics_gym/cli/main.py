"""The `cics-gym` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import click

from cics_gym import __version__
from cics_gym.benchmark.imports import load_plugin
from cics_gym.cli import benchmark, explain, listing, mine, play, report, solve, train
from cics_gym.cli.output import complain
from cics_gym.errors import CICSError, CICSWarning

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cics-gym")
@click.option("--plugin", "plugins", multiple=True, metavar="MODULE", help="Import your own families or policies.")
def cli(plugins: tuple[str, ...]) -> None:
    """Costly information selection: solve instances, train agents, and compare them with exact OPT.

    \b
    Example:
      cics-gym benchmark CICS-PBPI-v0
    """
    for name in plugins:
        load_plugin(name.removesuffix(".py"), str(Path.cwd()))


for module in (listing, solve, explain, play, benchmark, report, train, mine):
    cli.add_command(module.command)


def main(arguments: Sequence[str] | None = None) -> int:
    # The networks are small, and runs go side by side. One thread each is faster, and gives the same sums everywhere.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the terminal cannot show is spelt out
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", CICSWarning)
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            return cli.main(arguments, prog_name="cics-gym", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        complain(f"error: {error.format_message()}")
    except CICSError as error:
        complain(f"error: {error}")
    except click.Abort:
        return INTERRUPTED
    return BAD_INPUT
