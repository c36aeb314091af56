"""The `cics-gym` command."""

import sys
import warnings
from collections.abc import Sequence

import click

from cics_gym import __version__
from cics_gym.cli import benchmark, explain, listing, play, solve, train
from cics_gym.errors import CICSError
from cics_gym.text import printable

BAD_INPUT, INTERRUPTED = 2, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="cics-gym")
def cli() -> None:
    """Costly information selection: solve instances, train agents, and compare them with exact OPT.

    \b
    Example:
      cics-gym benchmark CICS-PBPI-v0
    """


for module in (listing, solve, explain, play, benchmark, train):
    cli.add_command(module.command)


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _complain(f"warning: {message}")
            return cli.main(arguments, prog_name="cics-gym", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.ClickException as error:
        _complain(f"error: {error.format_message()}")
    except CICSError as error:
        _complain(f"error: {error}")
    except click.Abort:
        return INTERRUPTED
    return BAD_INPUT


def _complain(message: str) -> None:
    print(printable(message), file=sys.stderr)
