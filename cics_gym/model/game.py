"""The rules of play: legal moves, transitions and the end of an episode.

Everything here is a cost to minimise, so a maximisation instance has its values negated. The
compiled environment is a copy of these rules and is tested against them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.locks import cached_property
from cics_gym.model.components import split_instance
from cics_gym.model.constraints.base import OpenQuota
from cics_gym.model.incidence import Incidence
from cics_gym.model.instance import Instance
from cics_gym.model.mdp import MDP
from cics_gym.model.offline.optimiser import Optimiser, Selection

# A state holds each alternative's MDP state, or ACCEPTED. None stands for the end of the episode.
State = tuple[int, ...]
ACCEPTED = -1
ACCEPT = -1
# The memoised results are dropped once their selections, times the number of alternatives, pass this.
MAX_REMEMBERED = 4_000_000


class Move(NamedTuple):
    alternative: int
    slot: int  # a position in the MDP's `action_names`, or ACCEPT


STOP = Move(-1, -1)


class Step(NamedTuple):
    """A step is what a move costs, and the states that may follow it."""

    cost: float
    successors: list[tuple[State | None, float]]


class Component(NamedTuple):
    """A component is a group of alternatives that can be played without regard to the others, with its own game."""

    members: list[int]
    game: "Game"

    def own_state(self, state: State) -> State:
        return tuple([state[i] for i in self.members])


class Game:
    def __init__(self, instance: Instance, mdps: Sequence[MDP] | None = None) -> None:
        """Set up the game. `mdps` replace the alternatives' own, to play with some actions taken away."""
        self.instance = instance
        self.n = instance.n
        self.sign = instance.sign
        self.constraint = instance.constraint
        self.matroid = self.constraint.as_matroid()
        self.mdps = mdps or [each.mdp for each in instance.alternatives]
        self.start: State = (0,) * self.n
        self._candidates: dict[Selection, list[int]] = {}
        self._stop_costs: dict[Selection, float] = {}

    @cached_property
    def incidence(self) -> Incidence | None:
        """Return the constraint's incidence matrix if compiled copies of the rules can rely on it, or else None."""
        return self.constraint.exact_incidence()

    @cached_property
    def is_indexable(self) -> bool:
        """Say whether it has only chains, under a matroid. The index policy is then optimal, and attains the bound."""
        return bool(self.matroid) and all(mdp.is_chain for mdp in self.mdps)

    @cached_property
    def optimiser(self) -> Optimiser | None:
        return self.constraint.optimiser(self.instance.objective)

    @cached_property
    def components(self) -> list[Component]:
        """Return the game's components, or an empty list if it does not split."""
        parts = split_instance(self.instance)
        return [Component(members, Game(part, [self.mdps[i] for i in members])) for members, part in parts]

    @staticmethod
    def selection(state: State) -> Selection:
        accepted, at = [], -1
        for _ in range(state.count(ACCEPTED)):  # far quicker than testing each entry in Python
            accepted.append(at := state.index(ACCEPTED, at + 1))
        return frozenset(accepted)

    def candidates(self, selection: Selection) -> list[int]:
        """Return the alternatives still in play. Once one cannot be selected, it cannot be probed either."""
        if selection not in self._candidates:
            if len(self._candidates) * self.n > MAX_REMEMBERED:
                self._candidates.clear()
                self._stop_costs.clear()
            self._candidates[selection] = self.constraint.candidates(selection, self.n)
        return self._candidates[selection]

    def quota_groups(self, selection: Selection = frozenset()) -> list[OpenQuota] | None:
        return self.constraint.quota_groups(selection, self.n)

    def stop_cost(self, selection: Selection) -> float:
        if selection not in self._stop_costs:
            self._stop_costs[selection] = self.constraint.stop_cost(selection, self.n, self.instance.objective)
        return self._stop_costs[selection]

    def moves(self, state: State) -> list[Move]:
        """Return the legal moves, of which there is always at least one."""
        selection = self.selection(state)
        legal = []
        for i in self.candidates(selection):
            if actions := self.mdps[i].actions[state[i]]:
                legal += [Move(i, action.slot) for action in actions]
            elif self._acceptable(state, selection, i):
                legal.append(Move(i, ACCEPT))
        if self.stop_cost(selection) < math.inf:
            legal.append(STOP)
        return legal

    def _acceptable(self, state: State, selection: Selection, i: int) -> bool:
        if not self.instance.has_infinite_values:
            return True
        safe = [j for j, s in enumerate(state) if s != ACCEPTED and self.mdps[j].surely_finite[s]]
        return i in safe and self.constraint.can_finish(selection | {i}, safe, self.n, self.instance.objective)

    def step(self, state: State, move: Move) -> Step:
        """Play a legal move. An acceptance that leaves nothing in play ends the episode."""
        i, slot = move
        if move == STOP:
            return Step(self.stop_cost(self.selection(state)), [(None, 1.0)])
        before, after = state[:i], state[i + 1 :]
        if slot != ACCEPT:
            action = self.mdps[i].action(state[i], slot)
            outcomes = zip(action.successors, action.probs, strict=True)
            return Step(action.cost, [((*before, local, *after), prob) for local, prob in outcomes])
        cost = self.sign * self.mdps[i].values[state[i]]
        selection = self.selection(state) | {i}
        if self.candidates(selection):
            return Step(cost, [((*before, ACCEPTED, *after), 1.0)])
        return Step(cost + self.stop_cost(selection), [(None, 1.0)])

    def __getstate__(self) -> dict[str, object]:
        """Leave out the optimiser, since HiGHS cannot be copied. A copy makes its own."""
        return {name: each for name, each in vars(self).items() if name != "optimiser"}

    def forfeit(self) -> float:
        """Return the whole cost of an episode that ends with an illegal move, which is above that of any legal play."""
        return 1.5 * (self.constraint.magnitude(self.n) + sum(mdp.cost_bound for mdp in self.mdps)) or 1.0

    def name(self, move: Move) -> tuple[int | None, str]:
        """Return a move as users see it, which is the alternative's number and the action's name."""
        i, slot = move
        if move == STOP:
            return None, "stop"
        return i, "accept" if slot == ACCEPT else self.mdps[i].action_names[slot]

    def read_state(self, given: object) -> State:
        """Read a user's state, which gives each alternative's state by number, by name or as "accepted"."""
        entries = fields.sequence(given, "state", lambda entry, _: entry)
        if len(entries) != self.n:
            raise CICSError(f"state: has {len(entries)} entries, but there are {self.n} alternatives")
        state = tuple(self._read_local(i, entry) for i, entry in enumerate(entries))
        chosen = self.selection(state)
        # Under set cover the order of acceptance matters, so peel off one that could have been last.
        while chosen:
            last = next((i for i in chosen if i in self.candidates(chosen - {i})), None)
            if last is None:
                names = ", ".join(map(self.instance.label, sorted(chosen)))
                limit = "" if (k := self.constraint.uniform_k()) is None else f" of k = {k}"
                raise CICSError(f"state: the constraint{limit} does not allow accepting {names}")
            chosen -= {last}
        return state

    def _read_local(self, i: int, entry: object) -> int:
        names = self.instance.alternatives[i].state_names if isinstance(entry, str) else ()
        if isinstance(entry, str):
            name = fields.choice(entry, f"state[{i}]", [*names, "accepted"])
            return names.index(name) if name in names else ACCEPTED
        local = fields.integer(entry, f"state[{i}]", least=ACCEPTED)
        if local >= len(self.mdps[i]):
            raise CICSError(f"state[{i}]: there is no state {local}; the last is {len(self.mdps[i]) - 1}")
        return local
