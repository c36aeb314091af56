"""The `options` of a reset, which the single, vector and SB3 interfaces check alike, and the type of its `info`."""

from collections.abc import Collection, Mapping
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError

Info = dict[str, Any]
# Other libraries' wrappers read these options for themselves, and then pass them down to the environment as well.
MEANT_FOR_WRAPPERS = ("minari_autoseed",)


def read_reset_options(options: Any, known: Collection[str] = ()) -> Mapping[str, Any]:
    given = {} if options is None else fields.mapping(options, "options")
    for name in given:
        if name not in known and name not in MEANT_FOR_WRAPPERS:
            taken = f"only {', '.join(map(repr, known))}" if known else "none"
            raise CICSError(f"options: reset takes {taken}, got {name!r}")
    return given
