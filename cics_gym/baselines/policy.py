"""The base class of policies that use the model, and the uniformly random policy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cics_gym.kernels.arrays import Floats
from cics_gym.model.game import Move, State
from cics_gym.theory.analysis import Analysis
from cics_gym.theory.estimate import Estimate
from cics_gym.theory.sampling.trajectories import Trajectories

T = TypeVar("T")
# A memory is whatever a policy carries through an episode, such as its coins. It must be hashable.
Memory = Any
Odds = list[tuple[Move, float]]
# A learned policy is taken to play this move when it picks a masked action.
ILLEGAL = Move(-2, -2)
BEST_FOUND = "of the best commitments found, and there may be better"


class Policy(ABC):
    """A policy is a way to play one instance. A subclass gives `decide`; the defaults suit a policy without memory."""

    # A policy is not complete if it is only the best that a search found before it was cut short.
    complete = True
    # The policy is best asked about this many episodes at once.
    side_by_side = 1
    # A policy replans if each episode solves many offline problems, so episodes are dear and one more solve is cheap.
    replans = False

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.game = analysis, analysis.game

    @abstractmethod
    def decide(self, state: State, memory: Memory) -> Odds:
        """Return the chance of each move."""

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        return [self.decide(state, memory) for state, memory in points]

    def initial_memories(self, limit: int) -> list[tuple[Memory, float]] | None:
        """List each memory that an episode can start with and its chance, or return None if there are over `limit`."""
        return [(None, 1.0)]

    def draw_initial_memory(self, rng: np.random.Generator) -> Memory:
        return None

    def observe(self, memory: Memory, state: State) -> Memory:
        """Return the memory on arriving at `state`. It is called for the start too."""
        return memory

    def may_fit(self, budget: int) -> bool:
        """Say whether it is worth trying to walk the policy's tree within `budget` decisions."""
        return True

    def known_cost(self, seed: int = 0) -> Estimate | None:
        """Return the expected cost, if there is a better way to get it than by playing."""
        return None

    def compiled_episodes(self, uniforms: Floats, rng: np.random.Generator, scored: bool) -> Trajectories | None:
        """Play an episode from the start for each row of `uniforms`, if there is a quicker way than by `decide`."""
        return None

    def qualified(self, cost: Estimate) -> Estimate:
        """Return `cost`, with a label that says so if this policy is only the best that was found."""
        if self.complete or cost.method not in ("exact", "sampled"):
            return cost
        return replace(cost, method="best-found") if cost.exact else replace(cost, note=BEST_FOUND)


class RandomPolicy(Policy):
    def may_fit(self, budget: int) -> bool:
        return math.prod(len(self.game.mdps[i]) for i in self.game.candidates(frozenset())) <= budget

    def decide(self, state: State, memory: Memory) -> Odds:
        moves = self.game.moves(state)
        return [(move, 1 / len(moves)) for move in moves]


def draw(odds: Sequence[tuple[T, float]], uniform: float) -> T:
    """Draw an item by inverse-CDF sampling, from a uniform number in [0, 1)."""
    for item, chance in odds:
        uniform -= chance
        if uniform < 0:
            return item
    return odds[-1][0]
