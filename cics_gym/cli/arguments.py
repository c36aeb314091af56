"""Arguments that several commands share."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from cics_gym.errors import CICSError
from cics_gym.model.instance import Instance
from cics_gym.storage import example_files


def _read_options(context: click.Context, parameter: click.Parameter, pairs: Sequence[str]) -> dict[str, Any]:
    options = {}
    for pair in pairs:
        name, equals, raw = pair.partition("=")
        if not equals:
            raise click.BadParameter(f"expected NAME=VALUE, got {pair!r}")
        try:
            options[name] = json.loads(raw)
        except ValueError:
            options[name] = raw
    return options


env_options = click.option(
    "--set",
    "options",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_read_options,
    help="A keyword argument of the environment, such as n=12. May be repeated.",
)


def find_file(given: str) -> Path:
    """A path, or else a shipped example: `peeking-gap` and `envs/peeking-gap.json` work from anywhere."""
    if not Path(given).exists():
        for example in example_files():
            if given in (example.stem, example.name, f"envs/{example.name}"):
                return example
    return Path(given)


def load_instance(given: str) -> Instance:
    return Instance.load(find_file(given))


def is_env_id(target: str) -> bool:
    return target.upper().removeprefix("CICS_GYM:").startswith("CICS-") and not Path(target).exists()


def resolve_target(target: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """An ID or a file, as an environment ID and its options."""
    if is_env_id(target):
        return target, options
    if "instance" in options:
        raise CICSError("instance: is set by the file that was given")
    return "CICS-v0", {**options, "instance": load_instance(target)}
