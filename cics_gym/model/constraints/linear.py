"""The linear matroid over the rationals. Fraction-free Gaussian elimination tests independence without rounding."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction

from cics_gym import fields
from cics_gym.locks import cached_property
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.features import Columns, Features, numbered
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class Linear(Matroid):
    """A set is independent if its `vectors` are.

    This is the linear matroid. Under "min" a basis of the vectors' span must be selected, and under "max" any linearly
    independent set.

    Elimination is exact, since a tolerance would break the matroid axioms. An entry counts as the short fraction or
    decimal that it prints as, so (0.1, 0.3) is parallel to ("1/3", 1).

    Args:
        vectors: One for each alternative, all of one length.
    """

    type = "linear"
    listed = "vectors"
    vectors: Sequence[Sequence[float]]

    def __post_init__(self) -> None:
        self._set(vectors=fields.matrix(self.vectors, "vectors", fields.finite))

    @cached_property
    def _whole_vectors(self) -> list[list[int]]:
        rows = [[_as_fraction(entry) for entry in vector] for vector in self.vectors]
        multipliers = [math.lcm(*[entry.denominator for entry in row]) for row in rows]
        return [[int(entry * by) for entry in row] for row, by in zip(rows, multipliers, strict=True)]

    def greedy(self, order: Iterable[int]) -> list[int]:
        echelon: list[tuple[int, list[int]]] = []
        kept = []
        for i in order:
            rest = self._whole_vectors[i]
            for pivot, row in echelon:
                if factor := rest[pivot]:
                    rest = [x * row[pivot] - y * factor for x, y in zip(rest, row, strict=True)]
            if divisor := math.gcd(*rest):
                pivot = next(column for column, x in enumerate(rest) if x)
                echelon.append((pivot, [x // divisor for x in rest]))
                kept.append(i)
        return kept

    def ties(self) -> list[list[int]]:
        return [[column for column, entry in enumerate(vector) if entry] for vector in self.vectors]

    def features(self, n: int) -> Columns:
        directions = [[x / (max(map(abs, vector)) or 1.0) for x in vector] for vector in self.vectors]
        return Features(plain=numbered("vector", zip(*directions, strict=True)))


def _as_fraction(entry: float) -> Fraction:
    short = Fraction(entry).limit_denominator(10**6)
    return short if float(short) == entry else Fraction(repr(entry))
