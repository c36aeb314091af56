"""A commitment for every alternative, and how their coins are flipped."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.policy import draw
from cics_gym.theory.local.commitment import Commitment

# Per alternative, the position in its commitment's `choices`.
Coins = tuple[int, ...]


class JointCommitment:
    """Each alternative flips its own coins. A subclass may tie them together."""

    independent = True

    def __init__(self, commitments: Sequence[Commitment], *, complete: bool = True) -> None:
        self.commitments, self.complete = commitments, complete

    def outcomes(self, limit: int) -> list[tuple[Coins, float]] | None:
        """Each way that the coins can fall and its chance, or None if there are over `limit`."""
        if math.prod(len(each.weights) for each in self.commitments) > limit:
            return None
        falls = itertools.product(*[list(enumerate(each.weights)) for each in self.commitments])
        return [(tuple(coin for coin, _ in fall), math.prod(chance for _, chance in fall)) for fall in falls]

    def draw(self, rng: np.random.Generator) -> Coins:
        pairs = zip(self.commitments, rng.random(len(self.commitments)).tolist(), strict=True)
        return tuple(draw(list(enumerate(each.weights)), uniform) for each, uniform in pairs)

    def is_same_as(self, other: "JointCommitment") -> bool:
        """Whether both flip the same coins for the same commitments."""
        return type(self) is type(other) and list(self.commitments) == list(other.commitments)

    def marginals(self) -> Sequence[Commitment]:
        """Each alternative's commitment on its own, for display."""
        return self.commitments
