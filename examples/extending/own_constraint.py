"""A constraint of your own: a knapsack. For a matroid, derive from `Matroid` and give only `greedy`."""

from collections.abc import Sequence
from dataclasses import dataclass

import cics_gym


@cics_gym.register_constraint
@dataclass(frozen=True)
class Knapsack(cics_gym.Constraint):
    type = "knapsack"
    objectives = ("max",)
    listed = "sizes"  # checked to have one entry per alternative
    sizes: Sequence[float]
    capacity: float

    def candidates(self, selection, n):
        room = self.capacity - sum(self.sizes[i] for i in selection)
        return [i for i in range(n) if i not in selection and self.sizes[i] <= room]

    def stop_cost(self, selection, n, objective):
        return 0.0

    def can_finish(self, selection, pool, n, objective):
        return True

    def features(self, n):
        """What a learning agent is told, per alternative."""
        return cics_gym.Features(plain={"size": [min(1.0, size / self.capacity) for size in self.sizes]})


if __name__ == "__main__":
    boxes = [cics_gym.OptionalInspectionBox([0, top], [0.5, 0.5], cost=1) for top in (6, 8, 16)]
    instance = cics_gym.Instance(boxes, Knapsack([1, 1, 2], capacity=2), objective="max")
    print("OPT:", cics_gym.solve(instance).value)
    print("lookahead:", cics_gym.evaluate("lookahead", instance))
