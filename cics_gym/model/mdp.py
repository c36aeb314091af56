"""The one type that every family compiles to: a finite acyclic MDP with costly actions."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from cics_gym.errors import CICSError, LimitError
from cics_gym.locks import cached_property

MAX_STATES = 200_000
MAX_TRANSITIONS = 2_000_000

# A state expands to its value if it is terminal, and else to actions (name, cost, [(successor, probability), ...]).
Options = list[tuple[str, float, Sequence[tuple[Any, float]]]]
Expansion = float | Options


class Action(NamedTuple):
    slot: int  # position of its name in `MDP.action_names`
    cost: float
    successors: tuple[int, ...]
    probs: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class MDP:
    """An MDP numbers its states in topological order: the start is 0, and every transition goes to a higher number."""

    keys: tuple[Any, ...]  # the family's own name for each state
    values: tuple[float, ...]  # NaN unless terminal
    actions: tuple[tuple[Action, ...], ...]  # empty at terminals
    action_names: tuple[str, ...]

    @classmethod
    def explore(cls, start: Hashable, expand: Callable[[Any], Expansion], action_names: Sequence[str]) -> "MDP":
        """Compile the states that `start` reaches with positive probability."""
        expansions = _topological(start, expand)
        number = {key: state for state, key in enumerate(expansions)}
        slot = {name: position for position, name in enumerate(action_names)}

        def action(name: str, cost: float, outcomes: Sequence[tuple[Any, float]]) -> Action:
            total = math.fsum([prob for _, prob in outcomes])
            successors = tuple([number[key] for key, prob in outcomes if prob > 0])
            return Action(slot[name], cost, successors, tuple([p / total for _, p in outcomes if p > 0]))

        found = expansions.values()
        return cls(
            keys=tuple(expansions),
            values=tuple([math.nan if isinstance(each, list) else float(each) for each in found]),
            actions=tuple([
                tuple([action(*option) for option in each]) if isinstance(each, list) else ()
                for each in found
            ]),
            action_names=tuple(action_names),
        )  # fmt: skip

    def __len__(self) -> int:
        return len(self.keys)

    def action(self, state: int, slot: int) -> Action:
        return next(action for action in self.actions[state] if action.slot == slot)

    @cached_property
    def is_chain(self) -> bool:
        return all(len(actions) <= 1 for actions in self.actions)

    @cached_property
    def surely_finite(self) -> tuple[bool, ...]:
        """Say for each state whether every terminal that it reaches has a finite value."""
        finite = [value != math.inf for value in self.values]
        if not all(finite):
            for state in reversed(range(len(self))):
                finite[state] &= all(finite[s] for action in self.actions[state] for s in action.successors)
        return tuple(finite)

    @cached_property
    def depth(self) -> int:
        """Return the most actions that one run can take."""
        steps = [0] * len(self)
        for state in reversed(range(len(self))):
            for action in self.actions[state]:
                steps[state] = max(steps[state], 1 + max([steps[s] for s in action.successors]))
        return steps[0]

    @cached_property
    def magnitude(self) -> float:
        """Return the largest cost or finite absolute value."""
        costs = [action.cost for actions in self.actions for action in actions]
        return max([0.0, *costs, *[abs(value) for value in self.values if math.isfinite(value)]])

    @property
    def cost_bound(self) -> float:
        """Return a bound on the absolute value of one run's costs and value together."""
        return (self.depth + 1) * self.magnitude


def check_size(states: int, transitions: int) -> None:
    """Refuse an MDP past the limits. Families call this with a count before they build anything."""
    for count, limit, what in ((states, MAX_STATES, "states"), (transitions, MAX_TRANSITIONS, "transitions")):
        if count > limit:
            raise LimitError(
                f"needs at least {min(count, 10**15):,} {what}; the limit for one alternative is {limit:,}"
            )


def _topological(start: Hashable, expand: Callable[[Any], Expansion]) -> dict[Any, Expansion]:
    """Sort the states by depth-first search, without recursion because a chain may be deeper than Python's stack."""
    finished: dict[Any, Expansion] = {}
    path: dict[Any, Expansion] = {}
    stack = [(start, False)]
    transitions = 0
    while stack:
        key, leaving = stack.pop()
        if leaving:
            finished[key] = path.pop(key)
        elif key in path:
            trail = [*path, key]
            cycle = " -> ".join(map(repr, trail[trail.index(key) :][-8:]))
            raise CICSError(f"states: there is a cycle, {cycle}")
        elif key not in finished:
            expansion = expand(key)
            if not isinstance(expansion, list):
                finished[key] = expansion
                continue
            path[key] = expansion
            successors = [(to, False) for _, _, outcomes in expansion for to, prob in outcomes if prob > 0]
            stack += [(key, True), *successors]
            transitions += len(successors)
            check_size(len(finished) + len(path), transitions)
    return dict(reversed(finished.items()))
