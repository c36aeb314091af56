"""Gymnasium environments for Costly Information Combinatorial Selection, with exact optima.

Importing the package registers the environment IDs. Everything else loads on first use.

The names here are the public interface, together with the environment IDs, the command line and the file formats.
Submodules are internal. Wherever an `instance` is taken, a path or a dict does too. Values are costs under the
objective "min" and utilities under "max", and OPT is the best expected result of any policy.
"""

import importlib
import re
from pathlib import Path
from typing import Any

from cics_gym import errors
from cics_gym.envs.registry import register_all
from cics_gym.pickling import HANDED, register_old_paths
from cics_gym.shipped import register_shipped_agents

__version__ = "0.4.0"

# The stub, which shows the public names to type checkers and editors, is the one list of them.
_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_HOMES = {name: module for module, name in re.findall(r"^from cics_gym\.(\S+) import \(?\s*(\w+) as ", _STUB, re.M)}
# `import *` leaves out what needs the `train` extra.
__all__ = sorted(name for name, home in _HOMES.items() if not home.startswith("agents"))


def __getattr__(name: str) -> Any:
    if not (home := _HOMES.get(name) or HANDED.get(name)):
        raise AttributeError(f"module 'cics_gym' has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"cics_gym.{home}"), name)
    except errors.MissingExtraError as error:
        return errors.Unavailable(name, str(error))


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]


register_old_paths()
register_all()
register_shipped_agents()
