"""One alternative on its own: its surrogates, with and without a fixed choice of actions.

Everything here is a cost, so under maximisation the values are negated.
"""

import math
from collections.abc import Callable, Iterator
from heapq import heappop, heappush

import numpy as np

from cics_gym.kernels.arrays import Floats, Ints
from cics_gym.kernels.compiler import inline, kernel
from cics_gym.locks import cached_property
from cics_gym.model.alternative import Alternative
from cics_gym.model.distribution import Distribution
from cics_gym.theory.local.water_filling import FREE, Surrogates, water_fill
from cics_gym.theory.precision import Scales, reach_of, table_scales
from cics_gym.theory.tables import Atoms, Tables, tabulate, unpack

# A choice is a deterministic commitment. It holds the position of each state's action, or FREE where play never comes.
Choice = tuple[int, ...]


class LocalGame:
    def __init__(self, alternative: Alternative, sign: float) -> None:
        self.alternative, self.mdp, self.sign = alternative, alternative.mdp, sign
        self._chains: dict[Choice, Distribution] = {}

    @cached_property
    def tables(self) -> Tables:
        return tabulate([self.mdp], self.sign)

    @cached_property
    def surrogates(self) -> Surrogates:
        return self.fill()

    def fill(self, choice: Choice | None = None, *, from_start_only: bool = False) -> Surrogates:
        """Compute every state's surrogate, in the MDP or in the chain that `choice` leaves."""
        fixed = None if choice is None else np.array(choice, np.int64)
        return water_fill(self.tables, fixed, self._reaches, from_start_only=from_start_only)

    @cached_property
    def scales(self) -> Scales:
        return table_scales(self.tables)

    @cached_property
    def _reaches(self) -> Floats:
        return np.array([reach_of(self.tables.value.tolist(), self.tables.cost.tolist())])

    @property
    def reach(self) -> float:
        """The reach is the size past which tolerances stop growing."""
        return self._reaches.item()

    @cached_property
    def floor(self) -> float:
        """The floor is the least value if that is negative, and otherwise 0. Rules built on ratios measure from it."""
        return min([0.0, *[value for value in self.mdp.values if value < 0]])

    def surrogate(self, choice: Choice | None = None) -> Distribution:
        """Return the start state's surrogate, in the MDP or in the chain that `choice` leaves."""
        if choice is None:
            return unpack(self.surrogates.atoms, 0)
        if choice not in self._chains:
            self._chains[choice] = unpack(self.fill(choice, from_start_only=True).atoms, 0)
        return self._chains[choice]

    def level(self, name: str) -> float:
        """Return the water level of the start state's action `name`."""
        return float(self.surrogates.level[self.position(0, name)])

    def position(self, state: int, name: str) -> int:
        names = self.mdp.action_names
        return [names[action.slot] for action in self.mdp.actions[state]].index(name)

    def choice(self, pick: Callable[[int], int]) -> Choice:
        """Ask `pick` for an action's position in each state that is reached and has several."""
        chosen = [FREE] * len(self.mdp)
        reached = {0}
        for state, actions in enumerate(self.mdp.actions):
            if actions and state in reached:
                chosen[state] = pick(state) if len(actions) > 1 else 0
                reached.update(actions[chosen[state]].successors)
        return tuple(chosen)

    def named_choice(self, pick: Callable[[int], str]) -> Choice:
        return self.choice(lambda state: self.position(state, pick(state)))

    def best_actions(self, outside: float) -> Ints:
        """Return the position of each state's best action when one may leave for `outside`."""
        best = np.zeros(len(self.mdp), np.int64)
        _best_actions(self.tables, self.surrogates, outside, best)
        return best

    def best_action(self, state: int, outside: float) -> int:
        return _best_action(self.tables, self.surrogates, state, outside)

    def choices(self, options: Callable[[int], list[int]] | None = None) -> Iterator[Choice]:
        """Yield every deterministic commitment, or those that keep to the positions `options(state)`."""
        actions = self.mdp.actions
        # States are decided in rising order, when all that could lead to them have been.
        pending = [([FREE] * len(actions), [0])]
        while pending:
            chosen, frontier = pending.pop()
            while frontier:
                state = heappop(frontier)
                if not actions[state] or chosen[state] != FREE:
                    continue
                first, *others = options(state) if options else range(len(actions[state]))
                branches = [(chosen.copy(), frontier.copy()) for _ in others]
                for position, (taken, ahead) in zip([first, *others], [(chosen, frontier), *branches], strict=True):
                    taken[state] = position
                    for successor in actions[state][position].successors:
                        heappush(ahead, successor)
                pending += reversed(branches)
            yield tuple(chosen)


@inline
def curve_at(atoms: Atoms, state: int, outside: float) -> float:
    """Evaluate the state's optimality curve, `E[min(outside, W(state))]`."""
    total = 0.0
    for atom in range(atoms.begin[state], atoms.end[state]):
        total += atoms.prob[atom] * min(outside, atoms.value[atom])
    return total


@inline
def action_curve_at(tables: Tables, atoms: Atoms, action: int, outside: float) -> float:
    """Return the cost of taking `action` and then playing the local game optimally."""
    total = tables.cost[action]
    for outcome in range(tables.first_outcome[action], tables.first_outcome[action + 1]):
        total += tables.prob[outcome] * curve_at(atoms, tables.successor[outcome], outside)
    return total


@kernel
def _best_action(tables: Tables, surrogates: Surrogates, state: int, outside: float) -> int:
    first = tables.first_action[state]
    # Up to the index, leaving is as good as any action; the index's own action is the first to pay off.
    best, least = surrogates.index_action[state], math.inf
    if outside > surrogates.index[state]:
        for action in range(first, tables.first_action[state + 1]):
            cost = action_curve_at(tables, surrogates.atoms, action, outside)
            if cost < least:
                best, least = action, cost
    return best - first


@kernel
def _best_actions(tables: Tables, surrogates: Surrogates, outside: float, best: Ints) -> None:
    for state in range(len(best)):
        best[state] = _best_action(tables, surrogates, state, outside)
