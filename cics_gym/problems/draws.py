"""Random draws that are the same on every platform and release.

Python promises a fixed stream only for `Random.random()`, and NumPy promises none, so every draw is
built from that one call and rounded to a short decimal.
"""

import random
from collections.abc import Sequence
from typing import TypeVar

T = TypeVar("T")


class Draws:
    """Draws are the random numbers that a `Generator` is handed, and are the same on every platform and release.

    Args:
        seed: Any text.
    """

    def __init__(self, seed: str) -> None:
        self.unit = random.Random(seed).random

    def uniform(self, low: float, high: float, digits: int = 3) -> float:
        """Draw a number evenly from a range.

        Args:
            low: The least number.
            high: The greatest number.
            digits: The decimals to round it to.

        Returns:
            The rounded number.
        """
        return round(low + (high - low) * self.unit(), digits)

    def below(self, count: int) -> int:
        """Draw one of the first whole numbers, all as likely.

        Args:
            count: How many there are to draw from.

        Returns:
            A number from 0 to `count - 1`.
        """
        return int(count * self.unit())

    def shuffled(self, items: Sequence[T]) -> list[T]:
        """Put some items in a random order.

        Args:
            items: They are left as they are.

        Returns:
            A list of the same items.
        """
        return sorted(items, key=lambda _: self.unit())

    def values(self, count: int, top: float = 10.0) -> list[float]:
        """Draw the values of a distribution.

        Args:
            count: How many to draw.
            top: The greatest that one can be. The least is 0.

        Returns:
            Distinct short decimals in rising order.
        """
        found: set[float] = set()
        while len(found) < count:
            found.add(self.uniform(0, top, 2 if count < 50 else 6))
        return sorted(found)

    def probs(self, count: int, least: float = 0.1) -> list[float]:
        """Draw the probabilities of a distribution.

        Args:
            count: How many to draw.
            least: They are nearly in proportion to weights that are drawn evenly from this to 1.

        Returns:
            Positive short decimals that sum to 1.
        """
        return as_probs([least + (1 - least) * self.unit() for _ in range(count)])


def as_probs(weights: Sequence[float]) -> list[float]:
    """Return positive short decimals that sum to 1, nearly in proportion to `weights`."""
    steps = 1000 if len(weights) < 20 else 10**8
    total = sum(round(weight * 10**9) for weight in weights)  # whole numbers sum alike everywhere
    counts = [max(1, round(weight * 10**9) * steps // total) for weight in weights]
    counts[counts.index(max(counts))] += steps - sum(counts)
    return [count / steps for count in counts]
