"""Random draws that are the same on every platform and release.

Python promises a fixed stream only for `Random.random()`, and NumPy promises none, so every draw is
built from that one call and rounded to a short decimal.
"""

import random
from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class Draws:
    def __init__(self, seed: str) -> None:
        self.unit = random.Random(seed).random

    def uniform(self, low: float, high: float, digits: int = 3) -> float:
        return round(low + (high - low) * self.unit(), digits)

    def below(self, count: int) -> int:
        return int(count * self.unit())

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self.unit())

    def values(self, count: int, top: float = 10.0) -> list[float]:
        """Distinct values from 0 to `top`, in rising order."""
        found: set[float] = set()
        while len(found) < count:
            found.add(self.uniform(0, top, 2 if count < 50 else 6))
        return sorted(found)

    def probs(self, count: int, least: float = 0.1) -> list[float]:
        """Positive probabilities in proportion to weights from `least` to 1."""
        return as_probs([least + (1 - least) * self.unit() for _ in range(count)])


def as_probs(weights: Sequence[float]) -> list[float]:
    """Positive short decimals that sum to 1, nearly in proportion to `weights`."""
    steps = 1000 if len(weights) < 20 else 10**8
    total = sum(round(weight * 10**9) for weight in weights)  # whole numbers sum alike everywhere
    counts = [max(1, round(weight * 10**9) * steps // total) for weight in weights]
    counts[counts.index(max(counts))] += steps - sum(counts)
    return [count / steps for count in counts]
