"""Pandora's box with optional inspection (PBOI)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from cics_gym import fields
from cics_gym.model.alternative import Box
from cics_gym.model.features import Columns, Constants, Features
from cics_gym.model.mdp import Expansion
from cics_gym.pickling import public


@public
@dataclass(frozen=True)
class OptionalInspectionBox(Box):
    """Open the box for `cost`, or grab it unseen for free, which fixes its value at the mean.

    This is Pandora's box with optional inspection (PBOI). Its actions are "open" and "grab", and its states are named
    like "closed", "grabbed" and "opened 10".

    Args:
        values: What the box may hold.
        probs: The probability of each value.
        cost: What opening costs.
        name: What tables and messages call it. It is given by keyword only.

    Examples:
        >>> import cics_gym as cg
        >>> box = cg.OptionalInspectionBox([0, 10], [0.5, 0.5], cost=1)
        >>> cg.solve(cg.Instance([box], objective="max")).action()
        (0, 'grab')
    """

    type = "optional_inspection"
    cost: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(cost=fields.non_negative(self.cost, "cost"))
        self.declare_size(len(self.distribution) + 2, len(self.distribution) + 1)

    def action_names(self) -> Sequence[str]:
        return ("open", "grab")

    def expand(self, key: Any) -> Expansion:
        status, value = key
        if status != "closed":
            return self.distribution.mean if status == "grabbed" else value
        return [("open", self.cost, self._reveal("opened")), ("grab", 0.0, [(("grabbed", None), 1.0)])]

    def features(self) -> Constants:
        return self._features_with(cost=self.cost)

    def state_features(self) -> Columns:
        """The columns that every state has tell these states apart."""
        return Features()
