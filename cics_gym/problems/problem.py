"""Distributions over instances, built from an environment's keyword arguments."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError, UnknownOptionError, located
from cics_gym.locks import cached_property
from cics_gym.model.instance import Instance, as_instance
from cics_gym.problems.source import Source
from cics_gym.reading.files.table_options import TABLE_OPTIONS

SPLITS = ("train", "validation", "test")
SPLIT_SIZES = {"train": 1000, "validation": 100, "test": 200}
# Every environment takes these, beside its problem's own options.
ENV_OPTIONS = ("observation", "scramble", "reward", "illegal_action", "render_mode")
OWN_OPTIONS = ("instance", "objective", "k", *TABLE_OPTIONS)


class Problem(ABC):
    # If this is set, pictures show the alternatives as parallel paths.
    as_paths = False

    @property
    @abstractmethod
    def source(self) -> Source:
        """Return what the environment draws its episodes from."""

    @abstractmethod
    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        """Return instances for evaluation. Different seeds give unrelated sets."""

    @abstractmethod
    def options(self) -> dict[str, Any]:
        """Return every option that the problem takes, with its value here."""


@dataclass(frozen=True, eq=False)
class Listed(Problem):
    """Each episode is one of a fixed list of instances, and every split is that list."""

    listed: Sequence[Instance]
    given: Mapping[str, Any] = dataclasses.field(default_factory=lambda: dict.fromkeys(OWN_OPTIONS))

    def options(self) -> dict[str, Any]:
        return dict(self.given)

    @cached_property
    def source(self) -> Source:
        return Source.of(self.listed)

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        return self.listed


@dataclass(frozen=True, eq=False)
class Joined(Problem):
    """A joined problem draws episodes from several problems in equal shares, under one layout."""

    problems: Sequence[Problem]

    def options(self) -> dict[str, Any]:
        return {}

    @cached_property
    def source(self) -> Source:
        return Source.joined([each.source for each in self.problems])

    def instances(self, split: str, seed: str) -> Sequence[Instance]:
        return [instance for each in self.problems for instance in each.instances(split, seed)]


def check_options(options: Collection[str], known: Collection[str]) -> None:
    for name in options:
        if name not in known:
            hint = fields.suggestion(name, [*known, *ENV_OPTIONS])
            # TorchRL tries options of its own, and drops one only if it is refused in Python's words.
            raise UnknownOptionError(f"unknown option {name!r}; {hint} (got an unexpected keyword argument {name!r})")


def own_instances(**options: Any) -> Problem:
    """Build the problem of CICS-v0. Beside `instance`, it takes the options of `Instance.load`."""
    check_options(options, OWN_OPTIONS)
    given = options.pop("instance", None)
    loading = {name: option for name, option in options.items() if option is not None}
    if given is None:
        raise CICSError("instance: CICS-v0 needs a path, a dict or an Instance, or a list of them")
    if not isinstance(given, list | tuple):
        return Listed([as_instance(given, **loading)])

    def read(each: Any, position: str) -> Instance:
        with located(position):
            return as_instance(each, **loading)

    return Listed(fields.sequence(given, "instance", read))
