"""A commitment for every alternative, and how their coins are flipped."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from cics_gym.baselines.policy import draw
from cics_gym.theory.local.commitment import Commitment

# An alternative's coin is a position in its commitment's `choices`.
Coins = tuple[int, ...]


class JointCommitment:
    """A joint commitment lets each alternative flip its own coins. A subclass may correlate them."""

    independent = True

    def __init__(self, commitments: Sequence[Commitment], *, complete: bool = True) -> None:
        self.commitments, self.complete = commitments, complete

    def outcomes(self, limit: int) -> list[tuple[Coins, float]] | None:
        """List each outcome of the coins with its chance, or return None if there are over `limit`."""
        if math.prod(len(each.weights) for each in self.commitments) > limit:
            return None
        combinations = itertools.product(*[list(enumerate(each.weights)) for each in self.commitments])
        return [(tuple(coin for coin, _ in flips), math.prod(chance for _, chance in flips)) for flips in combinations]

    def draw(self, rng: np.random.Generator) -> Coins:
        pairs = zip(self.commitments, rng.random(len(self.commitments)).tolist(), strict=True)
        return tuple(draw(list(enumerate(each.weights)), uniform) for each, uniform in pairs)

    def is_same_as(self, other: "JointCommitment") -> bool:
        """Say whether both flip the same coins for the same commitments."""
        return type(self) is type(other) and list(self.commitments) == list(other.commitments)

    def marginals(self) -> Sequence[Commitment]:
        """Return each alternative's commitment on its own, for display."""
        return self.commitments
