"""A tree of hidden costs: one branch of the Mouselab planning task."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.locks import cached_property
from cics_gym.model.alternative import Alternative
from cics_gym.model.families.additive import Part, joint_states, summand_features
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.model.mdp import Expansion, Options
from cics_gym.pickling import public
from cics_gym.text import number_text


@public
@dataclass(frozen=True)
class HiddenTree(Alternative):
    """Node 0 is the top, and node `j + 1` hangs from `parents[j]`. Any node can be revealed at its cost.

    This is a tree of hidden values, such as one branch of the Mouselab planning task. "reveal-j" shows node j. "follow"
    is free, and fixes the value at the least expected sum along a path from the top to a leaf, under either objective.
    States are named like "4, ?, ?" and "followed at 6".

    Args:
        nodes: Each node's distribution and cost, as a `Part` or its dict.
        parents: For each node after the first, the number of an earlier node.
        name: What tables and messages call it. It is given by keyword only.
    """

    type = "tree"
    nodes: Sequence[Part]
    parents: Sequence[int]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            nodes=fields.sequence(self.nodes, "nodes", Part.read),
            parents=fields.sequence(self.parents, "parents", fields.integer, empty=True),
        )
        if len(self.parents) != len(self.nodes) - 1:
            raise CICSError(f"parents: has {len(self.parents)} entries, but needs one for each node after the first")
        for position, parent in enumerate(self.parents):
            if parent > position:
                raise CICSError(f"parents[{position}]: must be an earlier node than {position + 1}, got {parent}")
        states = joint_states(self.nodes)
        self.declare_size(states, states * (len(self.nodes) + 1))

    @cached_property
    def _means(self) -> list[float]:
        return [node.distribution.mean for node in self.nodes]

    def _best_path(self, known: Sequence[float | None]) -> float:
        below: dict[int, float] = {}
        for j in reversed(range(len(known))):
            seen = known[j]
            total = (self._means[j] if seen is None else seen) + below.get(j, 0.0)
            parent = self.parents[j - 1] if j else -1
            below[parent] = min(total, below.get(parent, math.inf))
        return below[-1]

    def start_key(self) -> Hashable:
        return (None,) * len(self.nodes)

    def action_names(self) -> Sequence[str]:
        return (*[f"reveal-{j}" for j in range(len(self.nodes))], "follow")

    def expand(self, key: Any) -> Expansion:
        """A state holds each node's value or None; a terminal is just its value."""
        if not isinstance(key, tuple):
            return key
        options: Options = [
            (f"reveal-{j}", node.cost, node.reveal(key, j)) for j, node in enumerate(self.nodes) if key[j] is None
        ]
        return [*options, ("follow", 0.0, [(self._best_path(key), 1.0)])]

    def describe(self, key: Any) -> str:
        if not isinstance(key, tuple):
            return f"followed at {number_text(key)}"
        return ", ".join("?" if value is None else number_text(value) for value in key)

    def features(self) -> Constants:
        shared = summand_features("nodes", self.nodes)
        shape = numbered("parents", [(parent + 1) / len(self.nodes) for parent in self.parents])
        return Features(shared.money, {**shared.plain, **shape})

    def state_features(self) -> Columns:
        rows = [key if isinstance(key, tuple) else (None,) * len(self.nodes) for key in self.mdp.keys]
        columns = list(zip(*rows, strict=True))
        return Features(
            numbered("seen", [[value or 0.0 for value in column] for column in columns]),
            numbered("revealed", [[float(value is not None) for value in column] for column in columns]),
        )
