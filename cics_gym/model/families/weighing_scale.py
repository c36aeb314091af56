"""The weighing scale problem (WS)."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.model.alternative import Box
from cics_gym.model.features import Columns, Constants, Features, numbered
from cics_gym.model.mdp import Expansion, Options
from cics_gym.pickling import public
from cics_gym.text import number_text


@public
@dataclass(frozen=True)
class WeighingScale(Box):
    """Pay `cost` to ask whether the value is at most a threshold, as often as you like.

    This is the weighing scale problem (WS). "weigh-j" compares against the j-th least value, counted from 0. "settle"
    is free and fixes the value at its conditional mean, and a single remaining value is settled at once. States are
    named by the least and greatest values still possible, like `"in [0, 4]"`, `"settled in [0, 4]"` and `"exactly 4"`.

    Args:
        values: What the hidden value may be.
        probs: The probability of each value.
        cost: What one weighing costs.
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> cg.WeighingScale([0, 4, 10], [0.25, 0.5, 0.25], cost=0.5).action_names()
        ('weigh-0', 'weigh-1', 'settle')
    """

    type = "weighing_scale"
    cost: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cost=fields.non_negative(self.cost, "cost"))
        size = len(self.distribution)
        self.declare_size(size**2, (size**3 - size) // 3 + size * (size - 1) // 2)

    def start_key(self) -> Hashable:
        return _interval(0, len(self.distribution) - 1)

    def action_names(self) -> Sequence[str]:
        return (*[f"weigh-{position}" for position in range(len(self.distribution) - 1)], "settle")

    def expand(self, key: Any) -> Expansion:
        low, high, settled = key
        values, probs = self.distribution.values, self.distribution.probs
        if settled:
            mass = math.fsum(probs[low : high + 1])
            return math.fsum([values[j] * (probs[j] / mass) for j in range(low, high + 1)])
        options: Options = []
        for cut in range(low, high):
            below, above = math.fsum(probs[low : cut + 1]), math.fsum(probs[cut + 1 : high + 1])
            outcomes = [(_interval(low, cut), below), (_interval(cut + 1, high), above)]
            options.append((f"weigh-{cut}", self.cost, outcomes))
        return [*options, ("settle", 0.0, [((low, high, True), 1.0)])]

    def describe(self, key: Any) -> str:
        low, high, settled = key
        least, greatest = (number_text(self.distribution.values[end]) for end in (low, high))
        if low == high:
            return f"exactly {least}"
        return f"{'settled ' if settled else ''}in [{least}, {greatest}]"

    def features(self) -> Constants:
        return self._features_with(cost=self.cost)

    def state_features(self) -> Columns:
        positions = range(len(self.distribution))
        possible = [[float(low <= j <= high) for low, high, _ in self.mdp.keys] for j in positions]
        return Features(plain=numbered("possible", possible))


def _interval(low: int, high: int) -> tuple[int, int, bool]:
    """Return a state: the positions of the least and greatest values still possible, and whether it is settled."""
    return low, high, low == high
