"""The four mined families as vectors of numbers, with the range that each number may take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cics_gym.model.alternative import Alternative
from cics_gym.model.families.additive import AdditiveBox, Part
from cics_gym.model.families.optional_inspection import OptionalInspectionBox
from cics_gym.model.families.partial_inspection import PartialInspectionBox
from cics_gym.model.families.weighing_scale import WeighingScale
from cics_gym.problems.draws import Draws, as_probs

VALUES, WEIGHTS, COSTS = (0.01, 10.0), (0.04, 1.0), (0.01, 5.0)
# A variant multiplies each number by its own factor within this distance of 1.
NOISE = 0.05
# Neighbouring values differ by more than noise can undo, so variants keep their order and their layout.
SPACING = 1.12

Law = tuple[list[float], list[float]]


@dataclass(frozen=True)
class Shape:
    """A vector holds every part's values, then every part's probability weights, then the costs."""

    objective: str
    parts: int
    support: int
    costs: int
    assemble: Callable[[list[Law], list[float]], Alternative]

    @property
    def ranges(self) -> list[tuple[float, float]]:
        atoms = self.parts * self.support
        return [VALUES] * atoms + [WEIGHTS] * atoms + [COSTS] * self.costs

    def is_sane(self, vector: Sequence[float]) -> bool:
        atoms = self.parts * self.support
        spaced = all(vector[j] >= SPACING * vector[j - 1] for j in range(1, atoms) if j % self.support)
        peeks_for_less = self.costs != 2 or vector[-2] >= SPACING * vector[-1]
        return spaced and peeks_for_less

    def build(self, vector: Sequence[float]) -> Alternative:
        atoms, size = self.parts * self.support, self.support
        laws = [
            ([round(x, 4) for x in vector[j : j + size]], as_probs(vector[atoms + j : atoms + j + size]))
            for j in range(0, atoms, size)
        ]
        return self.assemble(laws, [round(cost, 4) for cost in vector[2 * atoms :]])


def perturbed(vector: Sequence[float], draws: Draws, noise: float = NOISE) -> list[float]:
    return [number * draws.uniform(1 - noise, 1 + noise, 6) for number in vector]


def _additive(laws: list[Law], costs: list[float]) -> Alternative:
    return AdditiveBox([Part(*law, cost) for law, cost in zip(laws, costs, strict=True)])


# The sizes are those of the default generators, so one agent can play a family's default and hard IDs.
SHAPES = {
    "PBPI": Shape("min", 1, 3, 2, lambda laws, costs: PartialInspectionBox(*laws[0], costs[0], costs[1])),
    "PBOI": Shape("max", 1, 3, 1, lambda laws, costs: OptionalInspectionBox(*laws[0], costs[0])),
    "APB": Shape("min", 3, 2, 3, _additive),
    "WS": Shape("min", 1, 4, 1, lambda laws, costs: WeighingScale(*laws[0], costs[0])),
}
