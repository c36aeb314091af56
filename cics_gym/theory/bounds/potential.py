"""The bound `B` as a potential for reward shaping, which gives the advantage `A(s, a) = E[cost + B(next)] - B(s)`.

For any policy, the advantages along an episode sum in expectation to its cost less `B(start)`. That needs only a
function that is 0 at the end, so an approximation stands in where the exact bound is out of reach.
Everything here is a cost.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from cics_gym.kernels.arrays import Ints
from cics_gym.locks import Lock, cached_property
from cics_gym.model.game import Game, Move, State
from cics_gym.theory.bounds.sampled_bound import BOUND_DRAWS, sampled_bound
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.tables import Atoms, Tables, tabulate

MAX_CACHED_ENTRIES = 4_000_000


class Potential(ABC):
    """Alternative `i` in local state `s` has the distribution `first_state[i] + s` of `atoms`."""

    exact = True
    # A potential that is too slow or too rough for every move of many episodes leaves them to be scored as wholes.
    scores_moves = True
    # A potential that is the same everywhere tells no move from another, and sets this to False.
    is_informative = True

    def __init__(self, game: Game, atoms: Atoms, first_state: Ints) -> None:
        self.game, self.atoms, self.first_state = game, atoms, first_state
        self.cap = 0.0 if game.sign < 0 else math.inf
        self._values: dict[State, float] = {}
        self._lock = Lock()  # for the scratch space of subclasses

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self.game.mdps, self.game.sign)

    @abstractmethod
    def _compute(self, state: State) -> float: ...

    def value(self, state: State | None) -> float:
        if state is None:
            return 0.0
        if (found := self._values.get(state)) is None:
            if len(self._values) * self.game.n > MAX_CACHED_ENTRIES:
                self._values.clear()
            with self._lock:
                found = self._values[state] = self._compute(state)
        return found

    def estimate(
        self, state: State, seed: int = 0, *, draws: int = BOUND_DRAWS, deadline: float = math.inf
    ) -> Estimate:
        """Return the bound itself, which `value` may only approximate. Any sampling takes at most `draws`."""
        if self.exact:
            return Estimate(self.value(state))
        return sampled_bound(self.game, self.atoms, self.first_state, state, seed, draws=draws, deadline=deadline)

    def advantages(self, state: State, moves: Sequence[Move]) -> list[float]:
        steps = [self.game.step(state, move) for move in moves]
        return [cost + sum(p * self.value(to) for to, p in after) - self.value(state) for cost, after in steps]
