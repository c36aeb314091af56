"""What a policy is, and the simplest one."""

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
# Whatever a policy carries through an episode, such as its coins. It must be hashable.
Memory = Any
Odds = list[tuple[Move, float]]


# What a learned policy is taken to play when it picks a masked action.
ILLEGAL = Move(-2, -2)


BEST_FOUND = "of the best commitments found, and there may be better"


class Policy(ABC):
    """A way to play one instance. A subclass gives `decide`; the rest suits a policy without memory."""

    # False if this is only the best that a search found before it was cut short.
    complete = True
    # How many episodes it is best asked about at once.
    side_by_side = 1
    # Whether each of its episodes solves many offline problems, so that episodes are dear and one more solve is cheap.
    replans = False

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self.game = analysis, analysis.game

    @abstractmethod
    def decide(self, state: State, memory: Memory) -> Odds:
        """The chance of each move."""

    def decide_many(self, points: Sequence[tuple[State, Memory]]) -> list[Odds]:
        return [self.decide(state, memory) for state, memory in points]

    def openings(self, limit: int) -> list[tuple[Memory, float]] | None:
        """Each memory that an episode can start with and its chance, or None if there are over `limit`."""
        return [(None, 1.0)]

    def draw_opening(self, rng: np.random.Generator) -> Memory:
        return None

    def observe(self, memory: Memory, state: State) -> Memory:
        """The memory on arriving at `state`, the start included."""
        return memory

    def may_fit(self, budget: int) -> bool:
        """False if its tree is not worth trying to walk within `budget` decisions."""
        return True

    def known_cost(self, seed: int = 0) -> Estimate | None:
        """The expected cost, where there is a better way to get it than by playing."""
        return None

    def compiled_episodes(self, uniforms: Floats, rng: np.random.Generator, scored: bool) -> Trajectories | None:
        """Play an episode from the start for each row of `uniforms`, if there is a quicker way than by `decide`."""
        return None

    def qualified(self, cost: Estimate) -> Estimate:
        """This policy's cost, marked if the policy is only the best that was found."""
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
    """The item on which a number in [0, 1) falls."""
    for item, chance in odds:
        uniform -= chance
        if uniform < 0:
            return item
    return odds[-1][0]
