"""The transversal matroid. Independence is a bipartite matching of alternatives to slots, grown by augmenting paths."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from cics_gym import fields
from cics_gym.fields import Label
from cics_gym.model.constraints.base import incidence_columns
from cics_gym.model.constraints.matroid import Matroid
from cics_gym.model.features import Columns
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class Transversal(Matroid):
    """A set is independent if each member `i` can be given its own slot out of `neighbors[i]`.

    This is the transversal matroid. Under "min" a largest independent set must be selected, and under "max" any.

    Args:
        neighbors: For each alternative, the slots that it can fill. A slot is a whole number or a text.
    """

    type = "transversal"
    listed = "neighbors"
    neighbors: Sequence[Sequence[Label]]

    def __post_init__(self) -> None:
        self._set(neighbors=fields.rows(self.neighbors, "neighbors", fields.label))

    def greedy(self, order: Iterable[int]) -> list[int]:
        holder: dict[Label, int] = {}
        return [i for i in order if self._augment(i, holder)]

    def _augment(self, newcomer: int, holder: dict[Label, int]) -> bool:
        """Search breadth-first for an augmenting path to a free slot, and shift the slots' holders along it."""
        came_from: dict[Label, Label | None] = dict.fromkeys(self.neighbors[newcomer])
        queue = list(came_from)
        for slot in queue:
            if slot not in holder:
                while (previous := came_from[slot]) is not None:
                    holder[slot] = holder[previous]
                    slot = previous
                holder[slot] = newcomer
                return True
            for other in self.neighbors[holder[slot]]:
                if other not in came_from:
                    came_from[other] = slot
                    queue.append(other)
        return False

    def ties(self) -> Sequence[Sequence[Label]]:
        return self.neighbors

    def features(self, n: int) -> Columns:
        return incidence_columns("slot", self.neighbors)
