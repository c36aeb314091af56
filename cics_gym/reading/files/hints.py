"""Options as the user would type them: flags under the command line, and keyword arguments in Python."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from cics_gym.text import number_text

LISTED_NAMES = 20
_COMMAND = ContextVar[Sequence[str]]("command", default=())


@contextmanager
def hinting_for(command: Sequence[str]) -> Iterator[None]:
    """Write hints as flags inside the block. `command` is what was typed, without the options of the table."""
    outer = _COMMAND.set(command)
    try:
        yield
    finally:
        _COMMAND.reset(outer)


def shell_line(words: Iterable[str], windows: bool = os.name == "nt") -> str:
    """Quote the words of a command for this platform's shell. cmd.exe knows only double quotes."""
    if not windows:
        return shlex.join(words)

    def quoted(word: str) -> str:
        # Backslashes are doubled where a quote follows, the closing one included.
        return '"' + re.sub(r'(\\*)("|$)', r"\1\1\2\2", word) + '"'

    return " ".join(word if re.fullmatch(r"[\w@+=:./\\-]+", word) else quoted(word) for word in words)


def as_typed(**options: Any) -> str:
    """Write these options in the form that the caller uses."""
    if _COMMAND.get():
        return shell_line(word for name, option in options.items() for word in _flags(name, option))
    return ", ".join(f"{name}={option!r}" for name, option in options.items())


def whole_command(**options: Any) -> str:
    """Return the user's command with these options of the table, or in Python the options alone."""
    return f"{shell_line(_COMMAND.get())} {as_typed(**options)}".strip()


def was_typed(name: str) -> bool:
    """Say whether the user's command has the flag for this option, outside those of the table."""
    return flag_of(name) in _COMMAND.get()


def quoted_list(names: Sequence[str], most: int = LISTED_NAMES) -> str:
    """List users' names for a message, which stays short however many or long they are."""
    shown = ", ".join(repr(name if len(name) <= 60 else f"{name[:57]}...") for name in names[:most])
    return f"{shown} and {len(names) - most:,} more" if len(names) > most else shown


def counted(count: int, noun: str) -> str:
    """Return a phrase such as "1 row" or "2,000 rows"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def flag_of(name: str) -> str:
    return "--column" if name == "columns" else f"--{name.replace('_', '-')}"


def _flags(name: str, option: Any) -> list[str]:
    flag = flag_of(name)
    if option is True:
        return [flag]
    if isinstance(option, Mapping):
        arguments = [f"{key}={_argument(item)}" for key, own in option.items() for item in _listed(own)]
    else:
        arguments = list(map(_argument, _listed(option)))
    return [word for argument in arguments for word in (flag, argument)]


def _listed(option: Any) -> Sequence[Any]:
    return option if isinstance(option, list | tuple) else [option]


def _argument(item: Any) -> str:
    if item is None:
        return ""
    return number_text(item) if isinstance(item, float) else str(item)
