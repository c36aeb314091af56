"""Finite distributions of values."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

from cics_gym import fields
from cics_gym.errors import CICSError
from cics_gym.model.continuous import BinMeans, conditional_means
from cics_gym.pickling import public


@public
@dataclass(frozen=True, init=False)
class Distribution:
    """A distribution has finitely many distinct values in rising order, each with a positive probability.

    Equal values are merged, and those of probability 0 are dropped. To make a box of it, pass the box its `values` and
    `probs`. `len` counts the values, and `-distribution` negates them.

    Args:
        values: Numbers, or texts such as "2/3" and "inf".
        probs: The probability of each. If their sum is not 1 but within 0.005 of it, they are scaled with a warning.

    Raises:
        CICSError: The lengths differ, an entry is not valid, or the probabilities do not sum to 1.

    Examples:
        >>> import cics_gym as cg
        >>> law = cg.Distribution.from_samples([4, 1, 4, 7])
        >>> law.values, law.probs, law.mean
        ((1.0, 4.0, 7.0), (0.25, 0.5, 0.25), 4.0)
        >>> box = cg.PandoraBox(law.values, law.probs, cost=0.5)
    """

    values: tuple[float, ...]
    probs: tuple[float, ...]

    def __init__(self, values: Iterable[float | str], probs: Iterable[float | str]) -> None:
        self._merge(*fields.values_and_probs(values, probs))

    def _merge(self, values: Iterable[float], weights: Iterable[float]) -> None:
        mass: dict[float, float] = {}
        for value, weight in zip(values, weights, strict=True):
            if weight > 0:
                mass[value] = mass.get(value, 0.0) + weight
        total = math.fsum(mass.values())
        support = sorted(mass)
        object.__setattr__(self, "values", tuple(support))
        object.__setattr__(self, "probs", tuple([mass[value] / total for value in support]))

    @classmethod
    def of_weights(cls, values: Iterable[float], weights: Iterable[float]) -> Self:
        """Build a distribution without validation, from numbers that were already checked or that we computed."""
        distribution = cls.__new__(cls)
        distribution._merge(values, weights)
        return distribution

    @classmethod
    def from_samples(cls, samples: Iterable[float], weights: Iterable[float] | None = None) -> Self:
        """Build the empirical distribution of some observations.

        Args:
            samples: The observed values.
            weights: How much each counts, on any scale. By default all count the same.

        Returns:
            The distribution that gives each value its share of the weight.

        Raises:
            CICSError: There is no sample, the lengths differ, or the weights are negative or all 0.
        """
        values = fields.sequence(samples, "samples", fields.value)
        if weights is None:
            return cls.of_weights(values, [1.0] * len(values))
        masses = fields.sequence(weights, "weights", fields.non_negative)
        if len(masses) != len(values):
            raise CICSError(f"weights: has {len(masses)} entries, but samples has {len(values)}")
        if not any(masses):
            raise CICSError("weights: all are 0")
        return cls.of_weights(values, masses)

    @classmethod
    def from_quantiles(cls, quantile: Callable[[float], float] | Any, points: int) -> Self:
        """Cut a continuous distribution into equally likely slices, each at its median.

        Args:
            quantile: An inverse cumulative distribution function, or an object with a `ppf` or `inv_cdf` method, such
                as a frozen SciPy distribution or `statistics.NormalDist`.
            points: The number of slices.

        Returns:
            The distribution of the slices' medians.

        Examples:
            >>> import cics_gym as cg
            >>> cg.Distribution.from_quantiles(lambda level: 8 * level, 4).values
            (1.0, 3.0, 5.0, 7.0)
        """
        points = fields.integer(points, "points", least=1)
        inverse = getattr(quantile, "ppf", None) or getattr(quantile, "inv_cdf", quantile)
        if not callable(inverse):
            raise CICSError("quantile: expected a function, or an object with a ppf or inv_cdf method")
        levels = [(position + 0.5) / points for position in range(points)]
        return cls.from_samples([fields.value(inverse(level), f"quantile({level:g})") for level in levels])

    @classmethod
    def from_continuous(cls, law: Any, points: int = 50) -> Self:
        """Discretise a continuous law so that its mean, and the indices of its boxes, hardly change.

        Each bin is at its conditional mean. The edges are about evenly spaced in normal scores, so bins are finer in
        the tails, which decide the index when a cost is small. More than 50 bins also reach further into the tails,
        if the law can be evaluated there, and 200 then serve costs down to 1e-8 of its spread. A box of these `values`
        warns if its index falls in the last bin.

        Args:
            law: Anything with SciPy's `ppf`, such as `scipy.stats.gamma(2)`, or a `statistics.NormalDist`.
            points: The number of bins.

        Returns:
            The distribution of the bins' means.

        Raises:
            CICSError: The law has no such method, or a tail so heavy that its mean cannot be worked out.

        Examples:
            >>> import cics_gym as cg
            >>> from statistics import NormalDist
            >>> [round(value, 3) for value in cg.Distribution.from_continuous(NormalDist(), points=2).values]
            [-0.798, 0.798]
        """
        means, probs, edges = conditional_means(law, fields.integer(points, "points", 1, 10_000))
        binned = cls.of_weights(means, probs)
        if edges:
            object.__setattr__(binned, "values", values := BinMeans(binned.values))
            values.edges = edges
        return binned

    @classmethod
    def mixture(cls, parts: Sequence[tuple[float, "Distribution"]]) -> Self:
        """Mix several distributions.

        Args:
            parts: Pairs of a positive weight and a distribution. The weights are scaled to sum to 1.

        Returns:
            The distribution of drawing one part by its weight, and then a value from it.

        Raises:
            CICSError: A weight is negative.
        """
        if any(weight < 0 for weight, _ in parts):
            raise CICSError("parts: a weight is negative")
        values = [value for _, part in parts for value in part.values]
        return cls.of_weights(values, [weight * prob for weight, part in parts for prob in part.probs])

    def __len__(self) -> int:
        return len(self.values)

    def __neg__(self) -> Self:
        return self.of_weights([0.0 - value for value in self.values], self.probs)

    @property
    def mean(self) -> float:
        """The expected value."""
        return math.fsum([value * prob for value, prob in zip(self.values, self.probs, strict=True)])

    def quantile(self, level: float) -> float:
        """Find the value at a level of cumulative probability.

        Args:
            level: From 0 to 1. The median is at 0.5.

        Returns:
            The least value `x` with `P(X <= x) >= level`.
        """
        if level >= 1:  # the allowance for rounding would skip a rare greatest value
            return self.values[-1]
        below = 0.0
        for value, prob in zip(self.values, self.probs, strict=True):
            below += prob
            if below >= level * (1 - 1e-12):
                return value
        return self.values[-1]

    def expected_min(self, cap: float) -> float:
        """Compute the mean after capping every value.

        Args:
            cap: The most that a value counts for.

        Returns:
            `E[min(cap, X)]`.
        """
        return math.fsum([min(cap, x) * prob for x, prob in zip(self.values, self.probs, strict=True)])
