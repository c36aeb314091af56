"""The additive Pandora's box (APB)."""

import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.locks import cached_property
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.model.mdp import Expansion, Options, check_size
from cics_gym.pickling import public
from cics_gym.record import Record
from cics_gym.text import number_text


@public
@dataclass(frozen=True)
class Part(Record):
    """A part is one independent summand of an `AdditiveBox`, or one node of a `HiddenTree`.

    Args:
        values: What the part may hold.
        probs: The probability of each value.
        cost: What learning its value costs.
    """

    values: Sequence[float]
    probs: Sequence[float]
    cost: float

    def __post_init__(self) -> None:
        values, probs = fields.values_and_probs(self.values, self.probs)
        self._set(values=values, probs=probs, cost=fields.non_negative(self.cost, "cost"))

    @cached_property
    def distribution(self) -> Distribution:
        return Distribution.of_weights(self.values, self.probs)

    def reveal(self, known: tuple[float | None, ...], j: int) -> list[tuple[Any, float]]:
        """Return the outcomes of learning this part, which is entry `j` of `known`."""
        atoms = zip(self.distribution.values, self.distribution.probs, strict=True)
        return [((*known[:j], value, *known[j + 1 :]), prob) for value, prob in atoms]


def joint_states(parts: Sequence[Part]) -> int:
    """Count the ways to know or not know each part, and refuse as soon as they pass the limit."""
    states = 1
    for part in parts:
        states *= len(part.distribution) + 1
        check_size(states, 0)
    return states


def summand_features(name: str, parts: Sequence[Part]) -> Constants:
    money: dict[str, float] = {}
    plain: dict[str, float] = {}
    for j, part in enumerate(parts):
        money[f"{name}[{j}].cost"] = part.cost
        money |= numbered(f"{name}[{j}].values", part.distribution.values)
        plain |= numbered(f"{name}[{j}].probs", part.distribution.probs)
    return Features(money, plain)


@public
@dataclass(frozen=True)
class AdditiveBox(Alternative):
    """The value is a sum of parts. Each is probed at its own cost, in any order, before acceptance.

    This is the additive Pandora's box (APB). "probe-j" reveals part j, counted from 0. A state holds every part's value
    and not just their sum, and is named like "4 + ?". A deterministic commitment then reaches each state by one path,
    so a rule that needs the path as memory is still a map from states to actions.

    Args:
        parts: The independent summands, each a `Part` or its dict.
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> part = cg.Part([0, 4], [0.5, 0.5], cost=0.5)
        >>> box = cg.AdditiveBox([part, part])
        >>> round(cg.index(box, state="4 + ?"), 6)
        5.0
    """

    type = "additive"
    parts: Sequence[Part]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(parts=fields.sequence(self.parts, "parts", Part.read))
        sizes = [len(part.distribution) for part in self.parts]
        states = joint_states(self.parts)
        self.declare_size(states, sum(states // (size + 1) * size for size in sizes))

    def start_key(self) -> Hashable:
        return (None,) * len(self.parts)

    def action_names(self) -> Sequence[str]:
        return [f"probe-{position}" for position in range(len(self.parts))]

    def expand(self, key: Any) -> Expansion:
        options: Options = [
            (f"probe-{j}", part.cost, part.reveal(key, j)) for j, part in enumerate(self.parts) if key[j] is None
        ]
        return options or math.fsum(key)

    def describe(self, key: Any) -> str:
        return " + ".join("?" if value is None else number_text(value) for value in key)

    def in_state(self, name: str) -> tuple[Alternative, int]:
        entries = [entry.strip() for entry in re.split(r"(?<![eE])\+", name)]
        if len(entries) != len(self.parts):
            raise CICSError(f"state: expected a number or ? for each part, as in {self.state_names[0]!r}")
        known = tuple(None if entry == "?" else fields.value(entry, "state") for entry in entries)
        parts = [part if x is None else Part([x], [1.0], part.cost) for part, x in zip(self.parts, known, strict=True)]
        box = AdditiveBox(parts, name=self.name)
        return box, box.mdp.keys.index(known)

    def features(self) -> Constants:
        return summand_features("parts", self.parts)

    def state_features(self) -> Columns:
        keys = self.mdp.keys
        probed = [[float(key[j] is not None) for key in keys] for j in range(len(self.parts))]
        return Features({"sum": [math.fsum(filter(None, key)) for key in keys]}, numbered("probed", probed))
